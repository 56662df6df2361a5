"""The `admissions` object that several methods share, and a reform of it."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, Role, refuse_repeats, uses
from estimators.data.labels import label_of

MOST_SEATS = 10**9
# The block that holds seats which no other block claims or fills.
RELEASED = "released"
# Thirds typed as 0.333333 still sum to 1.
SHARE_TOLERANCE = 1e-5

Unfilled = Literal["release", "keep"]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Value = bool | int | float | str
# A school or a priority may be given as 7 or as "7".
SchoolName = Annotated[
    Name,
    BeforeValidator(
        lambda value: label_of(value) if isinstance(value, Value) else value,
        json_schema_input_type=Name | int | float,
    ),
]
PriorityName = SchoolName

ORDER_THE_PRIORITIES = (
    "If these are the names of priorities, list them all in 'priority_order', beside 'priority', with the best first."
)


class Applicants(Part):
    """A table with one row for each applicant."""

    dataset: DatasetId
    """The id of the applicants' dataset. Outcomes, covariates and seat blocks' columns are read from it too."""
    id: ColumnName | None = None
    """The applicant's id, unique within a market. Required with `applications`; otherwise the row's number serves."""
    choices: list[ColumnName] | None = Field(None, min_length=1, max_length=1000)
    """The columns that hold the ranked schools, first choice first. Leave out when `applications` is given."""
    offer: ColumnName | None = None
    """The school that the district really offered, empty for none."""
    market: ColumnName | None = None
    """A year or grade. Each market is assigned separately, and an applicant is a market and an id."""


class Applications(Part):
    """A table with one row for each school that an applicant ranks."""

    dataset: DatasetId
    """The id of the applications' dataset."""
    applicant: ColumnName
    """The applicant's id."""
    school: ColumnName
    """The school applied to."""
    rank: ColumnName
    """The school's place in the applicant's list. Lower is better."""
    priority: ColumnName | None = None
    """The applicant's priority at this school, which counts before the tie-breaker. Lower is better."""
    priority_order: list[PriorityName] | None = Field(None, min_length=1, max_length=1000)
    """The names in a text `priority` column, best first, in any letter case. They become priorities 1, 2 and so on."""
    market: ColumnName | None = None
    """The market of the application. It is needed when one id stands in several markets."""

    @model_validator(mode="after")
    def _order_has_a_column(self) -> Self:
        if self.priority_order is not None and self.priority is None:
            raise ValueError("Give 'priority' too: the column that holds the names in 'priority_order'.")
        refuse_repeats((name.casefold() for name in self.priority_order or ()), "'priority_order' lists")
        return self


class Schools(Part):
    """A table with one row for each school, or for each school in each market."""

    dataset: DatasetId
    """The id of the schools' dataset."""
    id: ColumnName
    """The school's name or number, as it stands in the applicants' lists."""
    capacity: ColumnName | None = None
    """The number of offers that the school makes. It may be left out when every seat block gives `seats`."""
    tie_breaker: ColumnName | None = None
    """The column that names, for each school, the tie-breaker column that it ranks by."""
    market: ColumnName | None = None
    """The market in which the row holds. Without it, each row holds in every market."""


class TieBreaker(Part):
    """A score or lottery number that orders applicants of equal priority."""

    column: ColumnName
    """A numeric column of either table. If both have it, the applicants' is read unless `shared` is false."""
    higher_is_better: bool
    """True for a test score; false for a rank, a distance or a lottery in which the lowest number wins."""
    lottery: bool = False
    """Whether the numbers were drawn at random. Such numbers may be of any size."""
    then_by: list[ColumnName] = Field([], max_length=20)
    """Numeric columns that settle ties, in order, each read in the same direction as `column`. Empty comes last."""
    shared: bool | None = None
    """Whether an applicant has one value for all schools. Required for a column of `applications`."""


