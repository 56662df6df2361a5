"""The `admissions` object that several methods share, and a reform of it."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, Role, YesNoColumn, refuse_repeats, uses
from estimators.data.labels import label_of

MOST_SEATS = 10**9
# The block that holds seats which no other block claims or fills.
RELEASED = "released"
# The name by which a school ranks by the lottery that cutline draws.
DRAW = "draw"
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
SAY_HEX = """If these are hexadecimal lottery numbers, give the tie-breaker 'format': "hex"."""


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
    eligible: YesNoColumn | None = None
    """Whether the school may admit the applicant. An ineligible choice is passed over, and keeps its rank."""
    guaranteed: YesNoColumn | None = None
    """Whether the applicant comes before every priority there and is never refused, even past capacity."""
    offered: YesNoColumn | None = None
    """Whether the district really offered this school. It takes the place of `applicants.offer`."""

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
    campus: ColumnName | None = None
    """The campus, whose programmes share siblings. Without it, each `id` is a campus."""
    grade: ColumnName | None = None
    """The programme's grade, for `siblings`: a number, or K, TK, PK or PK3."""
    sector: ColumnName | None = None
    """The school's sector, such as charter or district."""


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
    format: Literal["number", "hex"] = "number"
    """With `hex`, the column holds hexadecimal numbers, with or without hyphens."""
    weight: ColumnName | None = None
    """If the district's lottery was weighted, the column of each applicant's tickets. It changes no number, but
    chances depend on it."""

    @model_validator(mode="after")
    def _only_a_lottery_has_tickets(self) -> Self:
        if self.weight is not None and not self.lottery:
            raise ValueError("Only a lottery has tickets. Set 'lottery' to true, or leave 'weight' out.")
        return self


class Draw(Part):
    """A lottery that cutline draws from `seed`."""

    numbers: Literal["single", "per_school"] = "single"
    """Whether an applicant has one number for all schools, or a new one at each."""
    weight: ColumnName | None = None
    """A column of either table with the applicant's tickets. Two tickets are twice as likely to come first as one."""


