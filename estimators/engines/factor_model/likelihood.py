"""The likelihood of §4.3 as a function of the parameter vector, with its gradient and curvature."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.factor_model import kernel
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.nodes import Nodes
from estimators.engines.factor_model.parameters import Parameters

_DIFFERENCE = 1e-6
# About a tenth of a second in the kernel, after which a cancel is looked for.
_NODES_AT_A_TIME = 2**23
# Few enough that their scores for every parameter stay in the processor's cache.
_PEOPLE_AT_A_TIME = 1024


@dataclass(frozen=True)
class Evaluation:
    """Each person's log-likelihood, scores and posterior at one set of parameters.

    People are the last axis. `scores` holds each one's derivatives by their own mean of each measure, and then by the
    parameters that follow `means` in the vector. `moments` is described in `kernel.integrate`.
    """

    parameters: Parameters
    log_likelihoods: Floats
    scores: Floats
    prior_means: Floats
    moments: Floats

    def among(self, people: Ints) -> "Evaluation":
        arrays = (self.log_likelihoods, self.scores, self.prior_means, self.moments)
        return Evaluation(self.parameters, *(array.take(people, axis=-1) for array in arrays))

    @cached_property
    def abilities(self) -> Floats:
        """E[θ | measures, X]."""
        return self.prior_means + self.parameters.root @ self.moments[: len(self.prior_means)]

    @cached_property
    def ability_covariances(self) -> Floats:
        """Var[θ | measures, X], as (factor, factor, person)."""
        root, factors = self.parameters.root, len(self.prior_means)
        mean = self.moments[:factors]
        centred = self.moments[factors : factors * (1 + factors)] - (mean[:, None] * mean).reshape(factors**2, -1)
        return (np.kron(root, root) @ centred).reshape(factors, factors, -1)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of `measures`, integrated over `nodes`.

    `check` may raise to stop the work. `frequencies` says how many people each column of `measures` stands for, if
    that is not one.
    """

    measures: Measures
    nodes: Nodes
    check: Callable[[], None] = lambda: None
    frequencies: Floats | None = None

    @cached_property
    def weights(self) -> Floats:
        return np.ones(self.measures.people) if self.frequencies is None else self.frequencies

    def condensed(self) -> "Likelihood":
        """The same total likelihood from a few weighted points, for a model with no slopes and no score at a limit.

        Such a log-likelihood is quadratic in the measures and covariates. So among people who have the same measures
        only their mean and covariance matter, and two points on each axis of the covariance reproduce both.
        """
        measures, count = self.measures, len(self.measures.names)
        rows = np.vstack([measures.values, measures.design])
        patterns = (2.0 ** np.arange(count)) @ measures.observed
        _, pattern, sizes = np.unique(patterns, return_inverse=True, return_counts=True)
        is_common = sizes > 2 * len(rows)
        rare = ~is_common[pattern]
        parts = [(rows[:, rare], measures.observed[:, rare], np.ones(rare.sum()))]
        for common in np.flatnonzero(is_common):
            people = np.flatnonzero(pattern == common)
            points = _points_with_moments_of(rows.take(people, axis=1))
            copies = np.ones(points.shape[1])
            parts.append((points, measures.observed[:, people[:1]] * copies, copies * len(people) / len(copies)))
        rows, observed, frequencies = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        rows, observed = np.ascontiguousarray(rows), np.ascontiguousarray(observed)
        few = replace(measures, values=rows[:count] * observed, observed=observed, design=rows[count:])
        return replace(self, measures=few, frequencies=frequencies)

    def unpack(self, vector: Floats) -> Parameters:
        return Parameters.from_vector(vector, len(self.measures.names), len(self.measures.factors))

    def at(self, vector: Floats) -> Evaluation:
        """Integrate everyone's likelihood at a vector laid out as `Parameters.vector` does."""
        measures, parameters = self.measures, self.unpack(vector)
        (count, people), factors = measures.values.shape, len(measures.factors)
        means = parameters.means @ measures.design
        prior_means = means[measures.leads]
        root = np.zeros((kernel.MOST_FACTORS, kernel.MOST_FACTORS))
        root[:factors, :factors] = parameters.root
        on_prior = not self.nodes.widening
        log_likelihoods = np.empty(people)
        scores = np.empty((4 * count + factors * (factors + 1) // 2, people))
        moments = np.empty((factors * (1 + factors * (1 + on_prior)), people))
        stride = kernel.LANES * max(1, _NODES_AT_A_TIME // (kernel.LANES * len(self.nodes.log_weights)))
        for first in range(0, people, stride):
            self.check()
            kernel.integrate(
                measures.bounded,
                measures.exact,
                measures.sides if measures.censored else np.empty((0, 0)),
                means,
                np.append(measures.leads, count),
                np.array([parameters.loadings, parameters.slopes, parameters.log_sds]),
                root,
                self.nodes.points,
                self.nodes.log_weights,
                self.nodes.changes,
                self.nodes.widening,
                first,
                min(first + stride, people),
                log_likelihoods,
                scores,
                moments,
            )
        scores[4 * count :] = _root_scores(parameters.root, moments[-(factors**2) :], on_prior)
        return Evaluation(parameters, log_likelihoods, scores, prior_means, moments)

    def uncapped_measures(self, evaluation: Evaluation) -> Floats:
        """What each person would score on average if they took each test again, and it had no limits."""
        parameters, own = evaluation.parameters, self.measures.factor_of
        surprise = (evaluation.abilities - evaluation.prior_means)[own]
        return parameters.means @ self.measures.design + parameters.loadings[:, None] * surprise

    def expected_measures(self, evaluation: Evaluation) -> Floats:
        """What each person would score on average if they took each test again, within its limits."""
        expected = self.uncapped_measures(evaluation)
        for k in np.flatnonzero(np.isfinite(self.measures.thresholds).any(axis=1)).tolist():
            expected[k] += self._lost_to_limits(evaluation, k, expected[k])
        return expected

    def _lost_to_limits(self, evaluation: Evaluation, k: int, expected: Floats) -> Floats:
        """What measure k's limits change its mean by, taking a retake's uncapped score to be normal."""
        measures, parameters, f = self.measures, evaluation.parameters, self.measures.factor_of[k]
        slope, variance = parameters.slopes[k], evaluation.ability_covariances[f, f].clip(0)
        log_noise = 2 * (parameters.log_sds[k] + slope * evaluation.abilities[f] + slope**2 * variance)
        sd = np.sqrt(parameters.loadings[k] ** 2 * variance + np.exp(log_noise.clip(-200, 200)))
        change = np.zeros(measures.people)
        for side, limit, threshold in zip((-1, 1), measures.standard_limits[k], measures.thresholds[k], strict=True):
            if np.isfinite(threshold):
                t = side * (threshold - expected) / sd
                change += (limit - expected) * ndtr(-t) - side * sd * np.exp(-0.5 * t * t) / np.sqrt(2 * np.pi)
        return change

    def completed_measures(self, evaluation: Evaluation) -> Floats:
        """The measures, with the expected score in each gap."""
        return np.where(self.measures.observed > 0, self.measures.values, self.expected_measures(evaluation))

    def total(self, scores: Floats, weights: Floats | None = None) -> Floats:
        """The gradient by the parameter vector, from each person's scores."""
        count = len(self.measures.names)
        weights = self.weights if weights is None else weights
        by_means = (scores[:count] * weights) @ self.measures.design.T
        return np.concatenate([by_means.ravel(), scores[count:] @ weights])

    def along(self, scores: Floats, directions: Floats) -> Floats:
        """Each person's derivative along each row of `directions`."""
        count, design = len(self.measures.names), self.measures.design
        derivatives = np.empty((len(directions), scores.shape[1]))
        for first in range(0, scores.shape[1], _PEOPLE_AT_A_TIME):
            some = slice(first, first + _PEOPLE_AT_A_TIME)
            by_means = (scores[:count, None, some] * design[:, some]).reshape(count * len(design), -1)
            derivatives[:, some] = directions @ np.vstack([by_means, scores[count:, some]])
        return derivatives

    def information(self, evaluation: Evaluation, wanted: Bools) -> Floats:
        """Minus the Hessian, by differences of the analytic scores, in the rows and columns `wanted`.

        A measure's coefficients reach a person only through that measure's mean, so moving its intercept gives the
        rows of them all, and the cost does not grow with the covariates.
        """
        vector, count, columns = evaluation.parameters.vector(), len(self.measures.names), len(self.measures.design)

        def response(score: int) -> Floats:
            moved = vector.copy()
            moved[score * columns if score < count else count * (columns - 1) + score] += _DIFFERENCE
            return (evaluation.scores - self.at(moved).scores) / _DIFFERENCE

        return self._assemble(response, wanted)

    def rough_information(self, evaluation: Evaluation, wanted: Bools) -> Floats:
        """Approximate `information` with no run of the kernel, by giving everyone the mean outer product of scores."""
        seen = np.ones(evaluation.scores.shape)
        seen[: len(self.measures.names)] = self.measures.observed
        seen /= np.sqrt(seen.mean(axis=1, keepdims=True))
        average = evaluation.scores @ evaluation.scores.T / self.measures.people
        return self._assemble(lambda score: average[:, score, None] * seen[score] * seen, wanted)

    def _assemble(self, response: Callable[[int], Floats], wanted: Bools) -> Floats:
        """Add up each person's own information matrix, of which `response` gives a row. Its axes are the scores'."""
        count, design = len(self.measures.names), self.measures.design
        columns, weighted = len(design), design * self.weights
        in_means = count * columns
        information = np.zeros((len(wanted), len(wanted)))
        for k in range(count):
            change, rows = response(k), slice(k * columns, (k + 1) * columns)
            information[rows, in_means:] = weighted @ change[count:].T
            for other in range(k + 1):
                self.check()
                block, others = (weighted * change[other]) @ design.T, slice(other * columns, (other + 1) * columns)
                information[rows, others] = information[others, rows] = block
        for position in np.flatnonzero(wanted[in_means:]).tolist():
            information[in_means + position] = self.total(response(count + position))
        return ((information + information.T) / 2)[np.ix_(wanted, wanted)]


def _points_with_moments_of(rows: Floats) -> Floats:
    """Twice as many columns as `rows` has rows, with the mean and the covariance of its columns."""
    mean = rows.mean(axis=1, keepdims=True)
    centred = rows - mean
    variances, axes = np.linalg.eigh(centred @ centred.T / rows.shape[1])
    # A row that never varies, such as the intercept's, stays exactly as it is.
    steps = axes * np.sqrt(len(rows) * variances.clip(0)) * centred.any(axis=1, keepdims=True)
    return mean + np.hstack([steps, -steps])


def _root_scores(root: Floats, products: Floats, on_prior: bool) -> Floats:
    """The derivatives by L. Draws from the prior move with L, which gives E[s·v']; otherwise L⁻ᵀ·(E[v·v'] − I)."""
    identity, lower = np.eye(len(root)), np.tri(len(root), dtype=bool).ravel()
    if on_prior:
        return products[lower]
    centred = (products - identity.reshape(-1, 1)).reshape(len(root), -1)
    return (np.linalg.inv(root).T @ centred).reshape(products.shape)[lower]