class SeatBlock(Part):
    """A part of each school's seats, open to everyone or reserved for some."""

    name: Name
    """The block's name in the tables."""
    share: float | None = Field(None, ge=0, le=1)
    """The block's share of each school's seats. The shares sum to 1."""
    seats: ColumnName | None = None
    """In place of `share`, the column of the schools table that holds the block's seats."""
    column: ColumnName | None = None
    """The applicants' column that says who may take these seats. Without it, anyone may."""
    values: list[Value] | None = Field(None, min_length=1, max_length=1000)
    """The values of `column` for which the seats are reserved."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.share is None) == (self.seats is None):
            raise ValueError("Give a seat block either 'share' or 'seats'.")
        if (self.column is None) != (self.values is None):
            raise ValueError("Give a reserved block both 'column' and 'values', and an open block neither.")
        if self.name == RELEASED:
            raise ValueError(f"The name '{RELEASED}' is kept for unfilled seats. Choose another.")
        return self


def _check_blocks(blocks: list[SeatBlock]) -> list[SeatBlock]:
    refuse_repeats((block.name for block in blocks), "The seat blocks use the name")
    shares = [block.share for block in blocks if block.share is not None]
    if shares and len(shares) < len(blocks):
        raise ValueError("Give every seat block a 'share', or every one 'seats'.")
    if shares and abs(math.fsum(shares) - 1) > SHARE_TOLERANCE:
        raise ValueError(
            f"The seat blocks' shares sum to {math.fsum(shares):.6g}, and must sum to 1. "
            "Seats open to everyone need a block too, with no 'column'."
        )
    return blocks


SeatBlocks = Annotated[list[SeatBlock], Field(max_length=50), AfterValidator(_check_blocks)]


class Admissions(Part):
    """Who applied where, and the rules by which seats are given."""

    applicants: Applicants | None = None
    """The applicants. With `applications`, it may be left out when nothing is needed from it."""
    applications: Applications | None = None
    """The ranked lists in long form, in place of `applicants.choices`."""
    schools: Schools
    """The schools and their seats."""
    tie_breakers: list[TieBreaker] = Field(min_length=1, max_length=1000)
    """The scores and lotteries by which schools rank applicants."""
    seat_blocks: SeatBlocks = Field([])
    """Merit and reserved seats, in the order in which they fill. Without any, all seats are open to everyone."""
    unfilled: Unfilled = "release"
    """With `release`, reserved seats that nobody takes go to everyone, last. With `keep`, they stay empty."""

    @model_validator(mode="after")
    def _has_one_form_of_lists(self) -> Self:
        wide = self.applicants is not None and self.applicants.choices is not None
        if wide == (self.applications is not None):
            raise ValueError("Give the ranked lists either as 'applicants.choices' or as 'applications'.")
        if self.applicants is not None:
            refuse_repeats(self.applicants.choices or (), "'applicants.choices' lists")
            if self.applications is not None and self.applicants.id is None:
                raise ValueError("Give 'applicants.id', so that each application can be joined to its applicant.")
        return self

    @model_validator(mode="after")
    def _markets_can_be_joined(self) -> Self:
        of_applications = self.applications is not None and self.applications.market is not None
        has_markets = of_applications if self.applicants is None else self.applicants.market is not None
        if not has_markets and (of_applications or self.schools.market is not None):
            needed = "applications" if self.applicants is None else "applicants"
            raise ValueError(f"Give '{needed}.market' too, so that each applicant's market is known.")
        return self

    @model_validator(mode="after")
    def _tie_breakers_are_clear(self) -> Self:
        refuse_repeats((tie_breaker.column for tie_breaker in self.tie_breakers), "'tie_breakers' lists")
        if len(self.tie_breakers) > 1 and self.schools.tie_breaker is None:
            raise ValueError(
                "With several tie-breakers, give 'schools.tie_breaker': the column that says which each school uses."
            )
        for tie_breaker in self.tie_breakers:
            if self.applicants is None and tie_breaker.shared is None:
                raise ValueError(shared_is_needed(tie_breaker.column))
            if self.applications is None and tie_breaker.shared is False:
                raise ValueError(shared_is_implied(tie_breaker.column))
        return self

    @model_validator(mode="after")
    def _seats_can_be_counted(self) -> Self:
        if self.schools.capacity is None and not (self.seat_blocks and self.seat_blocks[0].seats):
            raise ValueError("Give 'schools.capacity', the column that holds each school's seats.")
        if self.applicants is None and any(block.column for block in self.seat_blocks):
            raise ValueError("A reserved seat block reads a column of the applicants, so give 'applicants'.")
        return self

    @property
    def applicants_dataset(self) -> str:
        """The dataset that holds outcomes and covariates. A spec that reads it calls `require_applicants` first."""
        assert self.applicants is not None
        return self.applicants.dataset

    def require_applicants(self, purpose: str) -> None:
        """For a spec's validator. `purpose` names what is read there: "'enrolled' and the outcomes"."""
        if self.applicants is None:
            raise ValueError(f"Give 'admissions.applicants': the table that holds {purpose}.")

    def columns(self, field: str = "admissions") -> Iterator[ColumnUse]:
        if people := self.applicants:
            for name in ("id", "choices", "offer", "market"):
                yield from uses(f"{field}.applicants.{name}", people.dataset, getattr(people, name), "label")
        if lists := self.applications:
            for name in ("applicant", "school", "market"):
                yield from uses(f"{field}.applications.{name}", lists.dataset, getattr(lists, name), "label")
            yield from uses(f"{field}.applications.rank", lists.dataset, lists.rank, "number")
            role: Role = "label" if lists.priority_order else "number"
            yield from uses(
                f"{field}.applications.priority", lists.dataset, lists.priority, role, if_words=ORDER_THE_PRIORITIES
            )
        for name in ("id", "tie_breaker", "market"):
            yield from uses(f"{field}.schools.{name}", self.schools.dataset, getattr(self.schools, name), "label")
        yield from uses(f"{field}.schools.capacity", self.schools.dataset, self.schools.capacity, "number")
        either = tuple(table.dataset for table in (self.applicants, self.applications) if table is not None)
        for position, tie_breaker in enumerate(self.tie_breakers):
            yield from uses(f"{field}.tie_breakers.{position}.column", either, tie_breaker.column, "number")
            yield from uses(f"{field}.tie_breakers.{position}.then_by", either, tie_breaker.then_by, "number")
        yield from self.block_columns(f"{field}.seat_blocks", self.seat_blocks)

    def block_columns(self, field: str, blocks: Sequence[SeatBlock]) -> Iterator[ColumnUse]:
        for position, block in enumerate(blocks):
            yield from uses(f"{field}.{position}.seats", self.schools.dataset, block.seats, "number")
            if block.column is not None:
                yield from uses(f"{field}.{position}.column", self.applicants_dataset, block.column, "label")


