"""How much chance each person had of another assignment.

A person's chance of an assignment is P(assignment | θ, X), averaged over their posterior: the share of imagined
retakes of the tests, and redraws of any lottery, in which today's cutoffs would give it to them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.methods.latent_rd.comparisons import PLACEBO, named_groups
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.warnings import SLIM_CHANCE

_RETAKES = 200
_ROTATIONS = 16


def assignment_chances(fitted: LatentRdFit, context: Context) -> np.ndarray:
    """The chances, as (person, assignment). Whatever of a score the measures do not explain is held fixed."""
    entries, data = fitted.data.applications, fitted.data
    if not fitted.measurement.converged:
        return np.zeros((len(data.rows), len(data.schools)), dtype=np.float32)
    random = np.random.default_rng(fitted.spec.seed)
    retakes = _Retakes.of(fitted)
    expected, spread = retakes.margins()
    shocks = random.standard_normal((_RETAKES // 2, spread.shape[1]))
    shocks = np.vstack([shocks, -shocks]) @ np.linalg.inv(np.linalg.cholesky(shocks.T @ shocks / len(shocks))).T
    # Everyone shares the shocks, each turned one of several ways, so that their errors cancel in a group's mean.
    rotations = np.linalg.qr(random.standard_normal((_ROTATIONS, *2 * spread.shape[1:]))).Q
    for turn, rotation in enumerate(rotations):
        spread[entries.person % _ROTATIONS == turn] @= rotation
    decided = ~np.isnan(expected)
    pool, start, size, own = _lottery_pools(fitted)
    strata = np.array([random.permutation(_RETAKES) + 0.5 for _ in entries.score_names]).T / _RETAKES
    offers = np.zeros(len(entries.person))
    for shock, quantiles in zip(shocks, strata, strict=True):
        context.check()
        margin = expected + spread @ shock
        if fitted.measurement.measures.censored:
            margin -= retakes.beyond_limits((rotations @ shock)[np.arange(len(data.rows)) % _ROTATIONS])
        margin[own] += pool[start + (quantiles[entries.score[own]] * size).astype(int)] - entries.value[own]
        cleared = np.flatnonzero(np.where(decided & (margin != 0), margin > 0, entries.clears))
        offers[cleared[np.diff(entries.person[cleared], prepend=-1) > 0]] += 1
    counts = np.zeros((len(data.rows), len(data.schools)))
    counts[entries.person, entries.assignment] = offers
    counts[:, 0] = _RETAKES - counts.sum(axis=1)
    return (counts / _RETAKES).astype(np.float32)


@dataclass(frozen=True)
class _Retakes:
    """A retake has a standard normal shock for each measure's error, and one for each factor, for what the measures
    leave unknown of ability.

    `means` and `sds` (person, measure) are those of a measure before its limits. `roots` (person, factor, factor) is
    the Cholesky factor of the posterior. `weights` (entry, measure) are the slopes of each entry's score.
    """

    fitted: LatentRdFit
    means: Floats
    sds: Floats
    roots: Floats
    weights: Floats

    @classmethod
    def of(cls, fitted: LatentRdFit) -> Self:
        fit, entries = fitted.measurement, fitted.data.applications
        evaluation, parameters, own = fit.evaluation, fit.evaluation.parameters, fit.measures.factor_of
        weights = np.zeros((len(entries.score_names), len(own)))
        for score, found in fitted.scores.items():
            weights[score] = found.weights
        surprise = (evaluation.abilities - evaluation.prior_means)[own]
        means = parameters.means @ fit.measures.design + parameters.loadings[:, None] * surprise
        sds = np.exp(parameters.log_sds[:, None] + parameters.slopes[:, None] * evaluation.abilities[own])
        posterior = evaluation.ability_covariances.transpose(2, 0, 1) + 1e-9 * np.eye(len(fit.measures.factors))
        return cls(fitted, means.T, sds.T, np.linalg.cholesky(posterior).astype(float), weights[entries.score])

    def margins(self) -> tuple[Floats, Floats]:
        """Each entry's expected distance from the cutoff if no measure had limits, and its slopes on the shocks."""
        fit, entries = self.fitted.measurement, self.fitted.data.applications
        loadings = fit.evaluation.parameters.loadings[:, None] * np.eye(self.roots.shape[1])[fit.measures.factor_of]
        luck = fit.likelihood.completed_measures(fit.evaluation).T - self.means
        by_ability = np.einsum("ef,efg->eg", self.weights @ loadings, self.roots[entries.person])
        expected = entries.running - (self.weights * luck[entries.person]).sum(axis=1)
        return expected, np.hstack([self.weights * self.sds[entries.person], by_ability])

    def beyond_limits(self, shocks: Floats) -> Floats:
        """The part of each entry's score that floors and ceilings cut off, under these shocks (person, shock)."""
        fit, count = self.fitted.measurement, self.means.shape[1]
        measures = fit.measures
        abilities = np.einsum("pfg,pg->pf", self.roots, shocks[:, count:])[:, measures.factor_of]
        scores = self.means + self.sds * shocks[:, :count] + fit.evaluation.parameters.loadings * abilities
        beyond = scores - scores.clip(*((measures.limits.T - measures.centres) / measures.scales))
        return np.einsum("em,em->e", self.weights, beyond[self.fitted.data.applications.person])


def _lottery_pools(fitted: LatentRdFit) -> tuple[Floats, Ints, Ints, Ints]:
    """Every lottery's numbers in order, end to end; and for the entries that use one, where theirs starts, its size,
    and their positions."""
    entries = fitted.data.applications
    own = np.flatnonzero(np.array(entries.lotteries)[entries.score] & ~np.isnan(entries.value))
    sizes = np.bincount(entries.score[own], minlength=len(entries.lotteries))
    pool = entries.value[own][np.lexsort([entries.value[own], entries.score[own]])]
    return pool, (np.cumsum(sizes) - sizes)[entries.score[own]], sizes[entries.score[own]], own


def overlap(chances: np.ndarray, people: Ints, actual: Ints, *compared: Ints) -> Floats:
    """Each person's least chance among the compared assignments that they did not get."""
    return np.min([np.where(other == actual, 1, chances[people, other]) for other in compared], axis=0).astype(float)


def overlap_columns(chances: Floats) -> dict[str, float]:
    """A group's row of the table `support`, from its people's chances."""
    some = chances.round(6) if len(chances) else np.full(1, np.nan)
    return {
        "applicants": len(chances),
        "mean_probability": float(some.mean()),
        "median_probability": float(np.median(some)),
        "share_unsupported": float((some < SLIM_CHANCE).mean()) if len(chances) else np.nan,
    }


def support_frame(fitted: LatentRdFit, chances: np.ndarray) -> pd.DataFrame:
    """The overlap behind each comparison and group. It has no rows if the fit did not converge."""
    data, rows = fitted.data, []
    for comparison in (each for each in fitted.comparisons if each.model != PLACEBO):
        people = comparison.people
        own = overlap(chances, people, data.assignment[people], comparison.to, comparison.source)
        for group, members in named_groups(data, comparison):
            labels = {"model": comparison.model, "school": data.schools[comparison.assignment], "group": group}
            rows.append(labels | overlap_columns(own[members]))
    return pd.DataFrame(rows).astype({"school": "str"}).iloc[: None if fitted.measurement.converged else 0]
