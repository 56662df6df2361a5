"""How much chance each person had of another assignment.

A person's chance of an assignment is P(assignment | θ, X), averaged over their posterior: the share of imagined
retakes of the tests, and redraws of any lottery, in which today's cutoffs would give it to them.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.core.result import Notice, Table
from estimators.latent.extrapolation.comparisons import PLACEBO, named_groups
from estimators.latent.extrapolation.fitted import Fitted

# A chance under this is no overlap to speak of.
SLIM_CHANCE = 0.01
_RETAKES = 200
_ROTATIONS = 16


def assignment_chances(fitted: Fitted, context: Context) -> np.ndarray:
    """As (person, assignment). Whatever of a score the measures do not explain is held fixed."""
    entries, study = fitted.reading.applications, fitted.study
    random = np.random.default_rng(fitted.spec.seed)
    expected, spread = _retake_margins(fitted)
    shocks = random.standard_normal((_RETAKES // 2, spread.shape[1]))
    shocks = np.vstack([shocks, -shocks]) @ np.linalg.inv(np.linalg.cholesky(shocks.T @ shocks / len(shocks))).T
    # Everyone shares the shocks, each turned one of several ways, so that their errors cancel in a group's mean.
    for turn, rotation in enumerate(np.linalg.qr(random.standard_normal((_ROTATIONS, *2 * spread.shape[1:]))).Q):
        spread[entries.person % _ROTATIONS == turn] @= rotation
    decided = ~np.isnan(expected)
    pool, start, size, own = _lottery_pools(fitted)
    strata = np.array([random.permutation(_RETAKES) + 0.5 for _ in entries.score_names]).T / _RETAKES
    offers = np.zeros(len(entries.person))
    for shock, quantiles in zip(shocks, strata, strict=True):
        context.check()
        margin = expected + spread @ shock
        margin[own] += pool[start + (quantiles[entries.score[own]] * size).astype(int)] - entries.value[own]
        cleared = np.flatnonzero(np.where(decided & (margin != 0), margin > 0, entries.clears))
        offers[cleared[np.diff(entries.person[cleared], prepend=-1) > 0]] += 1
    counts = np.zeros((len(study.rows), len(study.schools)))
    counts[entries.person, entries.assignment] = offers
    counts[:, 0] = _RETAKES - counts.sum(axis=1)
    return (counts / _RETAKES).astype(np.float32)


def _retake_margins(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each entry's expected distance from the cutoff in a retake, and its slopes on standard normal shocks: one for
    each measure's error, and one for each factor, for what the measures leave unknown of ability."""
    fit, entries = fitted.measurement, fitted.reading.applications
    evaluation, parameters, own = fit.evaluation, fit.evaluation.parameters, fit.measures.factor_of
    weights = np.zeros((len(entries.score_names), len(own)))
    for score, found in fitted.scores.items():
        weights[score] = found.weights
    weights, factors = weights[entries.score], np.eye(len(fit.measures.factors))
    luck = fit.likelihood.completed_measures(evaluation) - fit.likelihood.expected_measures(evaluation)
    sds = np.exp(parameters.log_sds[:, None] + parameters.slopes[:, None] * evaluation.abilities[own])
    roots = np.linalg.cholesky(evaluation.ability_covariances.transpose(2, 0, 1) + 1e-9 * factors)
    by_ability = np.einsum("ef,efg->eg", (weights * parameters.loadings) @ factors[own], roots[entries.person])
    expected = entries.running - (weights * luck.T[entries.person]).sum(axis=1)
    return expected, np.hstack([weights * sds.T[entries.person], by_ability])


def _lottery_pools(fitted: Fitted) -> tuple[Floats, Ints, Ints, Ints]:
    """Every lottery's numbers in order, end to end; and for the entries that use one, where theirs starts, its size,
    and their positions."""
    entries = fitted.reading.applications
    own = np.flatnonzero(np.array(entries.lotteries)[entries.score] & ~np.isnan(entries.value))
    sizes = np.bincount(entries.score[own], minlength=len(entries.lotteries))
    pool = entries.value[own][np.lexsort([entries.value[own], entries.score[own]])]
    return pool, (np.cumsum(sizes) - sizes)[entries.score[own]], sizes[entries.score[own]], own


def overlap(chances: np.ndarray, people: Ints, actual: Ints, *compared: Ints) -> Floats:
    """Each person's least chance among the compared assignments that they did not get."""
    return np.min([np.where(other == actual, 1, chances[people, other]) for other in compared], axis=0).astype(float)


def overlap_columns(chances: Floats) -> dict[str, float]:
    some = chances.round(6) if len(chances) else np.full(1, np.nan)
    return {
        "applicants": len(chances),
        "mean_probability": float(some.mean()),
        "median_probability": float(np.median(some)),
        "share_unsupported": float((some < SLIM_CHANCE).mean()) if len(chances) else np.nan,
    }


def support_table(frame: pd.DataFrame) -> Table:
    description = (
        "The chance that a person of the same abilities and covariates gets the assignment that is predicted for "
        f"them but was not theirs. Under {SLIM_CHANCE:.0%} counts as unsupported: only the model's straight lines "
        "speak for them."
    )
    return Table(frame, "Overlap behind each extrapolation", description, counts=("applicants",))


def support_frame(fitted: Fitted, chances: np.ndarray) -> pd.DataFrame:
    study, rows = fitted.study, []
    for comparison in (each for each in fitted.comparisons if each.model != PLACEBO):
        people = comparison.people
        own = overlap(chances, people, study.assignment[people], comparison.to, comparison.source)
        for group, members in named_groups(study, comparison):
            labels = {"model": comparison.model, "school": study.schools[comparison.assignment], "group": group}
            rows.append(labels | overlap_columns(own[members]))
    return pd.DataFrame(rows).astype({"school": "str"})


def weak_overlap(support: pd.DataFrame) -> Iterator[Notice]:
    sides = support[support["group"].isin(["below", "above", "not_offered", "offered"])]
    weak = sides[sides["share_unsupported"] > 0.5]
    if len(weak):
        worst = weak.iloc[int(weak["share_unsupported"].argmax())]
        school = "" if pd.isna(worst["school"]) else f" at '{worst['school']}'"
        message = (
            f"In {len(weak)} of {len(sides)} groups, most people had under a {SLIM_CHANCE:.0%} chance of the "
            f"assignment that is predicted for them; the worst is '{worst['group']}' under "
            f"'{worst['model']}'{school}. Those effects rest on outcomes being linear in ability, and their intervals "
            "do not allow for that being wrong. See the table 'support', and trust the curves most near the cutoff."
        )
        yield Notice("weak_overlap", message, about="effect")
