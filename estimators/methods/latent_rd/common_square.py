"""The curved outcome model: each assignment's own line, plus one squared index that all of them share.

Under assignment z the outcome is a_z·x + c·(w·x)², where x holds abilities and covariates and w·x is the outcome
that a straight line predicts. The square cancels out of every effect. It keeps a bend in the outcome from passing for
a difference between the lines.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.methods.latent_rd.equations import OUTCOME, fit_equations, pooled_slopes, residual_products

# A square of which the lines leave less than this share, as when the index takes two values, adds nothing to them.
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class CommonSquare:
    """`values` is E[c·(w·x)² | measures] up to a constant, and `slopes` (person, factor) its derivative by ability."""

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
