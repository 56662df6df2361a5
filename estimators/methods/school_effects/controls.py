"""The controls of equations 1 and 2, as sparse columns: score indicators and functions of the running variable."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from estimators.core.arrays import Bools, Floats, Ints
from estimators.data.labels import combine
from estimators.engines.admissions.mechanism import Mechanism
from estimators.methods.school_effects.hurdles import Hurdles
from estimators.methods.school_effects.windows import split_by
from estimators.stats.absorb import Matrix

# Where indicators cannot cover every value of a score, one shared by fewer applicants than this gets none.
FEWEST_IN_A_CELL = 10


@dataclass(frozen=True)
class Entries:
    """Some choices of a sample of `size` applicants. `row` is each one's applicant, as a position in the sample."""

    choice: Ints
    row: Ints
    size: int

    def only(self, which: Ints | Bools) -> "Entries":
        return Entries(self.choice[which], self.row[which], self.size)

    def columns(self, keys: Ints, *values: Floats) -> Matrix:
        """For each distinct key, a column for each array of values, which is 0 in rows with no such entry."""
        if not len(keys):
            return sparse.csr_array((self.size, 0))
        first = (np.cumsum(np.bincount(keys) > 0) - 1)[keys] * len(values)
        places = np.tile(self.row, len(values)), np.concatenate([first + k for k in range(len(values))])
        matrix = sparse.csr_array((np.concatenate(values), places), shape=(self.size, first.max() + len(values)))
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class ScoreCells:
    """`cell` numbers each entry's school and score. A school's `pooled` entries share a cell and need a slope."""

    cell: Ints
    pooled: Bools


def score_cells(school: Ints, score: Floats, most: int) -> ScoreCells:
    """A cell for every value of each school's score, if that makes no more than `most`.

    Lotteries with priorities can give more values than there are applicants. An offer's mean given its score is
    the score itself, so a line in the score removes the same bias among the rarer values.
    """
    cell = combine([school, pd.factorize(score, sort=True)[0]], len(score))
    sizes = np.bincount(cell)
    if len(sizes) <= most:
        return ScoreCells(cell, np.zeros(len(cell), dtype=bool))
    pooled = (sizes < max(FEWEST_IN_A_CELL, np.sort(sizes)[-most - 1] + 1))[cell]
    return ScoreCells(np.where(pooled, len(sizes) + school, cell), pooled)


def local_lines(mechanism: Mechanism, windows: Entries) -> Matrix:
    """For each cutoff's window: its own level, a slope, and a change of slope at the cutoff."""
    cutoff, running = mechanism.qualification.cutoff[windows.choice], mechanism.qualification.running[windows.choice]
    return windows.columns(cutoff, np.ones(len(running)), running, np.maximum(running, 0))


def staked_lines(mechanism: Mechanism, tosses: Entries, stake: Floats) -> Matrix:
    """Each window's lines again, scaled by what the applicant has at stake there.

    With several draws, the outcome's slope in one depends on which others are controlled for, and so does the
    stake. A line fitted to everyone alike is then wrong for those who count most, and wide windows turn that into bias.
    """
    cutoff, running = mechanism.qualification.cutoff[tosses.choice], mechanism.qualification.running[tosses.choice]
    scale = stake[tosses.choice]
    return tosses.columns(cutoff, scale, scale * running, scale * np.maximum(running, 0))


def broken_lines(mechanism: Mechanism, hurdles: Hurdles, windows: Entries) -> Matrix:
    """h₁: for each screened draw, a line that bends at each of its cutoffs, for those whom its windows hold.

    Hat functions span the same lines as the paper's max(0, r - c), and put two numbers in a row instead of hundreds.
    """
    held = _once_for_each_draw(hurdles, windows)
    value, draws = mechanism.market.ranking.value[held.choice], hurdles.draw[held.choice]
    left, along, columns = np.zeros(len(value), dtype=np.int64), np.zeros(len(value)), 0
    for draw, own in split_by(np.arange(len(value)), draws).items():
        low, high = value[own].min(), value[own].max()
        knots = np.unique(np.clip([low, *hurdles.cutoffs_of[draw], high], low, high))
        place = np.interp(value[own], knots, np.arange(len(knots)))
        left[own], along[own], columns = columns + np.floor(place), place % 1, columns + len(knots) + 1
    both = Entries(np.tile(held.choice, 2), np.tile(held.row, 2), held.size)
    return both.columns(np.concatenate([left, left + 1]), np.concatenate([1 - along, along]))


def quartics(mechanism: Mechanism, hurdles: Hurdles, windows: Entries) -> Matrix:
    """h₂: one quartic in each screened draw, for those whom its windows hold."""
    held = _once_for_each_draw(hurdles, windows)
    draws, value = hurdles.draw[held.choice], pd.Series(mechanism.market.ranking.value[held.choice])
    low, high = (value.groupby(draws).transform(end).to_numpy() for end in ("min", "max"))
    # Legendre polynomials on [-1, 1] span the same quartics as raw powers, and are far from collinear.
    scaled = 2 * (value.to_numpy() - low) / np.where(high > low, high - low, 1) - 1
    return held.columns(draws, *np.polynomial.legendre.legvander(scaled, 4).T)


def _once_for_each_draw(hurdles: Hurdles, windows: Entries) -> Entries:
    pairs = windows.row * (hurdles.draw.max() + 1) + hurdles.draw[windows.choice]
    return windows.only(np.unique(pairs, return_index=True)[1])
