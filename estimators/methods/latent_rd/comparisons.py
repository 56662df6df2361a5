"""Who is compared under which two equations: Tables 6, 7 and 8, and the bins of Figures 7 and 8."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.result import SMALLEST_GROUP
from estimators.data.labels import combine
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.designs import ListEntries
from estimators.methods.latent_rd.equations import ATTENDANCE, OUTCOME
from estimators.methods.latent_rd.warnings import MOST_LEFT_OUT
from estimators.stats.binning import equal_bins

NEXT_BEST, NO_OFFER, PLACEBO = "next_best", "no_offer", "placebo"
_BINS_A_SIDE = 10

# From people and an equation for each, to their predicted outcomes.
Predictor = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True)
class OfferComparison:
    """For each of the `people`, the equation `to` less the equation `source`. `sides` names the groups for which
    `upper` is false and true."""

    model: str
    assignment: int
    people: Ints
    to: Ints
    source: Ints
    upper: Bools
    sides: tuple[str, str]
    running: Floats | None = None


@dataclass(frozen=True)
class Average:
    """A comparison's mean over a group, or over one bin of a side. `members` are positions in the comparison, and
    `left_out` counts the others of the group, for whom there is no prediction."""

    comparison: OfferComparison
    group: str
    is_bin: bool
    members: Ints
    left_out: int


@dataclass(frozen=True)
class Averages:
    """The means that are wanted, laid out so that a replication finds them all in one pass. People who share their
    equations and groups are added up first, as a *cell*."""

    rows: list[Average]
    people_of_cells: csr_array
    cells_of_rows: csr_array
    to: Ints
    source: Ints
    attendance: Ints

    def evaluate(self, weighted_regressors: Floats, equations: Floats, predict: Predictor | None = None) -> Floats:
        """For each row, the mean difference in the outcome and in attendance. NaN for a row of nobody.

        `predict` stands in for the outcome's `equations` where differences are not linear in the regressors.
        """
        sums = self.people_of_cells @ weighted_regressors
        differences = [
            np.einsum(
                "cr,cr->c", sums[:, : equations.shape[1]], equations[self.to, :, k] - equations[self.source, :, k]
            )
            for k in (OUTCOME, self.attendance)
        ]
        if predict is not None:
            people, cell = self.people_of_cells.indices, self._cell_of_entries
            gains = predict(people, self.to[cell]) - predict(people, self.source[cell])
            differences[0] = np.bincount(cell, gains * weighted_regressors[people, 0], len(sums))
        totals = self.cells_of_rows @ np.column_stack([*differences, sums[:, 0]])
        with np.errstate(invalid="ignore"):
            return totals[:, :2] / totals[:, 2:]

    @cached_property
    def _cell_of_entries(self) -> Ints:
        return np.repeat(np.arange(len(self.to)), np.diff(self.people_of_cells.indptr))


def list_comparisons(data: LatentRdData, placebo: bool) -> list[OfferComparison]:
    """Each school against the next-best offer and against no offer, and each assignment's placebo."""
    entries = data.applications
    schools = range(1, len(data.schools))
    return [
        *(_next_best(data, entries, school) for school in schools if len(entries.sharp_sample(school))),
        *(_no_offer(data, school) for school in schools if not data.single_cutoff),
        *(_placebo(data, assignment) for assignment in (0, *schools) if placebo),
    ]


def _next_best(data: LatentRdData, entries: ListEntries, school: int) -> OfferComparison:
    sharp = entries.sharp_sample(school)
    return OfferComparison(
        model=NEXT_BEST,
        assignment=school,
        people=entries.person[sharp],
        to=np.full(len(sharp), school),
        source=entries.next_best[sharp],
        upper=entries.clears[sharp],
        sides=data.sides,
        running=entries.running[sharp],
    )


def _no_offer(data: LatentRdData, school: int) -> OfferComparison:
    everyone = np.arange(len(data.rows))
    return OfferComparison(
        model=NO_OFFER,
        assignment=school,
        people=everyone,
        to=np.full_like(everyone, school),
        source=np.zeros_like(everyone),
        upper=data.assignment > 0,
        sides=("not_offered", "offered"),
    )


