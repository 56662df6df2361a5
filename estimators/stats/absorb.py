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
from scipy.linalg import blas, cho_solve, solve_triangular

from estimators.core.arrays import Bools, Floats, Ints

# A numpy array or any scipy sparse matrix, with a row for each observation.
Matrix: TypeAlias = Any

# A column is collinear when earlier ones leave less than this share of its centred sum of squares,
_COLLINEAR_SHARE = 1e-11
# or less than this share of its raw one, which is what rounding leaves of a constant.
_ROUNDING_SHARE = 1e-28
# What is left of unit noise in a row that is fitted exactly. Any other row keeps more, but for one time in 1e12.
_EXACT_FIT = 1e-6
_BLOCK = 256
# A sparse product costs about twenty times a dense one for each pair of entries.
_DENSE_SHARE = 0.05
# The most dense columns as long as the sample that are held at once.
MOST_HELD = 16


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


def varies_within(codes: Ints, values: np.ndarray, groups: int | None = None) -> Bools:
    """For each of the `groups`, by default every code from 0 up, whether its rows hold more than one value."""
    example = np.empty(groups or codes.max() + 1, dtype=values.dtype)
    example[codes] = values
    varies = np.zeros(len(example), dtype=bool)
    varies[codes[example[codes] != values]] = True
    return varies


def group_sums(codes: Ints, weights: Floats) -> Matrix:
    """The sparse matrix that adds up weighted rows, with a row of its own for each code from 0 up."""
    size = len(codes)
    return sparse.csc_array((weights, codes, np.arange(size + 1)), shape=(int(codes.max()) + 1, size))


def indicators(codes: Ints) -> Matrix:
    """A sparse column for each code from 0 up."""
    return group_sums(codes, np.ones(len(codes))).T


def scale_rows(values: Matrix, factors: Floats) -> Matrix:
    return sparse.diags_array(factors) @ values if sparse.issparse(values) else factors[:, None] * values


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
        self._totals = np.bincount(self._groups, weights).astype(float)
        shares = weights / np.where(self._totals > 0, self._totals, 1)[self._groups]
        self._average = group_sums(self._groups, shares)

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
            members, scaled = indicators(self._groups), columns @ sparse.diags_array(1 / scale)
            # Where a column fills most of a group, its mean goes at once: left in, it would cancel digits later.
            filled = scale_rows(members.T @ (scaled != 0), 1 / np.bincount(self._groups))
            values = sparse.csr_array(scaled - members @ (self._average @ scaled).multiply(filled > 0.5))
        else:
            scaled = columns / scale
            values = self._demean(scaled)
        floor = _COLLINEAR_SHARE * (self.weights @ values**2) + _ROUNDING_SHARE * (self.weights @ scaled**2)
        means = self._average @ values
        if sparse.issparse(means) and means.nnz > _DENSE_SHARE * means.shape[0] * means.shape[1]:
            means = means.toarray()
        return Centred(values, means, scale, floor)

    def residuals(self, values: Floats) -> Floats:
        """What the fixed effects and controls leave of a vector, or of each column of a dense matrix."""
        left = self._demean(self._demean(as_columns(values)))
        # The second pass wins back the digits that normal equations lose.
        for _ in range(2 if self._kept.any() else 0):
            slopes = self._solve(self._columns.values.T @ (self.weights[:, None] * left))
            left = left - self._demean(self._columns.values @ slopes)
        return left.reshape(np.shape(values))

    def fits_exactly(self) -> Bools:
        """The rows whose residual is zero whatever the outcome, such as one that has an indicator to itself.

        Those are the rows with a leverage of one. Projecting noise finds them all in one pass, those that only a
        combination of indicators singles out too.
        """
        noise = np.random.default_rng(0).standard_normal((2, len(self.weights)))
        return np.asarray(np.hypot(*map(self.residuals, noise)) < _EXACT_FIT)

    def residual_factors(self, columns: Centred) -> tuple[Matrix, Floats]:
        """Two matrices whose product is the columns' residuals. For many columns the first, the long one, is sparse."""
        count = len(columns.scale)
        if count <= MOST_HELD:
            return self.residuals(dense(columns.values)), np.eye(count)
        own = self._columns
        within = own.values.T @ scale_rows(columns.values, self.weights)
        slopes = self._solve(dense(within) - own.means.T @ scale_rows(dense(columns.means), self._totals))
        means = dense(columns.means) - own.means @ slopes
        rows = _side_by_side([columns.values, own.values, indicators(self._groups)], len(self.weights))
        return rows, np.vstack([np.eye(count), -slopes, -means])

    def _demean(self, values: Floats) -> Floats:
        return values - (self._average @ values)[self._groups]

    def _solve(self, moments: Floats) -> Floats:
        if not self._kept.any():
            return np.zeros(moments.shape)
        # The transpose is in Fortran order, which spares LAPACK a copy of the factor.
        upper, moments = self._factor.T, moments * self._kept[:, None]
        if moments.shape[1] == 1:
            # Three times as fast as LAPACK's solve, which repacks the factor for many columns.
            return blas.dtrsv(upper, blas.dtrsv(upper, moments[:, 0], trans=1))[:, None]
        return np.ascontiguousarray(cho_solve((upper, False), moments, check_finite=False))

    def _gram(self, check: Callable[[], None]) -> Floats:
        """The lower triangle of the centred columns' weighted cross products."""
        values, means = self._columns.values, self._columns.means
        weighted, totals = _transposed(scale_rows(values, self.weights)), _transposed(scale_rows(means, self._totals))
        gram = np.zeros((values.shape[1], values.shape[1]))
        for start in range(0, len(gram), _BLOCK):
            check()
            end = start + _BLOCK
            within, between = weighted[start:end] @ values[:, :end], totals[start:end] @ means[:, :end]
            np.subtract(dense(within), dense(between), out=gram[start:end, :end])
        return gram


def _transposed(values: Matrix) -> Matrix:
    return values.T.tocsr() if sparse.issparse(values) else values.T


def _side_by_side(blocks: list[Matrix], size: int) -> Matrix:
    if any(sparse.issparse(block) for block in blocks):
        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.hstack([np.empty((size, 0)), *blocks])
