"""Two large sets of fixed effects, taken out by conjugate gradients where that is sure to be quick and exact.

Factoring the smaller set's normal equations costs the cube of its size. When the sets are well mixed, a few passes over
the rows reach the same residuals.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from estimators.core.arrays import Floats, Ints

# With fewer levels in the smaller set, factoring is as quick.
FEWEST_LEVELS = 500
_TOLERANCE, _LARGEST_ERROR = 1e-13, 1e-10
# A trial must converge in the first number of steps. Any later solve may take the second.
_QUICK_STEPS, _MOST_STEPS = 15, 150


class TwoWayEffects:
    """The weighted normal equations of the `second` set, once the `first` is taken out. Codes run from 0."""

    def __init__(self, weights: Floats, first: Ints, second: Ints) -> None:
        self._first, self._second = first, second
        starts, codes = np.arange(len(weights) + 1, dtype=np.int32), second.astype(np.int32)
        self._first_sums, self._second_sums = (
            sparse.csr_array((weights, each, starts)).T for each in (first.astype(np.int32), codes)
        )
        # An entry for each row, in order of the first set. To merge those of one cell would cost more than it saves.
        ordered = self._first_sums.tocsr()
        self._cells = sparse.csr_array((ordered.data, codes.take(ordered.indices), ordered.indptr))
        self._first_totals = self._cells @ np.ones(self._cells.shape[1])
        self._totals = self._cells.T @ np.ones(self._cells.shape[0])
        self._transposed = self._cells.T

    @cached_property
    def is_well_mixed(self) -> bool:
        """Whether a few steps recover random effects, up to a constant. If so, the rows link every level to every
        other, and exactly one of the second set is redundant."""
        if not (self._first_totals.all() and self._totals.all()):
            return False
        effects = np.random.default_rng(0).random(len(self._totals))
        return bool(np.ptp(self._solve(self._times(effects), _QUICK_STEPS) - effects) < _LARGEST_ERROR)

    def remove_from(self, values: Floats) -> None:
        """Turn a vector into its residuals, in place."""
        values -= self._first_means(values).take(self._first)
        # These means are what rounding left of the first.
        means = self._first_means(values)
        moments = self._second_sums @ values - self._transposed @ means
        effects = self._solve(moments, _MOST_STEPS)
        values -= effects.take(self._second)
        values -= (means - self._cells @ effects / self._first_totals).take(self._first)

    def _first_means(self, values: Floats) -> Floats:
        return self._first_sums @ values / self._first_totals

    def _times(self, effects: Floats) -> Floats:
        return self._totals * effects - self._transposed @ (self._cells @ effects / self._first_totals)

    def _solve(self, moments: Floats, steps: int) -> Floats:
        # The equations are singular, and have a solution only for moments that add to zero, as rounding's may not.
        moments = moments - self._totals * moments.sum() / self._totals.sum()
        if not (size := np.abs(moments).max()):
            return moments
        equations = LinearOperator((len(moments),) * 2, self._times, dtype=float)
        guide = sparse.diags_array(1 / self._totals)
        return size * cg(equations, moments / size, rtol=_TOLERANCE, maxiter=steps, M=guide)[0]