class Siblings(Part):
    """A table with one row for each pair of siblings who both apply."""

    dataset: DatasetId
    """The id of the pairs' dataset."""
    applicant: ColumnName
    """One applicant's id."""
    sibling: ColumnName
    """The other's id. A pair need be listed only once, in either order."""
    priority: PriorityName | None = None
    """The priority of one whose sibling in a higher grade was just placed at the campus. Left out, it is the best."""
    same_grade: Literal["separate", "best_number"] = "separate"
    """With `best_number`, siblings in one grade, such as twins, all take the best of their lottery numbers."""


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
    tie_breakers: list[TieBreaker] = Field([], max_length=1000)
    """The scores and lotteries by which schools rank applicants. With `draw`, it may be left out."""
    draw: Draw | None = None
    """A lottery that cutline draws from `seed`. In `schools.tie_breaker`, its name is `draw`."""
    siblings: Siblings | None = None
    """Siblings who apply together. Grades are then matched in turn, from the highest."""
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
            if self.applications is not None and self.applications.offered and self.applicants.offer:
                raise ValueError("Give the real offers either as 'applicants.offer' or as 'applications.offered'.")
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
        if not self.rankings:
            raise ValueError("Give 'tie_breakers', or 'draw' for a lottery that cutline draws.")
        if self.draw is not None and any(rule.column.casefold() == DRAW for rule in self.tie_breakers):
            raise ValueError(f"With 'draw', no tie-breaker may be called '{DRAW}'. Rename that column.")
        if len(self.rankings) > 1 and self.schools.tie_breaker is None:
            raise ValueError(
                "With several tie-breakers, give 'schools.tie_breaker': the column that says which each school uses."
                + (f" Write '{DRAW}' there for the lottery that cutline draws." if self.draw else "")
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

    @model_validator(mode="after")
    def _applicants_can_be_told_apart(self) -> Self:
        if (self.draw or self.siblings) and self.applicants is not None and self.applicants.id is None:
            purpose = "the draw does not depend on the order of the rows" if self.draw else "siblings can be found"
            raise ValueError(f"Give 'applicants.id', so that {purpose}.")
        if self.siblings is None:
            return self
        if self.siblings.same_grade == "separate" and self.schools.grade is None:
            raise ValueError("Give 'schools.grade', since siblings are placed grade by grade, from the highest.")
        if self.siblings.same_grade == "best_number" and not any(rule.lottery for rule in self.rankings):
            raise ValueError("'best_number' shares lottery numbers. Give 'draw', or mark a tie-breaker as a 'lottery'.")
        return self

    @property
    def rankings(self) -> list[TieBreaker]:
        """The tie-breakers, and after them any `draw` in the form of one."""
        if self.draw is None:
            return self.tie_breakers
        single = self.draw.numbers == "single"
        drawn = TieBreaker(column=DRAW, higher_is_better=False, lottery=True, shared=single, weight=self.draw.weight)
        return [*self.tie_breakers, drawn]

    @property
    def list_datasets(self) -> tuple[str, ...]:
        """The datasets in either of which a score, a number of tickets or a reform's priority may stand."""
        return tuple(table.dataset for table in (self.applicants, self.applications) if table is not None)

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
            for name in ("eligible", "guaranteed", "offered"):
                yield from uses(f"{field}.applications.{name}", lists.dataset, getattr(lists, name), "yes_no")
        if pairs := self.siblings:
            for name in ("applicant", "sibling"):
                yield from uses(f"{field}.siblings.{name}", pairs.dataset, getattr(pairs, name), "label")
        for name in ("id", "tie_breaker", "market", "campus", "grade", "sector"):
            yield from uses(f"{field}.schools.{name}", self.schools.dataset, getattr(self.schools, name), "label")
        yield from uses(f"{field}.schools.capacity", self.schools.dataset, self.schools.capacity, "number")
        either = self.list_datasets
        for position, rule in enumerate(self.tie_breakers):
            role, at = "label" if rule.format == "hex" else "number", f"{field}.tie_breakers.{position}"
            yield from uses(f"{at}.column", either, rule.column, role, if_words=SAY_HEX if rule.lottery else None)
            yield from uses(f"{at}.then_by", either, rule.then_by, "number")
            yield from uses(f"{at}.weight", either, rule.weight, "number")
        if self.draw is not None:
            yield from uses(f"{field}.draw.weight", either, self.draw.weight, "number")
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
    closed: list[SchoolName] = Field([], max_length=10_000)
    """Schools that close. Their guarantees lapse."""
    priority: ColumnName | None = None
    """A column of either table that holds the priorities in place of today's."""
    priority_order: list[PriorityName] | None = Field(None, max_length=1000)
    """The names of the priorities, best first. An empty list ends the stated priorities; left out, today's order
    stays."""
    to_lottery: list[SchoolName] = Field([], max_length=10_000)
    """Schools that stop screening and rank by lottery. Their priorities and `eligible` stay."""
    by: ColumnName | None = None
    """A column of the applicants by which to break the results down. Without it, they are by the columns that reserve
    seats."""

    @model_validator(mode="after")
    def _is_of_one_mind(self) -> Self:
        refuse_repeats((name.casefold() for name in self.priority_order or ()), "'priority_order' lists")
        if self.priority is not None and self.priority_order == []:
            raise ValueError("An empty 'priority_order' ends the priorities, so leave out either it or 'priority'.")
        if both := [name for name in self.closed if self.capacities.get(name)]:
            raise ValueError(f"'closed' lists {listing(both)}, to which 'capacities' gives seats. Keep one of the two.")
        return self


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
        yield from uses(f"reforms.{position}.priority", admissions.list_datasets, reform.priority, "label")


def check_reforms(reforms: Sequence[Reform], admissions: Admissions) -> None:
    """For a spec's validator: refuse reforms that read a table which the admissions lack."""
    if any(reform.by or any(block.column for block in reform.seat_blocks or ()) for reform in reforms):
        admissions.require_applicants("the columns that the reforms name")
