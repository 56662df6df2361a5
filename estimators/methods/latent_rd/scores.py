"""Each screened score on the measures and covariates: whether they determine it, and what it tells beyond them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.core.arrays import Floats, Ints
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.measures import SPARE_PEOPLE, standardize
from estimators.methods.latent_rd.designs import ListEntries
from estimators.methods.latent_rd.equations import shortest_solution

# A measure is part of a score if it moves it by this many standard deviations, for one of its own.
_PART = 0.02


@dataclass(frozen=True)
class ScoreFit:
    """One score regressed on the measures and covariates.

    `weights` are the score's slopes on the standardized measures. `shifts` (factor, person) is what it adds to the
    expected abilities of the `people` who have it. It takes the outer product of `narrowing` (factor, person) from
    their posterior covariance.
    """

    name: str
    explained: float
    weights: Floats
    people: Ints
    shifts: Floats
    narrowing: Floats


def fit_scores(fit: MeasurementFit, entries: ListEntries, market: Ints) -> dict[int, ScoreFit]:
    """Each score's fit, by position in `score_names`, but for lotteries and scores that too few people have."""
    regressors = np.vstack([fit.measures.design, fit.likelihood.completed_measures(fit.evaluation)])
    found = {}
    for score, name in enumerate(entries.score_names):
        fit.likelihood.check()
        own = np.flatnonzero((entries.score == score) & ~np.isnan(entries.value))
        people, first = np.unique(entries.person[own], return_index=True)
        columns, values = regressors[:, people], entries.value[own[first]]
        spare = len(people) - np.count_nonzero(np.ptp(columns, axis=1) > 0) - 1 if len(people) else 0
        if entries.lotteries[score] or spare < SPARE_PEOPLE:
            continue
        standard, _, spread = standardize(values[None])
        # A rank or a percentile is a linear score bent by its distribution, which normal scores mostly undo.
        markets = pd.Series(values).groupby(market[people])
        normal = ndtri((markets.rank() - 0.5) / markets.transform("size")).to_numpy()
        responses = np.array([standard[0], normal])
        slopes = shortest_solution(columns @ columns.T, columns @ responses.T).T
        indices, weights = slopes @ columns, slopes[:, len(fit.measures.design) :]
        straighter = np.var(responses - indices, axis=1).argmin()
        shifts, narrowing, unseen = _through_gaps(fit, people, weights[straighter], (responses - indices)[straighter])
        left = min(map(_unexplained, indices, responses)) * (len(people) - 1) / spare - unseen
        found[score] = ScoreFit(name, float(np.clip(1 - left, 0, 1)), weights[0] * spread[0], people, shifts, narrowing)
    return found


def score_updates(fit: MeasurementFit, entries: ListEntries, scores: dict[int, ScoreFit]) -> tuple[Floats, Floats]:
    """E[θ | M, X, score] − E[θ | M, X] by the first score on each person's list, and the `narrowing` that goes with it.

    Both are zero unless a measure that went into the score is missing. The assignment then tells of ability beyond the
    measures, and without this it would pass for an effect.
    """
    shifts, narrowing = np.zeros((2, *fit.evaluation.abilities.shape))
    usable = np.flatnonzero(np.isin(entries.score, list(scores)) & ~np.isnan(entries.value))
    people, first = np.unique(entries.person[usable], return_index=True)
    for score, found in scores.items():
        own = people[entries.score[usable[first]] == score]
        places = np.searchsorted(found.people, own)
        shifts[:, own], narrowing[:, own] = found.shifts[:, places], found.narrowing[:, places]
    return shifts, narrowing


def _through_gaps(fit: MeasurementFit, people: Ints, weights: Floats, surprise: Floats) -> tuple[Floats, Floats, float]:
    """For a score's residual s: the normal update Cov[θ, s]/Var[s]·s, then Cov[θ, s]/SD[s], and the part of its
    variance that gaps cause."""
    evaluation, parameters, own = fit.evaluation, fit.evaluation.parameters, fit.measures.factor_of
    observed = fit.measures.observed[:, people]
    is_part = (np.abs(weights) > _PART) & (observed.sum(axis=1) >= SPARE_PEOPLE)
    unseen = (weights * is_part)[:, None] * (1 - observed)
    if not unseen.any():
        nothing = np.zeros((len(parameters.root), len(people)))
        return nothing, nothing, 0.0
    posterior, slopes = evaluation.ability_covariances[..., people], parameters.slopes[:, None]
    log_sds = parameters.log_sds[:, None] + slopes * evaluation.abilities[own][:, people]
    noise = np.exp((2 * log_sds + 2 * slopes**2 * posterior[own, own]).clip(max=200))
    by_ability = (np.eye(len(posterior))[own].T * parameters.loadings) @ unseen
    covariance = np.einsum("fgp,gp->fp", posterior, by_ability)
    variance = (by_ability * covariance).sum(axis=0) + (unseen**2 * noise).sum(axis=0)
    other = max(np.mean(surprise**2 - variance), 1e-12)
    return covariance * surprise / (variance + other), covariance / np.sqrt(variance + other), float(variance.mean())


def _unexplained(index: Floats, response: Floats) -> float:
    """The share of variance left by a smooth function of the index."""
    if np.ptp(response) == 0:
        return 0.0
    knots = np.quantile(index, np.linspace(0, 0.9, 10 if len(index) >= 500 else 1))
    spline = np.column_stack([np.ones(len(index)), np.maximum(index[:, None] - knots, 0)])
    return float(np.var(response - spline @ np.linalg.lstsq(spline, response, rcond=None)[0]) / np.var(response))
