"""The admissions of every market, as flat arrays.

Four things are numbered from 0, and -1 stands for none:

- an *applicant*, in order of market and id, so the order of a file's rows changes nothing;
- a *school*, which indexes `Intakes.names`;
- an *intake*, which is one school in one market;
- a *choice*, which is one school in one applicant's list.

Every tie-breaker is turned so that lower is better.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.jit import compiled
from estimators.data.labels import Labels, text_of
from estimators.engines.admissions.spec import TieBreaker

# The standing of an applicant who has no value of the school's tie-breaker. It clears no cutoff.
UNRANKED = np.iinfo(np.int64).max


@dataclass(frozen=True)
class People:
    """The applicants. `row` is each one's position in the applicants dataset, so `column[row]` puts a column of
    that dataset in applicant order. Without markets, `market.codes` is all 0 and its one name is null."""

    ids: Labels
    market: Labels
    row: Ints

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True)
class Intakes:
    """Each school in each market, in order of market and school. `row` is the position in the schools dataset,
    and `tie_breaker` the position in `Market.tie_breakers`."""

    names: pd.Index
    school: Ints
    market: Ints
    row: Ints
    tie_breaker: Ints

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True)
class Choices:
    """Every list, end to end and best first: applicant i's choices are `starts[i]:starts[i + 1]`.

    `rank` is the place as the applicant wrote it. `priority` is 0 where there are none. `row` is the position in
    the dataset that the choice was read from. An ineligible choice has no standing, and a guaranteed one the best.
    """

    starts: Ints
    applicant: Ints
    intake: Ints
    school: Ints
    rank: Ints
    priority: Floats
    row: Ints
    eligible: Bools
    guaranteed: Bools

    def __len__(self) -> int:
        return len(self.row)

    @property
    def position(self) -> Ints:
        """Each choice's place in its list, from 0, once gaps and repeats are closed up."""
        return np.arange(len(self)) - self.starts[self.applicant]

    @property
    def written_place(self) -> Ints:
        """Each choice's place from 0, with gaps left open. A list that is numbered from 0 counts from there."""
        return np.maximum(self.rank - 1, self.position)

    def first(self, where: Bools) -> Ints:
        """Find each applicant's best choice among those marked, or -1."""
        return _first(self.starts, where)


@dataclass(frozen=True)
class TieBreakerValues:
    """One tie-breaker. If it is shared, `values` holds each applicant's, with lower better and NaN for none.

    A lottery has an *entry* for each applicant if it is shared, and else for each choice. `tickets` holds each entry's
    weight, unless all have one. Entries with the same code in `twins` take the best of their numbers, and -1 shares
    with none. `written` gives each value of a hexadecimal column as the user wrote it.
    """

    spec: TieBreaker
    values: Floats | None
    tickets: Floats | None = None
    twins: Ints | None = None
    written: pd.Series | None = None
    drawn: bool = False

    @property
    def shared(self) -> bool:
        return self.values is not None

    @property
    def sign(self) -> float:
        """What turns a value back into the user's units."""
        return -1.0 if self.spec.higher_is_better else 1.0


@dataclass(frozen=True)
class Ranking:
    """How the school ranks each choice; lower is better. `value` is the school's tie-breaker, NaN if missing.

    `standing` orders a school's applicants by priority, tie-breaker and `then_by`, and is equal for those still
    tied. `order` settles those ties by the seeded lottery.
    """

    value: Floats
    standing: Ints
    order: Ints


@dataclass(frozen=True)
class Seats:
    """The seat blocks in the order in which they fill. The last is always `released`, which is open to everyone.

    `counts[intake, block]` is the number of seats; for the last block, those that no other block claims. Applicants
    to whom the same blocks are open form a seat-block group, and `open_to[group[applicant], block]` says which.
    """

    names: tuple[str, ...]
    counts: Ints
    group: Ints
    open_to: Bools
    release: bool

    @property
    def capacity(self) -> Ints:
        return self.counts.sum(axis=1)

    @property
    def reserved(self) -> Bools:
        """The blocks that are closed to some applicant."""
        return np.logical_or.reduce(~self.open_to)


