"""Follows the columns through the steps before any row is read, to refuse a wrong name and to load no more than is
needed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from estimators.core.errors import FieldError, SpecError
from estimators.core.phrasing import SHOWN, nearest_name
from estimators.core.profile import ColumnProfile, misfit
from estimators.core.spec import ColumnIs, ColumnUse, Role, uses
from estimators.core.validation import MOST_ERRORS
from estimators.engines.geography.spec import Features
from estimators.methods.prepare import spec
from estimators.methods.prepare.names import Named, name_taken, on_both_sides

IF_WORDS = "Numbers are needed here: choose another column, or give its values numbers in a 'recode' step."
IF_STRAY = "Or first 'recode' those values, with 'keep_others', or 'filter' their rows out."
# The check runs within a web request. Once it has copied this many columns from step to step, it leaves the rest of
# the names to the job, which makes the same checks.
MOST_COPIED = 100_000


@dataclass(frozen=True)
class Planned:
    """A column to be. `stored` are the datasets' columns that it carries on, and `profile` is known while it is one."""

    stored: tuple[tuple[str, str], ...] = ()
    profile: ColumnProfile | None = None


class Layout(Named[Planned]):
    """The columns at a point in the chain. It is `open` if the rows will name more, as after `widen`, and `whole`
    while no row can have gone, so that what a profile says of the cells still holds."""

    def __init__(self, columns: Mapping[str, Planned], *, open: bool = False, whole: bool = False) -> None:
        super().__init__(columns)
        self.open, self.whole = open, whole


def columns_needed(request: spec.PrepareSpec, profiles: Mapping[str, Sequence[ColumnProfile]]) -> list[ColumnUse]:
    """The stored columns that a step reads or the outcome keeps. Raises `SpecError` for all that cannot work."""
    planner = Planner(profiles)
    outcome = planner.follow(request.dataset, request.steps, "", "")
    planner.refuse_faults()
    needed = planner.needed.union(*(column.stored for column in outcome.columns.values()))
    return [
        *(
            ColumnUse("dataset", (dataset,), column.name, "label")
            for dataset, columns in profiles.items()
            for column in columns
            if (dataset, column.name) in needed or planner.copied > MOST_COPIED
        ),
        *planner.map_columns,
    ]


