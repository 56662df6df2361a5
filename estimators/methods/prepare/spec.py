"""The `prepare` request: a dataset and the steps to take on it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from estimators.core.phrasing import listing
from estimators.core.profile import ColumnProfile
from estimators.core.spec import (
    ColumnName,
    ColumnUse,
    DatasetId,
    Part,
    Spec,
    YesNoColumn,
    listed_once,
    refuse_repeats,
)
from estimators.data.labels import label_of
from estimators.data.plausible import LARGEST_SIZE
from estimators.engines.geography.features import check_shapes
from estimators.engines.geography.spec import Location, Shapes

# In all, with nested steps and stacked datasets. It bounds the work of checking a request.
MOST_STEPS = 200
MOST_COLUMNS = 5000


def as_day(value: Any) -> date:
    """A request's date, which is written as in 2008-11-04 and in no other way."""
    text = value.isoformat().removesuffix("T00:00:00") if isinstance(value, date) else value
    if not isinstance(text, str) or not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        raise ValueError("Write a date as year, month and day, as in '2008-11-04'.")
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"The calendar has no day '{text}'. Write it as year, month and day.") from None


def _as_value(value: Any) -> Any:
    if value is None or isinstance(value, list | dict):
        raise ValueError("Give a word, a number, true or false. A condition finds empty cells with 'missing'.")
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)
    return as_day(value).isoformat() if isinstance(value, date) else value


def _as_bound(value: Any) -> Any:
    if isinstance(value, date) or (isinstance(value, str) and re.search(r"\d[-/]\d", value)):
        return as_day(value)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("Give a number, or a date as in '2008-11-04'.") from None


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | date) else value


def _not_blank(name: str) -> str:
    if not name.strip():
        raise ValueError("A column's name needs more than spaces.")
    return name.strip()


Value = Annotated[str | bool | int | float, BeforeValidator(_as_value)]
Values = Annotated[list[Value], Field(min_length=1, max_length=10_000), BeforeValidator(_as_list)]
Bound = Annotated[float | date, BeforeValidator(_as_bound)]
NewName = Annotated[ColumnName, AfterValidator(_not_blank)]
Columns = Annotated[
    list[ColumnName],
    Field(min_length=1, max_length=MOST_COLUMNS),
    BeforeValidator(_as_list),
    AfterValidator(listed_once),
]
KeyColumns = Annotated[
    list[ColumnName], Field(min_length=1, max_length=50), BeforeValidator(_as_list), AfterValidator(listed_once)
]


