"""Each step as a sentence. It is made from the request alone, so it quotes no cell and may stand in any report."""

from collections.abc import Callable
from typing import Any

from estimators.core.phrasing import count_of, joined, listing
from estimators.core.spec import ColumnIs
from estimators.data.labels import label_of
from estimators.methods.prepare import spec

_EXTREMES = {"min": "the lowest", "max": "the highest"}
_FIGURES = _EXTREMES | {"count": "the count", "sum": "the sum", "mean": "the mean", "first": "the first"}


def describe(step: spec.Step) -> str:
    """What a step does, in one sentence."""
    kind, part = step.chosen
    return f"{_WORDS[kind](part)}."


def _some(items: list[str], last: str = "and", most: int = 12) -> str:
    *first, final = items if len(items) <= most else [*items[:most], f"{len(items) - most:,} more"]
    return f"{', '.join(first)} {last} {final}" if first else final


def _value(value: Any) -> str:
    return "empty" if value is None else f"'{value[:100]}'" if isinstance(value, str) else label_of(value)


def _condition(condition: spec.Condition, nested: bool = False) -> str:
    test, value = condition.chosen
    if condition.parts:
        words = f" {'and' if test == 'all' else 'or'} ".join(_condition(part, True) for part in condition.parts)
        return f"({words})" if nested and len(condition.parts) > 1 else words
    if test == "missing":
        said = "empty" if value else "not empty"
    elif test in ("is", "is_not"):
        said = "not " * (test == "is_not") + _some([_value(each) for each in value], last="or")
    elif isinstance(value, float):
        said = f"{test.replace('_', ' ')} {label_of(value)}"
    else:
        when = {"at_least": "on or after", "at_most": "on or before", "above": "after", "below": "before"}[test]
        said = f"{when} {value}"
    return f"'{condition.column}' is {said}"


def _recode(step: spec.Recode) -> str:
    changes = [f"'{old[:100]}' to {_value(new)}" for old, new in step.values.items()]
    others = f", and any other value to {_value(step.otherwise)}" if step.has_otherwise else ""
    return f"Recode '{step.column}'{_into(step.to)}: {_some(changes)}{others}"


def _into(name: str | None) -> str:
    return f" as '{name}'" if name else ""


def _join(step: spec.Join) -> str:
    key = joined([f"'{ours}'" + f" (its '{theirs}')" * (ours != theirs) for ours, theirs in step.pairs.items()])
    added = f" for {listing(step.columns)}" if step.columns else ""
    kept = "every row" if step.keep == "all" else "only the rows with a match"
    return f"Join another dataset by {key}{added}, keeping {kept}"


def _group(step: spec.Group) -> str:
    def figure(summary: spec.Summary) -> str:
        kind, column = summary.chosen
        if isinstance(column, ColumnIs):
            return f"whether any '{column}' is {_some([_value(each) for each in column.values], 'or')}"
        return f"whether any '{column}' is yes" if kind == "any" else f"{_FIGURES[kind]} of '{column}'"

    figures = [f"{figure(summary)} as '{name}'" for name, summary in step.columns.items()]
    return f"Make one row for each {listing(step.by)}" + (f", with {_some(figures)}" if figures else "")


def _deduplicate(step: spec.Deduplicate) -> str:
    which = step.keep if isinstance(step.keep, str) else "one with the {} '{}'".format(*step.keep.chosen)
    return f"Keep one row for each {listing(step.by)}: the {which}"


def _standardize(step: spec.Standardize) -> str:
    within = f" within each {listing(step.within)}" if step.within else ""
    return f"Turn '{step.column}' into {'z-scores' if step.scale == 'z' else 'percentiles'}{within}{_into(step.to)}"


def _combine(step: spec.Combine) -> str:
    figure, columns = step.chosen
    if figure == "sum":
        parts = [f"{label_of(weight)} × " * (weight != 1) + f"'{name}'" for name, weight in columns.items()]
    else:
        parts = [f"'{name}'" for name in columns]
    return f"Make '{step.to}' {_FIGURES[figure]} of {_some(parts)}" + ", passing over empty cells" * step.skip_empty


def _fill(step: spec.Fill) -> str:
    marked = f", and mark them in '{step.flag}'" if step.flag else ""
    value = "its mean" if step.value == "mean" else _value(step.value)
    return f"Fill the empty cells of '{step.column}' with {value}{marked}"


def _locate(step: spec.Locate) -> str:
    distance = f", and '{step.distance_to}' the metres to its edge" if step.distance_to else ""
    return f"Make '{step.to}' the '{step.name}' of the zone that holds {listing(step.location.names)}{distance}"


_WORDS: dict[str, Callable[[Any], str]] = {
    "filter": lambda step: f"Keep the rows where {_condition(step)}",
    "flag": lambda step: f"Make '{step.to}' say whether {_condition(step.when)}",
    "recode": _recode,
    "join": _join,
    "stack": lambda step: f"Add the rows of {count_of(len(step.datasets), 'other dataset')}",
    "widen": lambda step: (
        f"Make one row for each {listing(step.id)}, with a column of '{step.values}' for each {listing(step.names)}"
    ),
    "lengthen": lambda step: (
        f"Make a row for each of {listing(step.columns)}, with its name in '{step.name}' and value in '{step.value}'"
    ),
    "group": _group,
    "deduplicate": _deduplicate,
    "standardize": _standardize,
    "combine": _combine,
    "age": lambda step: f"Make '{step.to}' the whole years from '{step.column}' to {step.on}",
    "fill": _fill,
    "locate": _locate,
    "rename": lambda names: "Rename " + _some([f"'{old}' to '{new}'" for old, new in names.items()]),
    "select": lambda names: f"Keep only the {'column' if len(names) == 1 else 'columns'} {listing(names, most=12)}",
}