class Planner:
    """Has a method for each kind of step, which takes the layout before it and returns the one after."""

    def __init__(self, profiles: Mapping[str, Sequence[ColumnProfile]]) -> None:
        self.stored = {
            dataset: {column.name: Planned(((dataset, column.name),), column) for column in columns}
            for dataset, columns in profiles.items()
        }
        self.needed: set[tuple[str, str]] = set()
        self.map_columns: list[ColumnUse] = []
        self.faults: list[tuple[str, FieldError]] = []
        self.step = ""
        self.copied = 0

    def follow(self, dataset: str, steps: Sequence[spec.Step], field: str, number: str) -> Layout:
        layout, outer = self._if_affordable(Layout(self.stored[dataset], whole=True)), self.step
        for position, step in enumerate(steps):
            kind, part = step.chosen
            self.step = f"{number}{position + 1}"
            if step.sources or step.rename or step.lengthen:
                layout = self._if_affordable(layout)
            layout = getattr(self, f"_{kind}")(layout, part, f"{field}steps.{position}.{kind}")
        self.step = outer
        return layout

    def _if_affordable(self, layout: Layout) -> Layout:
        self.copied += len(layout.columns)
        return layout if self.copied <= MOST_COPIED else Layout({}, open=True)

    def refuse_faults(self) -> None:
        if self.faults:
            errors = [error for _, error in self.faults]
            detail = " ".join(list(dict.fromkeys(error.message for error in errors))[:SHOWN])
            raise SpecError(detail, code=self.faults[0][0], errors=errors)

    def _fault(self, field: str, message: str, code: str) -> None:
        self.faults.append((code, FieldError(field, f"Step {self.step}: {message}".strip())))
        if len(self.faults) >= MOST_ERRORS:
            self.refuse_faults()

    def _read(self, layout: Layout, name: str, field: str, role: Role = "label", *, whose: str = "The table") -> str:
        """Note that a column is read, and return its own name."""
        found = layout.find(name)
        if found is None:
            if not layout.open:
                hint = nearest_name(name, layout.columns) if len(self.faults) < SHOWN else ""
                self._fault(field, f"{whose} has no column '{name}' at this step. {hint}", "unknown_column")
            return name
        self.needed.update(layout.columns[found].stored)
        profile = layout.columns[found].profile
        if profile and profile.type == "date" and role != "label":
            self._fault(field, f"Column '{name}' holds dates. Turn them into years with 'age'.", "wrong_column_type")
        elif profile and layout.whole and (unfit := misfit(ColumnUse(field, (), name, role, IF_WORDS), profile)):
            self._fault(field, f"{unfit} {IF_STRAY * profile.mostly_numeric}", "wrong_column_type")
        return found

    def _read_each(self, layout: Layout, names: Iterable[str], field: str) -> dict[str, Planned]:
        found = [self._read(layout, name, f"{field}.{position}") for position, name in enumerate(names)]
        return {name: layout.columns.get(name, Planned()) for name in found}

    def _read_ordered(self, layout: Layout, name: str, field: str) -> None:
        self._read(layout, name, field, "label" if _type_of(layout, name) == "date" else "number")

    def _read_dates(self, layout: Layout, name: str, field: str) -> None:
        self._read(layout, name, field)
        if _type_of(layout, name) == "boolean":
            self._fault(field, f"Column '{name}' holds yes and no, and dates are needed here.", "wrong_column_type")

    def _add(self, layout: Layout, name: str | None, field: str, column: Planned | None = None) -> Layout:
        if name in layout.columns:
            self._fault(field, name_taken(str(name)), "column_exists")
        if name is not None:
            layout.put(name, column or Planned())
        return layout

    def _replace_or_add(self, layout: Layout, read: str, part: spec.Recode | spec.Standardize, field: str) -> Layout:
        if part.to not in (None, read, part.column):
            return self._add(layout, part.to, f"{field}.to")
        layout.put(read, Planned())
        return layout

    def _condition(self, layout: Layout, condition: spec.Condition, field: str) -> None:
        test, value = condition.chosen
        for position, part in enumerate(condition.parts):
            self._condition(layout, part, f"{field}.{test}.{position}")
        if (name := condition.column) is None:
            return
        if isinstance(value, date):
            self._read_dates(layout, name, f"{field}.column")
        elif isinstance(value, float) and _type_of(layout, name) == "date":
            message = f"Column '{name}' holds dates. Compare it with a date, as in '2008-11-04'."
            self._fault(f"{field}.{test}", message, "wrong_column_type")
        else:
            self._read(layout, name, f"{field}.column", "number" if isinstance(value, float) else "label")

    def _filter(self, layout: Layout, condition: spec.Condition, field: str) -> Layout:
        self._condition(layout, condition, field)
        layout.whole = False
        return layout

    def _flag(self, layout: Layout, flag: spec.Flag, field: str) -> Layout:
        self._condition(layout, flag.when, f"{field}.when")
        return self._add(layout, flag.to, f"{field}.to")

    def _recode(self, layout: Layout, recode: spec.Recode, field: str) -> Layout:
        return self._replace_or_add(layout, self._read(layout, recode.column, f"{field}.column"), recode, field)

    def _join(self, layout: Layout, join: spec.Join, field: str) -> Layout:
        other, whose = self.follow(join.dataset, join.steps, f"{field}.", f"{self.step}."), "The other dataset"
        keys, faults = set(), len(self.faults)
        for position, (ours, theirs) in enumerate(join.pairs.items()):
            at = f"{field}.on.{ours if isinstance(join.on, dict) else position}"
            self._read(layout, ours, at)
            keys.add(self._read(other, theirs, at, whose=whose))
        if join.columns is None:
            added = [name for name in other.columns if name not in keys]
        else:
            added = [
                self._read(other, name, f"{field}.columns.{k}", whose=whose) for k, name in enumerate(join.columns)
            ]
            added = [name for name in added if name not in keys or name not in layout.columns]
        if (shared := [name for name in added if name in layout.columns]) and len(self.faults) == faults:
            self._fault(f"{field}.columns", on_both_sides(shared), "column_exists")
        for name in added:
            column = other.columns.get(name, Planned())
            # The rows that hold its words may find no match.
            layout.put(name, replace(column, profile=column.profile and replace(column.profile, not_numeric=None)))
        layout.open |= other.open and join.columns is None
        layout.whole &= join.keep == "all"
        return layout

    def _stack(self, layout: Layout, stack: spec.Stack, field: str) -> Layout:
        several, pile = len(stack.datasets) > 1, Layout({}, open=layout.open)
        others = [
            self.follow(source.dataset, source.steps, f"{field}.datasets.{k}.", f"{self.step}.{f'{k + 1}.' * several}")
            for k, source in enumerate(stack.datasets)
        ]
        for part in [layout, *others]:
            for name, under in pile.line_up(part.columns).items():
                stored = pile.columns.get(under, Planned()).stored + part.columns[name].stored
                pile.put(under, Planned(tuple(dict.fromkeys(stored))))
            pile.open |= part.open
        return pile

    def _widen(self, layout: Layout, widen: spec.Widen, field: str) -> Layout:
        ids = self._read_each(layout, widen.id, f"{field}.id")
        self._read_each(layout, widen.names, f"{field}.names")
        self._read(layout, widen.values, f"{field}.values")
        return Layout(ids, open=True)

    def _lengthen(self, layout: Layout, lengthen: spec.Lengthen, field: str) -> Layout:
        gone = self._read_each(layout, lengthen.columns, f"{field}.columns")
        after = Layout({name: column for name, column in layout.columns.items() if name not in gone}, open=layout.open)
        return self._add(self._add(after, lengthen.name, f"{field}.name"), lengthen.value, f"{field}.value")

    def _group(self, layout: Layout, group: spec.Group, field: str) -> Layout:
        after = Layout(self._read_each(layout, group.by, f"{field}.by"))
        for name, summary in group.columns.items():
            figure, column = summary.chosen
            at = f"{field}.columns.{name}.{figure}"
            if figure in ("min", "max"):
                self._read_ordered(layout, column, at)
            elif figure in ("count", "first") or isinstance(column, ColumnIs):
                self._read(layout, str(column), at)
            else:
                self._read(layout, column, at, "yes_no" if figure == "any" else "number")
            self._add(after, name, f"{field}.columns.{name}")
        return after

    def _deduplicate(self, layout: Layout, step: spec.Deduplicate, field: str) -> Layout:
        self._read_each(layout, step.by, f"{field}.by")
        if isinstance(step.keep, spec.Keep):
            end, column = step.keep.chosen
            self._read_ordered(layout, column, f"{field}.keep.{end}")
        layout.whole = False
        return layout

    def _standardize(self, layout: Layout, step: spec.Standardize, field: str) -> Layout:
        self._read_each(layout, step.within, f"{field}.within")
        return self._replace_or_add(layout, self._read(layout, step.column, f"{field}.column", "number"), step, field)

    def _combine(self, layout: Layout, combine: spec.Combine, field: str) -> Layout:
        figure, columns = combine.chosen
        for position, name in enumerate(columns):
            if figure == "sum":
                self._read(layout, name, f"{field}.sum.{name}", "number")
            else:
                self._read_ordered(layout, name, f"{field}.{figure}.{position}")
        return self._add(layout, combine.to, f"{field}.to")

    def _age(self, layout: Layout, age: spec.Age, field: str) -> Layout:
        self._read_dates(layout, age.column, f"{field}.column")
        return self._add(layout, age.to, f"{field}.to")

    def _fill(self, layout: Layout, fill: spec.Fill, field: str) -> Layout:
        name = self._read(layout, fill.column, f"{field}.column", "number" if fill.value == "mean" else "label")
        layout.put(name, replace(layout.columns.get(name, Planned()), profile=None))
        return self._add(layout, fill.flag, f"{field}.flag")

    def _locate(self, layout: Layout, locate: spec.Locate, field: str) -> Layout:
        for use in locate.location.columns(f"{field}.location", ""):
            self._read(layout, use.column, use.field, use.role)
        if isinstance(zones := locate.zones, Features):
            self.map_columns += zones.columns(f"{field}.zones")
            self.map_columns += uses(f"{field}.name", zones.dataset, locate.name, "label")
        return self._add(self._add(layout, locate.to, f"{field}.to"), locate.distance_to, f"{field}.distance_to")

    def _rename(self, layout: Layout, names: Mapping[str, str], field: str) -> Layout:
        new = {self._read(layout, old, f"{field}.{old}"): old for old in names}
        after = Layout({k: v for k, v in layout.columns.items() if k not in new}, open=layout.open, whole=layout.whole)
        for found, old in new.items():
            self._add(after, names[old], f"{field}.{old}", layout.columns.get(found))
        return after

    def _select(self, layout: Layout, names: Sequence[str], field: str) -> Layout:
        return Layout(self._read_each(layout, names, field), whole=layout.whole)


def _type_of(layout: Layout, name: str) -> str | None:
    profile = layout.columns[found].profile if (found := layout.find(name)) else None
    return profile.type if profile else None