def shared_is_needed(column: str) -> str:
    """Word the error for a tie-breaker of the applications that does not say whether it is shared."""
    return (
        f"Tie-breaker '{column}' is a column of the applications, so give it 'shared': true if an applicant has "
        "one value for all schools, or false if each school has its own."
    )


def shared_is_implied(column: str) -> str:
    """Word the error for a tie-breaker of the applicants that is said to vary by school."""
    return (
        f"Tie-breaker '{column}' is a column of the applicants, so all schools share it. Leave 'shared' out, or "
        "give each school's own values in a column of 'applications'."
    )


class Reform(Part):
    """Other rules for the same applicants, lists and scores."""

    name: Name
    """The reform's name in the results."""
    seat_blocks: SeatBlocks | None = None
    """The seat blocks in place of today's. An empty list opens every seat to everyone; left out, they stay."""
    unfilled: Unfilled | None = None
    """Whether to `release` or `keep` reserved seats that nobody takes. Left out, today's rule stays."""
    capacities: dict[str, Annotated[int, Field(ge=0, le=MOST_SEATS)]] = Field({})
    """New numbers of seats, by school, in every market. 0 closes a school, and other schools keep theirs. To shrink a
    school whose blocks are counts, give the reform its own `seat_blocks`."""
    by: ColumnName | None = None
    """A column of the applicants by which to break the results down. Without it, `composition` is by the columns that
    reserve seats."""


def _check_reforms(reforms: list[Reform]) -> list[Reform]:
    refuse_repeats((reform.name for reform in reforms), "The reforms use the name")
    return reforms


Reforms = Annotated[list[Reform], Field(max_length=20), AfterValidator(_check_reforms)]


def reform_columns(reforms: Sequence[Reform], admissions: Admissions) -> Iterator[ColumnUse]:
    """The columns that a request's `reforms` read, besides those of the admissions."""
    for position, reform in enumerate(reforms):
        yield from admissions.block_columns(f"reforms.{position}.seat_blocks", reform.seat_blocks or ())
        if reform.by is not None:
            yield from uses(f"reforms.{position}.by", admissions.applicants_dataset, reform.by, "label")