class StepPart(Part):
    """A part of a step. A field that was left out stays out when the request is shown, since null may be a value."""

    model_config = ConfigDict(serialize_by_alias=True)

    @model_serializer(mode="wrap")
    def _without_absent(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        given = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        return {name: value for name, value in write(self).items() if value is not None or name in given}


class Choice(StepPart):
    """A part in which exactly one field is given, apart from those in `beside`."""

    beside: ClassVar[tuple[str, ...]] = ()
    if_several: ClassVar[str] = "Keep one."

    @classmethod
    def _options(cls) -> dict[str, str]:
        return {field.alias or name: name for name, field in cls.model_fields.items() if name not in cls.beside}

    def _given(self) -> list[tuple[str, Any]]:
        values = ((option, getattr(self, name)) for option, name in self._options().items())
        return [(option, value) for option, value in values if value is not None]

    @model_validator(mode="after")
    def _one_is_given(self) -> Self:
        if not (given := self._given()):
            raise ValueError(f"Give one of {listing(self._options(), most=20)}.")
        if len(given) > 1:
            raise ValueError(f"This has {listing(option for option, _ in given)} together. {self.if_several}")
        return self

    @property
    def chosen(self) -> tuple[str, Any]:
        """The name of the field that is given, as a request writes it, and its value."""
        return self._given()[0]


class Condition(Choice):
    """A `column` with one test, or `all` or `any` of several conditions. An empty cell is neither yes nor no."""

    beside = ("column",)
    if_several = "Make each a condition of its own, and list them in 'all' or 'any'."

    column: ColumnName | None = None
    """The column to test."""
    among: Values | None = Field(None, alias="is")
    """The values that pass, in any letter case."""
    is_not: Values | None = None
    """The values that do not pass."""
    at_least: Bound | None = None
    """The lowest number or earliest date that passes."""
    at_most: Bound | None = None
    """The highest number or latest date that passes."""
    above: Bound | None = None
    """Higher numbers or later dates pass."""
    below: Bound | None = None
    """Lower numbers or earlier dates pass."""
    missing: bool | None = None
    """True passes the empty cells, and false the others."""
    all: Annotated[list["Condition"], Field(min_length=1, max_length=100)] | None = None
    """Conditions that must all hold."""
    any: Annotated[list["Condition"], Field(min_length=1, max_length=100)] | None = None
    """Conditions of which one must hold."""

    @model_validator(mode="after")
    def _tests_a_column(self) -> Self:
        if self.parts and self.column is not None:
            raise ValueError("'all' and 'any' take no 'column'. Name it in each of their conditions.")
        if not self.parts and self.column is None:
            raise ValueError("Name the 'column' to test.")
        return self

    @property
    def parts(self) -> list["Condition"]:
        return self.all or self.any or []


class Flag(StepPart):
    """Make a yes/no column."""

    to: NewName
    """The new column: 1 where the condition holds, 0 where it does not, and empty where an empty cell leaves it
    open."""
    when: Condition
    """The condition."""


class Recode(StepPart):
    """Replace each value of a column. An empty cell stays empty."""

    column: ColumnName
    """The column to read."""
    to: NewName | None = None
    """The new column. Without it, `column` is replaced."""
    values: dict[str, Value | None] = Field(min_length=1, max_length=10_000)
    """The new value for each old one, which is matched in any letter case. Null empties the cell."""
    otherwise: Value | None = None
    """The new value for all others, or null to empty them. Without it, a value that is not listed fails the job."""
    keep_others: bool = False
    """Whether the values that are not listed stay as they are."""

    @field_validator("values", mode="before")
    @classmethod
    def _as_labels(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        old = [label_of(value) for value in values]
        refuse_repeats(old, "This lists")
        if "" in old:
            raise ValueError("An empty cell is not recoded. Give it a value with a 'fill' step.")
        return dict(zip(old, values.values(), strict=True))

    @model_validator(mode="after")
    def _one_rule_for_others(self) -> Self:
        if self.keep_others and self.has_otherwise:
            raise ValueError("Give 'otherwise' or 'keep_others', but not both.")
        return self

    @property
    def has_otherwise(self) -> bool:
        return "otherwise" in self.model_fields_set


class Source(StepPart):
    """Another dataset, with steps of its own."""

    dataset: DatasetId
    """The id of the other dataset."""
    steps: list["Step"] = Field(default_factory=list, max_length=MOST_STEPS)
    """Steps to take on it first."""


class Join(Source):
    """Add the columns of another dataset, which has at most one row for each key."""

    on: KeyColumns | Annotated[dict[ColumnName, ColumnName], Field(min_length=1, max_length=50)]
    """The key: a list of columns that both have, or `{"ours": "theirs"}`."""
    columns: Annotated[list[ColumnName], Field(max_length=MOST_COLUMNS), AfterValidator(listed_once)] | None = None
    """The columns to add. By default, all but the key."""
    keep: Literal["all", "matched"] = "all"
    """Whether to keep `all` of our rows, or only those that are `matched`."""

    @property
    def pairs(self) -> dict[str, str]:
        """Their column of the key for each of ours."""
        return self.on if isinstance(self.on, dict) else {name: name for name in self.on}


class Stack(StepPart):
    """Add the rows of other datasets."""

    datasets: list[Source] = Field(min_length=1, max_length=MOST_STEPS)
    """The datasets, whose columns are lined up by name."""


class Widen(StepPart):
    """Make one row for each id, with a column for each name. Other columns are dropped."""

    id: KeyColumns
    """The columns that say whose row it is."""
    names: KeyColumns
    """The columns whose values, joined with `_`, name the new columns."""
    values: ColumnName
    """The column whose values fill them."""
    prefix: str = Field("", max_length=200)
    """Text to put before each new name, such as `score_`."""

    @model_validator(mode="after")
    def _distinct_parts(self) -> Self:
        refuse_repeats([*self.id, *self.names], "'id' and 'names' list")
        return self


class Lengthen(StepPart):
    """Turn several columns into one, with a row for each cell."""

    columns: Columns
    """The columns to turn into rows. The others are repeated."""
    name: NewName
    """The new column that says which of them a row came from."""
    value: NewName
    """The new column of their values."""


class Summary(Choice):
    """One figure for each group, from the cells that are not empty."""

    count: ColumnName | None = None
    """The column whose values are counted."""
    sum: ColumnName | None = None
    """The column to add up."""
    mean: ColumnName | None = None
    """The column to average."""
    min: ColumnName | None = None
    """The column of numbers or dates whose lowest is taken."""
    max: ColumnName | None = None
    """The column of numbers or dates whose highest is taken."""
    any: YesNoColumn | None = None
    """The yes/no column in which one yes is enough."""
    first: ColumnName | None = None
    """The column whose first value is taken."""


class Group(StepPart):
    """Make one row for each group. Other columns are dropped."""

    by: KeyColumns
    """The columns that say which group a row is in."""
    columns: dict[NewName, Summary] = Field(max_length=200)
    """Each new column, with the one figure that it holds."""


class Keep(Choice):
    """Which of several rows to keep. An empty cell loses, and of equals the first is kept."""

    highest: ColumnName | None = None
    """The column whose highest number or latest date wins."""
    lowest: ColumnName | None = None
    """The column whose lowest number or earliest date wins."""


class Deduplicate(StepPart):
    """Keep one row for each key."""

    by: KeyColumns
    """The columns of the key."""
    keep: Keep | Literal["first", "last"]
    """Which row to keep: the `first` or `last` in the file, or the one that is highest or lowest in a column."""


class Standardize(StepPart):
    """Put a column on a common scale."""

    column: ColumnName
    """The column of numbers."""
    to: NewName | None = None
    """The new column. Without it, `column` is replaced."""
    within: Annotated[list[ColumnName], Field(max_length=50), BeforeValidator(_as_list)] = Field(default_factory=list)
    """The columns, such as year and grade, whose groups are each scaled apart."""
    scale: Literal["z", "percentile"] = Field("z", alias="as")
    """`z` is standard deviations from the mean, with n - 1. `percentile` is the percentage below, with half of the
    equals."""


class Combine(Choice):
    """Make one column from several."""

    beside = ("to", "skip_empty")

    to: NewName
    """The new column."""
    sum: (
        Annotated[
            dict[ColumnName, Annotated[float, Field(ge=-LARGEST_SIZE, le=LARGEST_SIZE)]],
            Field(min_length=1, max_length=MOST_COLUMNS),
        ]
        | None
    ) = None
    """The columns to add up, each with its weight."""
    min: Columns | None = None
    """The columns of numbers, or of dates, whose lowest is taken."""
    max: Columns | None = None
    """The columns of numbers, or of dates, whose highest is taken."""
    skip_empty: bool = False
    """Whether to pass over empty cells. Otherwise one empty cell leaves the result empty."""


class Age(StepPart):
    """Work out an age in whole years."""

    column: ColumnName
    """The column of dates of birth."""
    on: Annotated[date, BeforeValidator(as_day)]
    """The day on which the age is taken, as in `2008-11-04`."""
    to: NewName
    """The new column."""


class Fill(StepPart):
    """Give a value to a column's empty cells."""

    column: ColumnName
    """The column to fill."""
    value: Value = Field(alias="with")
    """The value, or `mean` for the mean of the other cells."""
    flag: NewName | None = None
    """A new column that is 1 where the cell was empty, and otherwise 0."""


class Locate(StepPart):
    """Find the zone in which each row lies."""

    location: Location
    """The columns of coordinates."""
    zones: Shapes
    """The zones: GeoJSON, or features of an uploaded map."""
    name: ColumnName
    """The attribute that names a zone."""
    to: NewName
    """The new column of zones."""
    distance_to: NewName | None = None
    """A new column of the metres to the zone's edge, or from outside to the nearest zone."""

    @model_validator(mode="after")
    def _zones_can_be_placed(self) -> Self:
        check_shapes(self.zones, self.location, "zones")
        return self


class Step(Choice):
    """An object with one key, which names the step."""

    if_several = "Make each a step of its own in the list."

    filter: Condition | None = None
    """Keep the rows for which a condition holds."""
    flag: Flag | None = None
    """Make a yes/no column from a condition."""
    recode: Recode | None = None
    """Replace each value of a column."""
    join: Join | None = None
    """Add the columns of another dataset, which has at most one row for each key."""
    stack: Stack | None = None
    """Add the rows of other datasets."""
    widen: Widen | None = None
    """Make one row for each id, with a column for each name."""
    lengthen: Lengthen | None = None
    """Turn several columns into one, with a row for each cell."""
    group: Group | None = None
    """Make one row for each group."""
    deduplicate: Deduplicate | None = None
    """Keep one row for each key."""
    standardize: Standardize | None = None
    """Put a column on a common scale."""
    combine: Combine | None = None
    """Make one column from several."""
    age: Age | None = None
    """Work out an age in whole years."""
    fill: Fill | None = None
    """Give a value to a column's empty cells."""
    locate: Locate | None = None
    """Find the zone in which each row lies."""
    rename: Annotated[dict[ColumnName, NewName], Field(min_length=1, max_length=MOST_COLUMNS)] | None = None
    """The new name of each column that is listed."""
    select: Columns | None = None
    """The columns to keep, in order."""

    @property
    def sources(self) -> list[Source]:
        """The other datasets whose rows the step brings in."""
        return [self.join] if self.join else self.stack.datasets if self.stack else []


def count_steps(steps: Iterable[Step]) -> int:
    """The steps at every depth, and one more for each stacked dataset after the first."""
    return sum(sum(1 + count_steps(source.steps) for source in step.sources) or 1 for step in steps)


class PrepareSpec(Spec):
    """Make the file for an analysis from the files that you have, with an account of every row."""

    dataset: DatasetId
    """The id of the uploaded dataset to start from."""
    steps: list[Step] = Field(max_length=MOST_STEPS)
    """The steps, in order. Each is an object with one key."""

    @field_validator("steps")
    @classmethod
    def _few_enough(cls, steps: list[Step]) -> list[Step]:
        if (count := count_steps(steps)) > MOST_STEPS:
            raise ValueError(
                f"There are {count:,} steps in all, and the limit is {MOST_STEPS}. Split them in two jobs."
            )
        return steps

    def columns(self) -> Iterable[ColumnUse]:
        """None is known from the request alone, since a name may be that of any dataset or of an earlier step."""
        return ()

    def columns_in(self, profiles: Mapping[str, Sequence[ColumnProfile]]) -> Iterable[ColumnUse]:
        # The plan is written in terms of this module's steps.
        from estimators.methods.prepare.plan import columns_needed

        return columns_needed(self, profiles)


for _model in (Source, Join, Stack):
    _model.model_rebuild()
