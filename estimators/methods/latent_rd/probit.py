"""The outcome model of a yes/no outcome: a probit on abilities and covariates, under each assignment.

If a yes has the chance Φ(b·x) at the true abilities, then given the measures it has Φ(b·x̂ / √(1 + b'Vb)), where x̂
holds the posterior means and V is the posterior covariance. The coefficients here are a = b / √(1 + b'V̄b), those of
a person with the average V̄. They stay finite even where ability alone decides the outcome.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from estimators.core.arrays import Bools, Floats, Ints

# Where everyone in a category says yes, the likelihood has no maximum. Weak normal priors give it one (Gelman, Jakulin,
# Pittau and Su 2008). These are their standard deviations for a coefficient's difference from the broader equation's:
# for a category or a covariate's standard deviation, and for a unit of ability.
_COVARIATE_PRIOR, _ABILITY_PRIOR, _INTERCEPT_PRIOR = 0.5, 1.0, 30.0
# The pooled equation has only zero to lean on, so its priors are this many times as wide.
_POOLED_WIDENING = 5
_LEAST_VARIANCE = 0.1
_MOST_STEPS, _HALVINGS = 50, 20
# The squared distance from the maximum, in standard errors, from which one more step is the last.
_CLOSE_ENOUGH = 1e-3
_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


def index_spreads(slopes: Floats, excess: Floats) -> Floats:
    """√(1 + a'(V − V̄)a) as (equation, person), from `slopes` (equation, factor) and each person's `excess`, V − V̄."""
    squares = (slopes[:, :, None] * slopes[:, None]).reshape(len(slopes), -1)
    return np.sqrt(np.maximum(1 + squares @ excess.reshape(len(excess), squares.shape[1]).T, _LEAST_VARIANCE))


@dataclass(frozen=True)
class ProbitFit:
    """A fitted probit for each equation.

    `coefficients` is (equation, regressor), in the order of `equations.fit_equations`. `pooled` has an intercept for
    each assignment after the slopes. `chances` (assignment + 2, person) is the chance of a yes under each assignment,
    and then under the two halves of the person's own.
    """

    coefficients: Floats
    pooled: Floats
    chances: Floats

    def predict(self, people: Ints, equations: Ints) -> Floats:
        count = len(self.chances) - 2
        return self.chances[np.where(equations < count, equations, count + (equations - count) % 2), people]


@dataclass(frozen=True)
class Probit:
    """The answers and priors of one yes/no outcome.

    People are in order of assignment and half, and `bounds` marks where each half starts. `excess` is V − V̄, as
    (person, factor, factor). `precisions` are the priors', by regressor. Only the `wanted` equations are fitted.
    """

    signs: Floats
    excess: Floats
    bounds: Ints
    precisions: Floats
    wanted: Bools

    @classmethod
    def of(cls, answers: Floats, regressors: Floats, excess: Floats, bounds: Ints, wanted: Bools) -> Self:
        covariates = regressors[:, 1 + excess.shape[1] :]
        low, high = covariates.min(axis=0), covariates.max(axis=0)
        is_category = ((covariates == low) | (covariates == high)).all(axis=0) & (high > low)
        sds = np.r_[
            _INTERCEPT_PRIOR,
            np.full(excess.shape[1], _ABILITY_PRIOR),
            _COVARIATE_PRIOR / np.where(is_category, high - low, 1),
        ]
        return cls(2 * answers - 1, excess, bounds, sds**-2.0, wanted)

    def fit(
        self, regressors: Floats, weights: Floats, start: ProbitFit | None = None, shocks: Floats | None = None
    ) -> ProbitFit:
        """Each equation leans on the broader one that `equations.fit_equations` names, and keeps its coefficient
        wherever its own people cannot tell. A replication gives the full sample's fit as its `start`.

        Its `shocks` (equation, regressor) draw the priors' centres anew. Otherwise a coefficient that rests on its
        prior, which no resample moves, would seem to be known exactly.
        """
        count, width = len(self.bounds) // 2, regressors.shape[1]
        drawn = np.flatnonzero(weights)
        rows = _ProbitSample(regressors[drawn], self.signs[drawn], self.excess[drawn], weights[drawn])
        bounds = np.searchsorted(drawn, self.bounds)
        offers = np.repeat(np.eye(count), np.diff(bounds[::2]), axis=0)
        precisions = np.r_[self.precisions / _POOLED_WIDENING**2, np.full(count, self.precisions[0])]
        everyone = _ProbitSample(np.hstack([rows.regressors, offers]), rows.signs, rows.excess, rows.weights)
        zeros = np.zeros(width + count)
        pooled = everyone.maximize(zeros, precisions, zeros if start is None else start.pooled)

        coefficients = np.zeros((3 * count, width))
        for equation, (a, b) in enumerate([*pairwise(bounds[::2]), *pairwise(bounds)]):
            if equation >= count:
                broader = coefficients[(equation - count) // 2]
            else:
                broader = (coefficients[0] if equation and self.wanted[0] else pooled[:width]).copy()
                broader[0] = pooled[0] + pooled[width + equation]
            if shocks is not None:
                broader = broader + np.r_[0, shocks[equation, 1:]] / np.sqrt(self.precisions)
            first = broader if start is None else start.coefficients[equation]
            wanted = self.wanted[equation]
            coefficients[equation] = rows.between(a, b).maximize(broader, self.precisions, first) if wanted else broader
        return ProbitFit(coefficients, pooled, self._chances(coefficients, regressors))

    def slopes(self, coefficients: Floats, regressors: Floats, people: slice) -> Floats:
        """The derivative of these people's chances by their expected abilities, as (person, factor)."""
        on_ability = coefficients[1 : 1 + self.excess.shape[1]]
        spreads = index_spreads(on_ability[None], self.excess[people])[0]
        heights = np.exp(-0.5 * (regressors[people] @ coefficients / spreads) ** 2 - _LOG_ROOT_TAU)
        return np.outer(heights / spreads, on_ability)

    def _chances(self, coefficients: Floats, regressors: Floats) -> Floats:
        def under(equations: Floats, people: slice) -> Floats:
            spreads = index_spreads(equations[:, 1 : 1 + self.excess.shape[1]], self.excess[people])
            return ndtr(equations @ regressors[people].T / spreads)

        count = len(self.bounds) // 2
        halves = coefficients[count:].reshape(count, 2, -1)
        own = [under(pair, slice(*ends)) for pair, ends in zip(halves, pairwise(self.bounds[::2]), strict=True)]
        return np.vstack([under(coefficients[:count], slice(None)), np.hstack(own)])


@dataclass(frozen=True)
class _ProbitSample:
    """The people of one equation. `signs` is 1 for a yes and −1 for a no."""

    regressors: Floats
    signs: Floats
    excess: Floats
    weights: Floats

    def between(self, first: int, last: int) -> "_ProbitSample":
        return _ProbitSample(*(array[first:last] for array in (self.regressors, self.signs, self.excess, self.weights)))

    def maximize(self, centre: Floats, precisions: Floats, start: Floats) -> Floats:
        """The posterior mode, by Gauss-Newton steps that are halved until they climb."""
        factors = self.excess.shape[1]
        abilities = slice(1, 1 + factors)

        def at(coefficients: Floats) -> tuple[float, Floats, Floats, Floats]:
            spreads = index_spreads(coefficients[None, abilities], self.excess)[0]
            margins = self.signs * (self.regressors @ coefficients) / spreads
            logs = log_ndtr(margins)
            return logs @ self.weights - 0.5 * precisions @ (coefficients - centre) ** 2, spreads, margins, logs

        here, (height, spreads, margins, logs) = start, at(start)
        for _ in range(_MOST_STEPS):
            # The derivative of a margin by the coefficients is `tangents` times its sign over its spread.
            tangents = self.regressors.copy()
            widening = (self.excess.reshape(-1, factors) @ here[abilities]).reshape(-1, factors)
            tangents[:, abilities] -= (
                widening * (self.signs * margins / spreads * (spreads**2 > 1.001 * _LEAST_VARIANCE))[:, None]
            )
            mills = np.exp(-0.5 * margins**2 - _LOG_ROOT_TAU - logs)
            gradient = (self.weights * mills * self.signs / spreads) @ tangents - precisions * (here - centre)
            tangents *= (np.sqrt(self.weights * mills * np.maximum(mills + margins, 0)) / spreads)[:, None]
            step = np.linalg.solve(tangents.T @ tangents + np.diag(precisions), gradient)
            if gradient @ step < _CLOSE_ENOUGH:
                return here + step
            for _ in range(_HALVINGS):
                if (there := at(here + step))[0] > height:
                    break
                step /= 2
            else:
                break
            here, (height, spreads, margins, logs) = here + step, there
        return here
