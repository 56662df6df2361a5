"""Taking fixed effects and controls out of a regression, with no dense matrix of indicators.

The largest set of fixed effects goes by subtracting group means. The other sets join the controls as sparse columns,
whose normal equations are factored once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular

from estimators.core.arrays import Bools, Floats, Ints

# A numpy array or any scipy sparse matrix, with a row for each observation.
Matrix: TypeAlias = Any

# A column is collinear when earlier ones leave less than this share of its centred sum of squares,
_COLLINEAR_SHARE = 1e-11
# or less than this share of its raw one, which is what rounding leaves of a constant.
_ROUNDING_SHARE = 1e-28
_BLOCK = 256


def as_columns(values: Matrix) -> Matrix:
    """A two-dimensional float array, or a CSR array."""
    if sparse.issparse(values):
        return sparse.csr_array(values, dtype=np.float64)
    array = np.asarray(values, dtype=np.float64)
    return array[:, None] if array.ndim == 1 else array


def dense(values: Matrix) -> Floats:
    return values.toarray() if sparse.issparse(values) else values


def renumber(codes: Ints) -> Ints:
    """The same groups, numbered from 0 with no gaps."""
    return pd.factorize(np.asarray(codes), sort=True)[0].astype(np.int64)


def indicators(codes: Ints) -> Matrix:
    """A sparse column for each code from 0 up."""
    size = len(codes)
    return sparse.csr_array((np.ones(size), codes, np.arange(size + 1)), shape=(size, int(codes.max()) + 1))


def ordered_cholesky(gram: Floats, floors: Floats, check: Callable[[], None] = lambda: None) -> tuple[Floats, Bools]:
    """Overwrite `gram` with its lower Cholesky factor, passing over each column whose pivot is not above its floor.

    LAPACK's pivoting would drop whichever column is smallest; users expect the later one to go. A dropped column's
    row and column in the factor are those of the identity. Only the lower triangle is meaningful.
    """
    size = len(gram)
    kept = np.ones(size, dtype=bool)
    for start in range(0, size, _BLOCK):
        check()
        end = min(start + _BLOCK, size)
        gram[start:, start:end] -= gram[start:, :start] @ gram[start:end, :start].T
        block = gram[start:end, start:end]
        for j in range(end - start):
            column = block[j:, j] - block[j:, :j] @ block[j, :j]
            if column[0] > floors[start + j]:
                block[j:, j] = column / np.sqrt(column[0])
            else:
                kept[start + j] = False
                gram[start + j, : start + j] = block[j:, j] = 0
                block[j, j] = 1
        below = solve_triangular(block, gram[end:, start:end].T, lower=True, check_finite=False).T
        gram[end:, start:end] = below * kept[start:end]
    return gram, kept


@dataclass(frozen=True)
class Centred:
    """Columns less their group means, as `values - means[group]`, so that sparse ones stay sparse.

    Each has been divided by its `scale`. One with a residual sum of squares under its `floor` is collinear.
    """

    values: Matrix
    means: Matrix
    scale: Floats
    floor: Floats


class Projection:
    """Weighted least-squares residuals on a constant, sets of fixed effects, and blocks of controls."""

    def __init__(
        self, weights: Floats, fixed_effects: Sequence[Ints], controls: Sequence[Matrix], check: Callable[[], None]
    ) -> None:
        self.weights = weights
        self.sets = sorted((renumber(codes) for codes in fixed_effects), key=lambda codes: -codes.max())
        self.sets = self.sets or [np.zeros(len(weights), dtype=np.int64)]
        self._groups = self.sets[0]
        self._members = indicators(self._groups)
        self._totals = np.bincount(self._groups, weights)
        shares = weights / np.where(self._totals > 0, self._totals, 1)[self._groups]
        self._average = sparse.csr_array(self._members.multiply(shares[:, None]).T)

        others = [indicators(codes) for codes in self.sets[1:]]
        self._columns = self.centre(_side_by_side([*others, *map(as_columns, controls)], len(weights)))
        self._factor, self._kept = ordered_cholesky(self._gram(check), self._columns.floor, check)
        *levels, self.kept_controls = np.split(self._kept, np.cumsum([block.shape[1] for block in others], dtype=int))
        self.set_ranks = [int(np.count_nonzero(kept)) for kept in (self._totals, *levels)]
        self.rank = sum(self.set_ranks) + int(self.kept_controls.sum())

    def centre(self, columns: Matrix) -> Centred:
        largest = dense(abs(columns).max(axis=0)).ravel() if columns.shape[1] else np.empty(0)
        scale = np.ldexp(1.0, np.frexp(largest)[1])
        if sparse.issparse(columns):
            scaled = columns @ sparse.diags_array(1 / scale)
            # Where a column fills most of a group, its mean goes at once: left in, it would cancel digits later.
            filled = sparse.diags_array(1 / np.bincount(self._groups)) @ (self._members.T @ (scaled != 0))
            values = sparse.csr_array(scaled - self._members @ (self._average @ scaled).multiply(filled > 0.5))
        else:
            scaled = columns / scale
            values = self._demean(scaled)
        floor = _COLLINEAR_SHARE * (self.weights @ values**2) + _ROUNDING_SHARE * (self.weights @ scaled**2)
        return Centred(values, self._average @ values, scale, floor)

    def residuals(self, values: Floats) -> Floats:
        """What the fixed effects and controls leave of a vector, or of each column of a dense matrix."""
        left = self._demean(self._demean(as_columns(values)))
        # The second pass wins back the digits that normal equations lose.
        for _ in range(2 if self._kept.any() else 0):
            slopes = self._solve(self._columns.values.T @ (self.weights[:, None] * left))
            left = left - self._demean(self._columns.values @ slopes)
        return left.reshape(np.shape(values))

    def residual_rows(self, columns: Centred) -> Callable[[Ints], Floats]:
        """A function that gives the residuals of many columns for some of the rows, so that all are never held."""
        slopes = self._solve(dense(self._cross(self._columns.values.T, self._columns.means.T, columns)))
        means = dense(columns.means) - self._columns.means @ slopes
        return lambda rows: (
            dense(columns.values[rows]) - self._columns.values[rows] @ slopes - means[self._groups[rows]]
        )

    def _demean(self, values: Floats) -> Floats:
        return values - (self._average @ values)[self._groups]

    def _solve(self, moments: Floats) -> Floats:
        if not self._kept.any():
            return np.zeros(moments.shape)
        # The transpose is in Fortran order, which spares LAPACK a copy of the factor.
        return np.ascontiguousarray(
            cho_solve((self._factor.T, False), moments * self._kept[:, None], check_finite=False)
        )

    def _cross(self, values: Matrix, means: Matrix, other: Centred) -> Floats:
        within = dense((values * self.weights) @ other.values)
        return within - dense((means * self._totals) @ other.means)

    def _gram(self, check: Callable[[], None]) -> Floats:
        values, means = self._columns.values.T, self._columns.means.T
        if sparse.issparse(values):
            values, means = values.tocsr(), means.tocsr()
        gram = np.empty((values.shape[0], values.shape[0]))
        for start in range(0, len(gram), _BLOCK):
            check()
            part = slice(start, start + _BLOCK)
            gram[part] = self._cross(values[part], means[part], self._columns)
        return gram


def _side_by_side(blocks: list[Matrix], size: int) -> Matrix:
    if any(sparse.issparse(block) for block in blocks):
        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.hstack([np.empty((size, 0)), *blocks])