def _placebo(data: LatentRdData, assignment: int) -> OfferComparison:
    people = np.flatnonzero(data.assignment == assignment)
    lower_half = np.full_like(people, len(data.schools) + 2 * assignment)
    return OfferComparison(
        model=PLACEBO,
        assignment=assignment,
        people=people,
        to=lower_half + 1,
        source=lower_half,
        upper=data.upper_half[people],
        sides=data.sides,
        running=data.percentile[people],
    )


def plan_averages(
    data: LatentRdData, comparisons: list[OfferComparison], position: Ints, estimable: Bools, portable: Bools
) -> Averages:
    """Lay out each comparison's groups and bins for one outcome.

    `position` gives each person's row among those who have the outcome, or -1. An `estimable` equation predicts for its
    own people, and a `portable` one for others too.
    """
    rows: list[Average] = []
    members, cells, row_cells, labels, offset = [], [], [], [], 0
    for comparison in comparisons:
        present = position[comparison.people] >= 0
        own = data.assignment[comparison.people]
        if comparison.model == PLACEBO:
            own = comparison.source + comparison.upper
        known = present.copy()
        for equation in (comparison.to, comparison.source):
            known &= np.where(equation == own, estimable[equation], portable[equation])
        bins = _bins(comparison, known)
        cell = combine(
            [
                np.where(known, comparison.source, -1),
                comparison.upper * 1,
                bins + 1,
                data.group[comparison.people] + 1,
            ],
            len(known),
        )
        for name, is_bin, group in _groups(data, comparison, bins):
            kept, total = np.flatnonzero(group & known), int(np.count_nonzero(group & present))
            kept = kept if len(kept) >= (1 - MOST_LEFT_OUT) * total else kept[:0]
            rows.append(Average(comparison, name, is_bin, kept, total - len(kept)))
            row_cells.append(offset + np.flatnonzero(np.bincount(cell[kept])))
        inside = np.flatnonzero(known)
        examples = inside[np.unique(cell[inside], return_index=True)[1]]
        members.append(position[comparison.people[inside]])
        cells.append(offset + cell[inside])
        labels.append(
            [
                comparison.to[examples],
                comparison.source[examples],
                np.full(len(examples), ATTENDANCE + comparison.assignment),
            ]
        )
        offset += len(examples)
    row = np.repeat(np.arange(len(rows)), [len(each) for each in row_cells])
    return Averages(
        rows,
        _indicator(np.concatenate(cells), np.concatenate(members), (offset, position.max() + 1)),
        _indicator(row, np.concatenate(row_cells), (len(rows), offset)),
        *np.concatenate(labels, axis=1),
    )


def named_groups(data: LatentRdData, comparison: OfferComparison) -> Iterator[tuple[str, Bools]]:
    """Everyone in a comparison, its two sides and the groups of `by`, each with its mask."""
    yield "all", np.ones(len(comparison.people), dtype=bool)
    yield from zip(comparison.sides, (~comparison.upper, comparison.upper), strict=True)
    for code, name in enumerate(() if comparison.model == PLACEBO else data.group_names):
        yield name, data.group[comparison.people] == code


def _groups(data: LatentRdData, comparison: OfferComparison, bins: Ints) -> Iterator[tuple[str, bool, Bools]]:
    for name, group in named_groups(data, comparison):
        yield name, False, group
    for code in np.flatnonzero(np.bincount(bins[bins >= 0])):
        yield comparison.sides[code // _BINS_A_SIDE], True, bins == code


def _bins(comparison: OfferComparison, known: Bools) -> Ints:
    """Each side's bins in turn. -1 for those in none."""
    bins = np.full(len(known), -1)
    if comparison.running is not None:
        for side in (0, 1):
            people = np.flatnonzero(known & (comparison.upper == side))
            codes = side_bins(comparison.running[people])
            bins[people] = np.where(codes >= 0, side * _BINS_A_SIDE + codes, -1)
    return bins


def _indicator(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def side_bins(running: Floats) -> Ints:
    """The bins of one side of a cutoff. -1 for those in a bin too small to show."""
    return equal_bins(running, min(_BINS_A_SIDE, len(running) // (2 * SMALLEST_GROUP)))
