"""The likelihood of §4.3 as a function of the parameter vector, with its gradient and curvature."""

from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Evaluation:
    """People are the last axis. `scores` holds each one's derivatives by their own mean of each measure, and then
    by the parameters that follow `means` in the vector. `moments` is the kernel's."""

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
    measures: Measures
    nodes: Nodes
    check: Callable[[], None] = lambda: None

    def unpack(self, vector: Floats) -> Parameters:
        return Parameters.from_vector(vector, len(self.measures.names), len(self.measures.factors))

    def at(self, vector: Floats) -> Evaluation:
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
        weights = np.ones(scores.shape[1]) if weights is None else weights
        by_means = (scores[:count] * weights) @ self.measures.design.T
        return np.concatenate([by_means.ravel(), scores[count:] @ weights])

    def along(self, scores: Floats, directions: Floats) -> Floats:
        """Each person's derivative along each row of `directions`."""
        count, design = len(self.measures.names), self.measures.design
        by_means = directions[:, : count * len(design)].reshape(len(directions), count, -1)
        shared = directions[:, count * len(design) :] @ scores[count:]
        return shared + sum(by_means[:, k] @ design * scores[k] for k in range(count))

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
        """As if everyone had the average outer product of scores. It needs no run of the kernel."""
        seen = np.ones(evaluation.scores.shape)
        seen[: len(self.measures.names)] = self.measures.observed
        seen /= np.sqrt(seen.mean(axis=1, keepdims=True))
        average = evaluation.scores @ evaluation.scores.T / self.measures.people
        return self._assemble(lambda score: average[:, score, None] * seen[score] * seen, wanted)

    def _assemble(self, response: Callable[[int], Floats], wanted: Bools) -> Floats:
        """`response` gives one row of each person's own information matrix, whose axes are those of the scores."""
        count, design = len(self.measures.names), self.measures.design
        columns = len(design)
        in_means = count * columns
        information = np.zeros((len(wanted), len(wanted)))
        for k in range(count):
            change, rows = response(k), slice(k * columns, (k + 1) * columns)
            information[rows, in_means:] = design @ change[count:].T
            for other in range(k + 1):
                self.check()
                block, others = (design * change[other]) @ design.T, slice(other * columns, (other + 1) * columns)
                information[rows, others] = information[others, rows] = block
        for position in np.flatnonzero(wanted[in_means:]).tolist():
            information[in_means + position] = self.total(response(count + position))
        return ((information + information.T) / 2)[np.ix_(wanted, wanted)]


def _root_scores(root: Floats, products: Floats, on_prior: bool) -> Floats:
    """The derivatives by L. Draws from the prior move with L, which gives E[s·v']; otherwise L⁻ᵀ·(E[v·v'] − I)."""
    identity, lower = np.eye(len(root)), np.tri(len(root), dtype=bool).ravel()
    if on_prior:
        return products[lower]
    centred = (products - identity.reshape(-1, 1)).reshape(len(root), -1)
    return (np.linalg.inv(root).T @ centred).reshape(products.shape)[lower]