@dataclass(frozen=True)
class Families:
    """Siblings who apply together. `stage` is each applicant's turn, from 0 for the highest grade.

    `younger` and `older` list the pairs in different grades, in order of the former. `campus` is by intake. By
    applicant, `twins` has a code for those who share their lottery numbers, or -1, and `family` one for all whom pairs
    link. `lifted` marks the choices whose priority a placed sibling has raised.
    """

    stage: Ints
    younger: Ints
    older: Ints
    campus: Ints
    twins: Ints
    family: Ints
    lifted: Bools


@dataclass(frozen=True)
class Market:
    """All that the mechanism reads. `real_offer` is the school that the district offered each applicant, or -1.
    Where priorities are written in words, `priority_names` names those numbered 1, 2 and so on.

    A key of `ranking` is its *level* times `span`, plus its place by the tie-breaker. Level 0 is a guarantee, and level
    k the k-th of `priorities`, which lists them once each, best first.
    """

    people: People
    intakes: Intakes
    choices: Choices
    tie_breakers: tuple[TieBreakerValues, ...]
    ranking: Ranking
    seats: Seats
    has_priorities: bool
    real_offer: Ints | None
    priority_names: tuple[str, ...]
    priorities: Floats
    families: Families | None
    sibling_priority: float | None
    seed: int

    @property
    def span(self) -> int:
        return key_span(self.people, self.choices)

    @property
    def sibling_level(self) -> int:
        return 1 + int(np.searchsorted(self.priorities, self.sibling_priority or 0))

    def claims(self) -> Floats:
        """Each choice's priority, with a guarantee before every other and an ineligible choice after."""
        choices = self.choices
        first, last = self.priorities[0] - 1, self.priorities[-1] + 1
        return np.where(choices.guaranteed, first, np.where(choices.eligible, choices.priority, last))

    def tickets(self) -> Floats:
        """The tickets behind each choice's lottery number, with those of any twin who shares it. A score has one."""
        found, rule_of = np.ones(len(self.choices)), self.intakes.tie_breaker[self.choices.intake]
        for position, rule in enumerate(self.tie_breakers):
            if rule.tickets is None and rule.twins is None:
                continue
            own = np.ones(len(self.people if rule.shared else self.choices)) if rule.tickets is None else rule.tickets
            if rule.twins is not None:
                own = np.where(rule.twins >= 0, np.bincount(rule.twins + 1, own)[rule.twins + 1], own)
            found = np.where(rule_of == position, own[self.choices.applicant] if rule.shared else own, found)
        return found

    def school_of(self, choice: Ints) -> Ints:
        """The school of each of these choices, and -1 for -1."""
        return pick(self.choices.school, choice, -1)

    def school_text(self, school: Ints) -> pd.Series:
        return text_of(school, self.intakes.names)

    def market_text(self, market: Ints) -> pd.Series:
        return text_of(market, self.people.market.names)

    def signs(self) -> Floats:
        """For each intake, what turns its tie-breaker back into the user's units."""
        return np.array([rule.sign for rule in self.tie_breakers])[self.intakes.tie_breaker]

    def by_lottery(self) -> Bools:
        """For each intake, whether its tie-breaker is a lottery."""
        return np.array([rule.spec.lottery for rule in self.tie_breakers])[self.intakes.tie_breaker]


def key_span(people: People, choices: Choices) -> int:
    """More than any place by a tie-breaker."""
    return max(len(choices), len(people))


def pick(values: np.ndarray, positions: Ints, none: Any) -> np.ndarray:
    """Take `values[positions]`, with `none` where the position is -1."""
    return np.where(positions >= 0, values[positions], none) if len(values) else np.full(positions.shape, none)


def split_by(positions: Ints, keys: Ints) -> dict[int, Ints]:
    """These positions in `keys`, by the value that stands there."""
    ordered = positions[np.argsort(keys[positions], kind="stable")]
    parts = np.split(ordered, np.flatnonzero(np.diff(keys[ordered])) + 1)
    return {int(keys[part[0]]): part for part in parts if len(part)}


@compiled
def _first(starts: Ints, where: Bools) -> Ints:
    found = np.empty(len(starts) - 1, dtype=np.int64)
    for person in range(len(found)):
        found[person] = -1
        for choice in range(starts[person], starts[person + 1]):
            if where[choice]:
                found[person] = choice
                break
    return found
