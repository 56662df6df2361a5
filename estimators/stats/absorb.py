"""Taking fixed effects and controls out of a regression, with no dense matrix of indicators.

The largest set of fixed effects goes by subtracting group means. The other sets join the controls as sparse columns,
whose normal equations are factored once. A residual then costs four passes over the rows. Two large sets that are
well mixed go by iteration instead.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numba import uint64
from scipy import sparse
from scipy.linalg import blas, cho_solve, solve_triangular

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.jit import compiled
from estimators.stats.two_way import FEWEST_LEVELS, TwoWayEffects

# A numpy array or any scipy sparse matrix, with a row for each observation.
Matrix: TypeAlias = Any

# A column is collinear when earlier ones leave less than this share of its centred sum of squares,
_COLLINEAR_SHARE = 1e-11
# or less than this share of its raw one, which is what rounding leaves of a constant.
_ROUNDING_SHARE = 1e-28
# What is left of unit noise in a row that is fitted exactly. Any other row keeps more, but for one time in 1e11.
_EXACT_FIT = 1e-6
# Iteration is known to leave less than this, so one pass of noise mostly shows that no row is fitted exactly.
_EXACT_ITERATED_FIT = 1e-9
_BLOCK = 256
# So many cells of the cross products stay in the processor's cache while the rows pass over them.
_CACHED_CELLS = 400_000
# A sparse product costs about twenty times a dense one for each pair of entries, and pairs go by the square.
_DENSE_SHARE = 0.2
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
    codes = np.asarray(codes)
    if codes.dtype.kind == "i" and len(codes) and codes.min() >= 0 and codes.max() <= len(codes):
        present = np.bincount(codes) > 0
        return codes.astype(np.int64) if present.all() else (np.cumsum(present) - 1)[codes]
    return pd.factorize(codes, sort=True)[0].astype(np.int64)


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
    """Columns less their group means. A sparse column keeps the means of the groups in which it is mostly zero.

    Each has been divided by its `scale`. One with a residual sum of squares under its `floor` is collinear.
    """

    values: Matrix
    scale: Floats
    floor: Floats


class Projection:
    """Weighted least-squares residuals on a constant, sets of fixed effects, and blocks of controls.

    Its columns are the smaller sets' indicators and then the controls. Those after the last sparse block stay dense.
    `may_iterate` lets a second set go by `TwoWayEffects`, and have no columns.
    """

    def __init__(
        self,
        weights: Floats,
        fixed_effects: Sequence[Ints],
        controls: Sequence[Matrix],
        check: Callable[[], None],
        *,
        may_iterate: bool = True,
    ) -> None:
        size = len(weights)
        self.weights, self._check = weights, check
        self.sets = sorted((renumber(codes) for codes in fixed_effects), key=lambda codes: -codes.max())
        self.sets = self.sets or [np.zeros(size, dtype=np.int64)]
        self._groups = self.sets[0]
        self._totals = np.bincount(self._groups, weights).astype(float)
        self._divisors = np.where(self._totals > 0, self._totals, 1)

        blocks = [as_columns(block) for block in controls]
        split = max((position + 1 for position, block in enumerate(blocks) if sparse.issparse(block)), default=0)
        self._two_way = self._two_way_if_quick() if may_iterate and not split else None
        others = [] if self._two_way else [self._indicators(codes) for codes in self.sets[1:]]
        first = [*others, *([self.centre(_side_by_side(blocks[:split]))] if split else [])]
        last = self.centre(np.concatenate([np.empty((0, size)), *(block.T for block in blocks[split:])]).T)
        if self._two_way:
            for column in last.values.T:
                self._two_way.remove_from(column)
        self._dense, self._sparse = last.values, _side_by_side([part.values for part in first]) if first else None
        self._entries = _entries(self._sparse, size)
        self._means = self._group_means(self._sparse) if first else np.empty((len(self._totals), 0))

        self._as_given = [*(part.values for part in others), *blocks]
        self._scale = np.concatenate([part.scale for part in (*first, last)])
        floors = np.concatenate([part.floor for part in (*first, last)])
        self._factor, self._kept = ordered_cholesky(self._gram(check), floors, check)
        *levels, self.kept_controls = np.split(self._kept, np.cumsum([len(part.floor) for part in others], dtype=int))
        self.set_ranks = [int(np.count_nonzero(kept)) for kept in (self._totals, *levels)]
        self.set_ranks += [int(self.sets[1].max())] if self._two_way else []
        self.rank = sum(self.set_ranks) + int(self.kept_controls.sum())

    def centre(self, columns: Matrix) -> Centred:
        """Scale dense or sparse columns, and take out the means of the largest set of fixed effects."""
        if not sparse.issparse(columns):
            values = np.array(columns.T, dtype=np.float64, order="C")
            scale, raw, centred = _centre(values, self._groups, self.weights, self._divisors)
            return Centred(values.T, scale, _COLLINEAR_SHARE * centred + _ROUNDING_SHARE * raw)
        largest = dense(abs(columns).max(axis=0)).ravel() if columns.shape[1] else np.empty(0)
        scale = np.ldexp(1.0, np.frexp(largest)[1])
        members, scaled = indicators(self._groups), columns @ sparse.diags_array(1 / scale)
        # Where a column fills most of a group, its mean goes at once: left in, it would cancel digits later.
        filled = scale_rows(members.T @ (scaled != 0), 1 / np.bincount(self._groups)) > 0.5
        values = sparse.csr_array(scaled - members @ filled.multiply(self._group_means(scaled)))
        floor = _COLLINEAR_SHARE * (self.weights @ values**2) + _ROUNDING_SHARE * (self.weights @ scaled**2)
        return Centred(values, scale, floor)

    def residuals(self, values: Floats) -> Floats:
        """What the fixed effects and controls leave of a vector, or of each column of a dense matrix."""
        return self._fit(values)[0].T.reshape(np.shape(values))

    def fixed_effects(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """A vector's coefficients on the largest set of fixed effects, up to a constant, their loadings, and its
        residuals. With errors of variance 1, their covariance is `diag(1 / group totals) + loadings @ loadings.T`."""
        assert self._two_way is None, "The loadings need the factor, so pass may_iterate=False."
        [left], [slopes] = self._fit(values)
        average = group_sums(self._groups, self.weights / self._divisors[self._groups])
        means = np.hstack([np.empty((len(self._totals), 0)), *(dense(average @ block) for block in self._as_given)])
        means = (means - self._totals @ means / self._totals.sum()) / self._scale * self._kept
        loadings = solve_triangular(self._factor, means.T, lower=True, check_finite=False).T * self._kept
        return average @ values - means @ slopes, loadings, left

    def _fit(self, values: Floats) -> tuple[Floats, Floats]:
        """The residuals and the slopes on the scaled columns, with a row for each column of `values`."""
        left = np.array(as_columns(values).T, order="C")
        width = self._means.shape[1]
        slopes, shifts = np.zeros((len(left), len(self._kept))), np.zeros((len(left), len(self._totals)))
        total = slopes.copy()
        if self._two_way:
            for column in left:
                self._two_way.remove_from(column)
            for _ in range(2 if self._kept.any() else 0):
                slopes = self._solve(self._dense_moments(left).T).T
                left, total = left - slopes @ self._dense.T, total + slopes
            return left, total
        sums, moments = self._subtract(left, shifts, slopes[:, :0])
        sums, moments = self._subtract(left, sums / self._divisors, slopes[:, :width])
        # The second pass wins back the digits that normal equations lose.
        for _ in range(2 if self._kept.any() else 1):
            shifts = sums / self._divisors
            if self._kept.any():
                within = moments - (self._means.T @ sums.T).T
                slopes = self._solve(np.hstack([within, self._dense_moments(left)]).T).T
                total += slopes
                shifts -= (self._means @ slopes[:, :width].T).T
                if self._dense.shape[1]:
                    left -= slopes[:, width:] @ self._dense.T
            sums, moments = self._subtract(left, shifts, slopes[:, :width])
        return left, total

    def fits_exactly(self) -> Bools:
        """The rows whose residual is zero whatever the outcome, such as one that has an indicator to itself.

        Those are the rows with a leverage of one. Projecting noise finds them all in one pass, those that only a
        combination of indicators singles out too.
        """
        noise, size = np.random.default_rng(0), len(self.weights)
        left = self.residuals(noise.random(size))
        if self._two_way and np.abs(left).min() > _EXACT_ITERATED_FIT:
            return np.zeros(size, dtype=bool)
        return np.asarray(left**2 + self.residuals(noise.random(size)) ** 2 < _EXACT_FIT**2)

    def residual_factors(self, columns: Centred) -> tuple[Matrix, Floats]:
        """Two matrices whose product is the columns' residuals. For many columns the first, the long one, is sparse."""
        count = len(columns.scale)
        if count <= MOST_HELD:
            return self.residuals(dense(columns.values)), np.eye(count)
        if self._two_way:
            factored = Projection(self.weights, self.sets, self._as_given, self._check, may_iterate=False)
            return factored.residual_factors(columns)
        own = [block for block in (self._sparse, self._dense) if block is not None]
        weighted, width = scale_rows(columns.values, self.weights), self._means.shape[1]
        sums = dense(indicators(self._groups).T @ weighted)
        moments = np.vstack([dense(block.T @ weighted) for block in own])
        moments[:width] -= self._means.T @ sums
        slopes = self._solve(moments)
        means = sums / self._divisors[:, None] - self._means @ slopes[:width]
        rows = _side_by_side([columns.values, *own, indicators(self._groups)])
        return rows, np.vstack([np.eye(count), -slopes, -means])

    def _two_way_if_quick(self) -> TwoWayEffects | None:
        if len(self.sets) != 2 or self.sets[1].max() < FEWEST_LEVELS:
            return None
        effects = TwoWayEffects(self.weights, *self.sets)
        return effects if effects.is_well_mixed else None

    def _indicators(self, codes: Ints) -> Centred:
        """Zeros and ones lose no digits, so they need neither scaling nor centring."""
        totals = np.bincount(codes, self.weights).astype(float)
        return Centred(indicators(codes), np.ones(len(totals)), _COLLINEAR_SHARE * totals)

    def _subtract(self, left: Floats, shifts: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        shifts, slopes = np.ascontiguousarray(shifts), np.ascontiguousarray(slopes)
        sums, moments = _subtract_fit(left, self._groups, self.weights, shifts, slopes, *self._entries)
        return sums, moments

    def _dense_moments(self, left: Floats) -> Floats:
        return (left * self.weights) @ self._dense if self._dense.shape[1] else left[:, :0]

    def _group_means(self, columns: Matrix) -> Matrix:
        """Sparse columns' weighted means in each group: dense if many are filled, or else sorted within rows."""
        columns, shape = sparse.csr_array(columns), (len(self._totals), columns.shape[1])
        lengths = np.diff(columns.indptr)
        shares = columns.data * np.repeat(self.weights / self._divisors[self._groups], lengths)
        if shape[0] * shape[1] <= len(shares):
            cells = np.repeat(self._groups * shape[1], lengths) + columns.indices
            return np.bincount(cells, shares, shape[0] * shape[1]).reshape(shape)
        # Two counting sorts, by column and then by group, are quicker than sorting within each group.
        by_column = sparse.csr_array((shares, columns.indices, columns.indptr), shape=columns.shape).tocsc()
        means = sparse.csc_array((by_column.data, self._groups[by_column.indices], by_column.indptr), shape).tocsr()
        means.sum_duplicates()
        return means.toarray() if means.nnz > _DENSE_SHARE * shape[0] * shape[1] else means

    def _solve(self, moments: Floats) -> Floats:
        if not self._kept.any():
            return np.zeros(moments.shape)
        # The transpose is in Fortran order, which spares LAPACK a copy of the factor.
        upper, moments = self._factor.T, moments * self._kept[:, None]
        if moments.shape[1] < 3:
            # Three times as fast as LAPACK's solve, which repacks the factor for many columns.
            return np.array([blas.dtrsv(upper, blas.dtrsv(upper, column, trans=1)) for column in moments.T]).T
        return np.ascontiguousarray(cho_solve((upper, False), moments, check_finite=False))

    def _gram(self, check: Callable[[], None]) -> Floats:
        """The lower triangle of the centred columns' weighted cross products."""
        means, width = self._means, self._means.shape[1]
        gram = np.zeros((width + self._dense.shape[1],) * 2)
        weighted = scale_rows(self._dense, self.weights)
        gram[width:, width:] = weighted.T @ self._dense
        if self._sparse is None:
            return gram
        for position, column in enumerate(weighted.T, width):
            gram[position, :width] = self._sparse.T @ column
        _add_products(gram, self.weights, *self._entries, self._entries[0][:-1].copy(), width)
        if sparse.issparse(means):
            entries, step = _entries(means, len(self._totals)), max(_CACHED_CELLS // width, 16)
            reached = entries[0][:-1].copy()
            for start in range(0, width, step):
                check()
                _add_products(gram, -self._totals, *entries, reached, start + step)
            return gram
        totals = scale_rows(means, self._totals)
        for start in range(0, width, _BLOCK):
            check()
            end = min(start + _BLOCK, width)
            gram[start:end, :end] -= totals[:, start:end].T @ means[:, :end]
        return gram


def _side_by_side(blocks: list[Matrix]) -> Matrix:
    parts = [sparse.csr_array(block) for block in blocks]
    return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")


def _entries(matrix: Matrix | None, size: int) -> tuple[np.ndarray, np.ndarray, Floats]:
    """A CSR matrix's arrays, sorted within rows. Unsigned indices spare a kernel the test for negative ones."""
    if matrix is None:
        return np.zeros(size + 1, dtype=np.uint64), np.empty(0, dtype=np.uint32), np.empty(0)
    matrix.sum_duplicates()
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@compiled
def _centre(values: Floats, groups: Ints, weights: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
    """Scale each row of `values` by a power of two and take out its group means, in place. Returns the scales, and
    the weighted sums of squares before and after the means go."""
    scales, raw, centred = np.ones(len(values)), np.zeros(len(values)), np.zeros(len(values))
    for k in range(len(values)):
        column, largest = values[k], 0.0
        for value in column:
            largest = max(largest, abs(value))
        scales[k] = math.ldexp(1.0, math.frexp(largest)[1])
        means, unit = np.zeros(len(totals)), 1 / scales[k]
        # The second means are what rounding left of the first.
        for turn in range(3):
            sums, squares = np.zeros(len(totals)), 0.0
            for row in range(len(column)):
                value = column[row] = column[row] * unit - means[groups[row]]
                sums[groups[row]] += weights[row] * value
                squares += weights[row] * value * value
            for group in range(len(totals)):
                means[group] = sums[group] / totals[group]
            unit, centred[k] = 1.0, squares
            if turn == 0:
                raw[k] = squares
    return scales, raw, centred


@compiled
def _subtract_fit(
    left: Floats, groups: Ints, weights: Floats, shifts: Floats, slopes: Floats, starts: Any, places: Any, data: Floats
) -> tuple[Floats, Floats]:
    """Take from each row of `left` its group's shift, and the sparse columns times its slopes if it has any. Returns
    the weighted sums of what is left in each group, and its products with those columns."""
    sums, moments = np.zeros(shifts.shape), np.zeros(slopes.shape)
    for k in range(len(left)):
        values, shift, slope, total, moment = left[k], shifts[k], slopes[k], sums[k], moments[k]
        for row in range(len(values)):
            group, first = uint64(groups[row]), starts[row]
            end = starts[row + 1] if len(slope) else first
            value = values[row] - shift[group]
            for entry in range(first, end):
                value -= data[entry] * slope[places[entry]]
            values[row] = value
            value *= weights[row]
            total[group] += value
            for entry in range(first, end):
                moment[places[entry]] += data[entry] * value
    return sums, moments


@compiled
def _add_products(
    gram: Floats, weights: Floats, starts: Any, places: Any, data: Floats, reached: Any, end: int
) -> None:
    """Add a sparse matrix's weighted cross products to the lower triangle of `gram`, in its rows before `end`.
    `reached` holds each sparse row's first entry that is still to be done, and moves on."""
    one = uint64(1)
    for row in range(len(weights)):
        entry = reached[row]
        while entry < starts[row + 1] and places[entry] < end:
            target, factor = gram[places[entry]], weights[row] * data[entry]
            entry += one
            if entry == starts[row + 1] or places[entry] >= end:
                for other in range(starts[row], entry):
                    target[places[other]] += factor * data[other]
                break
            # Two rows of `gram` at once share the reading of the entries.
            second, second_factor = gram[places[entry]], weights[row] * data[entry]
            for other in range(starts[row], entry):
                place, value = places[other], data[other]
                target[place] += factor * value
                second[place] += second_factor * value
            second[places[entry]] += second_factor * data[entry]
            entry += one
        reached[row] = entry
