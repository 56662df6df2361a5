"""The latent outcome model: least squares on covariates and posterior abilities, under each assignment.

Everything here works on cross-products of the columns [1, abilities, covariates | responses], one matrix for each
half of each assignment, so that a bootstrap replication passes over the people once.

The curved model adds one squared index that all assignments share. Under assignment z the outcome is
a_z·x + c·(w·x)², where x holds abilities and covariates and w·x is the outcome that a straight line predicts. The
square cancels out of every effect. It keeps a bend in the outcome from passing for a difference between the lines.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints

# The responses: the outcome, the running variable, and then attendance at each assignment's school.
OUTCOME, RUNNING, ATTENDANCE = 0, 1, 2
# Picks the shortest solution where columns are collinear, and is too small to move any other.
_RIDGE = 1e-9
_CONSTANT = 1e-11
# A square of which the lines leave less than this share, as when the index takes two values, adds nothing to them.
_COLLINEAR = 1e-7


def fit_equations(products: Floats, regressors: int, estimable: Bools, *, halves: bool = True) -> Floats:
    """Coefficients as (equation, regressor, response), from `products` (assignment, half, column, column).

    The equations are each assignment's, and then the two `halves`' of each assignment in turn. Each is fitted as a
    difference from a broader one, whose slope it keeps wherever its own people cannot tell: a half from its
    assignment, an assignment from no offer, and no offer from all assignments pooled. Where a category is absent from
    an assignment, it gets about the average difference of the categories present.
    """
    wholes = products.sum(axis=1)
    within, pooled = _centred(wholes), pooled_slopes(products, regressors)
    base = _refine(within[:1], pooled) if estimable[0] else pooled
    fitted, sums = _refine(within, base), wholes[:, 0]
    if halves:
        parts = products.reshape(-1, *products.shape[2:])
        fitted = np.concatenate([fitted, _refine(_centred(parts), np.repeat(fitted, 2, axis=0))])
        sums = np.concatenate([sums, parts[:, 0]])
    with np.errstate(invalid="ignore"):
        means = sums[:, None, 1:] / sums[:, None, :1]
    slopes = regressors - 1
    return np.concatenate([means[..., slopes:] - means[..., :slopes] @ fitted, fitted], axis=1)


def pooled_slopes(products: Floats, regressors: int) -> Floats:
    """The slopes that all assignments would share if only their intercepts differed, as (1, slope, response)."""
    within = _centred(products.sum(axis=1)).sum(axis=0, keepdims=True)
    return _refine(within, np.zeros((1, regressors - 1, products.shape[-1] - regressors)))


def residual_products(products: Floats, equations: Floats, estimable: Bools) -> Floats:
    """The 2 by 2 cross-products of what the `estimable` assignments' equations leave of the first two responses."""
    wholes, regressors = products.sum(axis=1)[estimable], equations.shape[1]
    residual = np.zeros((len(wholes), regressors + 2, 2))
    residual[:, :regressors], residual[:, regressors:] = -equations[np.flatnonzero(estimable), :, :2], np.eye(2)
    return (residual.mT @ wholes[:, : regressors + 2, : regressors + 2] @ residual).sum(axis=0)


def running_coefficient(products: Floats, equations: Floats, estimable: Bools) -> float:
    """The outcome's slope on the running variable, given each assignment's own equation (Frisch-Waugh-Lovell)."""
    moments = residual_products(products, equations, estimable)
    left = moments[RUNNING, RUNNING] > 1e-6 * products[estimable, :, 0, 0].sum()
    return float(moments[OUTCOME, RUNNING] / moments[RUNNING, RUNNING]) if left else np.nan


def varying(products: Floats) -> Bools:
    """Which columns after the first vary among the people of each matrix."""
    return np.diagonal(_centred(products), axis1=1, axis2=2) > 0


def shortest_solution(gram: Floats, right: Floats) -> Floats:
    """Solves gram·x = right for one matrix or a stack. An unknown that the data cannot tell stays at 0."""
    diagonal = np.diagonal(gram, axis1=-2, axis2=-1)[..., None]
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    return scale * np.linalg.solve(scale * gram * scale.mT + _RIDGE * np.eye(gram.shape[-1]), scale * right)


def _centred(products: Floats) -> Floats:
    """Cross-products about the means, with exact zeros for a constant column."""
    sums, counts = products[:, :1, 1:], products[:, :1, :1]
    centred = products[:, 1:, 1:] - sums.mT * sums / np.where(counts > 0, counts, 1)
    varies = np.diagonal(centred, axis1=1, axis2=2) > _CONSTANT * np.diagonal(products, axis1=1, axis2=2)[:, 1:]
    return centred * (varies[:, :, None] & varies[:, None, :])


def _refine(centred: Floats, broader: Floats) -> Floats:
    slopes = broader.shape[1]
    gram = centred[:, :slopes, :slopes]
    return broader + shortest_solution(gram, centred[:, :slopes, slopes:] - gram @ broader)


@dataclass(frozen=True)
class CommonSquare:
    """The bend that all assignments share, for each person. `values` is E[c·(w·x)² | measures] up to a constant, and
    `slopes` (person, factor) its derivative by ability."""

    values: Floats
    slopes: Floats


def fit_common_square(
    columns: Floats, weighted: Floats, products: Floats, bounds: Ints, excess: Floats, estimable: Bools
) -> CommonSquare:
    """Least squares for c, given the index of the pooled lines (Frisch-Waugh-Lovell).

    `columns` (person, column) holds the regressors and then the outcome, and `weighted` is those times the people's
    weights. `products` (assignment, half, column, column) are their cross-products within `bounds`. `excess`
    (person, factor, factor) is the abilities' posterior covariance less its mean, which the intercepts absorb.
    """
    regressors, factors, weights = columns.shape[1] - 1, excess.shape[1], weighted[:, 0]
    direction = pooled_slopes(products, regressors)[0, :, OUTCOME]
    index = columns[:, 1:regressors] @ direction
    index -= index.mean()
    on_ability = direction[:factors]
    # Ability is latent, so the mean of the square is the square of the mean plus the posterior variance.
    square = index**2 + excess.reshape(len(index), -1) @ np.outer(on_ability, on_ability).ravel()

    extended = np.zeros((len(bounds) - 1, regressors + 2, regressors + 2))
    extended[:, :-1, :-1] = products.reshape(-1, *products.shape[2:])
    for own, (a, b) in zip(extended, pairwise(bounds), strict=True):
        own[-1, :-1] = own[:-1, -1] = square[a:b] @ weighted[a:b]
        own[-1, -1] = square[a:b] ** 2 @ weights[a:b]
    extended = extended.reshape(-1, 2, regressors + 2, regressors + 2)
    lines = fit_equations(extended, regressors, estimable, halves=False)
    left = residual_products(extended, lines, estimable[: len(extended)])
    bend = left[0, 1] / left[1, 1] if left[1, 1] > _COLLINEAR * extended[..., -1, -1].sum() else 0.0
    return CommonSquare(bend * square, np.outer(2 * bend * index, on_ability))
