"""The latent outcome model: least squares on covariates and posterior abilities, under each assignment.

Everything here works on cross-products of the columns [1, abilities, covariates | responses], one matrix for each
half of each assignment, so that a bootstrap replication passes over the people once.
"""

import numpy as np

from estimators.core.arrays import Bools, Floats

# The responses: the outcome, the running variable, and then attendance at each assignment's school.
OUTCOME, RUNNING, ATTENDANCE = 0, 1, 2
# Picks the shortest solution where columns are collinear, and is too small to move any other.
_RIDGE = 1e-9
_CONSTANT = 1e-11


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
