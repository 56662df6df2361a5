"""Checks of the outcome step: what could not be estimated, and where the assumptions strain."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.intervals import two_sided_p
from estimators.core.phrasing import count_of, listing, number, percent
from estimators.core.result import Estimate, Notice, Table
from estimators.data.columns import is_yes_no
from estimators.engines.factor_model.diagnostics import measurement_diagnostics, measurement_warnings
from estimators.methods.latent_rd import warnings
from estimators.methods.latent_rd.bootstrap import BootstrapRun
from estimators.methods.latent_rd.comparisons import NEXT_BEST, PLACEBO
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.equations import OUTCOME, varying
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.outcome_model import OutcomeModel, rarer_answers
from estimators.methods.latent_rd.scores import ScoreFit
from estimators.stats.checks import bonferroni, fails
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import RARE_EVENTS

# The share of an outcome's range by which a prediction may pass its end, beyond sampling error.
_OVERSHOOT = 0.02
# The placebo, cutoff and running-variable checks share one level, over all their outcomes, schools and groups.
_KINDS_OF_CHECK = 3


def require_an_extrapolation(fitted: LatentRdFit) -> None:
    """Fail the job, with the first reason found, if no effect away from a cutoff can be estimated."""
    if not any(
        len(row.members) for model in fitted.models for row in model.averages.rows if row.comparison.model != PLACEBO
    ):
        reasons = [
            notice
            for model in fitted.models
            for notice in (*_unfitted(fitted.data, model), *_one_sided_answers(fitted.data, model))
        ]
        detail = reasons[0].message if reasons else "Nobody with an outcome has two assignments to compare."
        code = reasons[0].code if reasons else "too_few_outcomes"
        raise EstimationError(f"No effect can be estimated. {detail}", code=code)


def model_diagnostics(fitted: LatentRdFit, run: BootstrapRun) -> dict[str, Any]:
    """The result's diagnostics."""
    return measurement_diagnostics(fitted.measurement) | {
        "outcome_model": "linear" if fitted.linear else "curved",
        "bootstrap_replications": run.asked,
        "bootstrap_failures": run.failures,
        "running_r_squared": min((score.explained for score in fitted.scores.values()), default=None),
    }


def model_warnings(
    fitted: LatentRdFit, run: BootstrapRun, estimates: Sequence[Estimate], tables: Mapping[str, Table]
) -> Iterator[Notice]:
    """The warnings about both fitted steps, from the estimates and the tables `checks`, `curves` and `support`."""
    data = fitted.data
    yield from measurement_warnings(fitted.measurement)
    yield from _undetermined_scores(fitted.scores.values())
    yield from _failed_checks(estimates, tables["checks"].frame, len(run.succeeded))
    yield from _impossible_predictions(data, tables["curves"].frame)
    yield from _weak_overlap(tables["support"].frame)
    if run.failures:
        asked, many = count_of(run.asked, "bootstrap replication"), run.failures > warnings.MANY_FAILURES * run.asked
        yield warnings.BOOTSTRAP_FAILURES(failures=run.failures, replications=asked, serious=many)
    if fitted.measurement.converged:
        yield from few_replications(len(run.succeeded))
    for model in fitted.models:
        yield from _unfitted(data, model)
        yield from _one_sided_answers(data, model)
        yield from _unsplit(fitted, model)
    if fitted.linear:
        for name, values in zip(data.outcome_names, data.outcomes, strict=True):
            yield from straight_yes_no(name, values, data.assignment)
    yield from _borrowed_coefficients(fitted)
    yield from _rare_categories(fitted)
    if empty := [row for row in estimates if row.n == 0]:
        yield warnings.EMPTY_GROUP(groups=_name_groups(empty))
    yield from _doubtful_first_stages(estimates)


def few_replications(count: int) -> Iterator[Notice]:
    """Warn if standard errors rest on too few replications, or on none."""
    if count < 2:
        yield warnings.NO_STANDARD_ERRORS()
    elif count < warnings.ENOUGH_REPLICATIONS:
        yield warnings.FEW_REPLICATIONS(count=count, serious=count < warnings.FEWEST_REPLICATIONS)


def straight_yes_no(name: str, values: Floats, assignment: Ints) -> Iterator[Notice]:
    """Warn if an outcome that was fitted with straight lines is yes or no. A rate flattens near 0 and 1, and the line
    fitted there carries that flatness to people for whom it does not hold."""
    present = ~np.isnan(values)
    if not is_yes_no(values) or len(np.unique(values[present])) < 2:
        return
    counts = np.bincount(assignment[present])
    rates = np.bincount(assignment[present], values[present])[counts > 0] / counts[counts > 0]
    yield warnings.LINEAR_YES_NO(outcome=name, serious=np.minimum(rates, 1 - rates).min() < warnings.NEAR_AN_END)


def _undetermined_scores(scores: Iterable[ScoreFit]) -> Iterator[Notice]:
    if loose := sorted((score for score in scores if score.explained < warnings.DETERMINED), key=lambda s: s.explained):
        shares = ", ".join(f"{percent(score.explained)} of the variance of {score.name}" for score in loose[:5])
        yield warnings.RUNNING_NOT_DETERMINED(shares=shares)


def _doubtful_first_stages(estimates: Sequence[Estimate]) -> Iterator[Notice]:
    stages = [row for row in estimates if row.term == "first_stage" and row.estimate is not None]
    if weak := [row for row in stages if (row.estimate or 0) ** 2 <= WEAK_F * (row.std_error or 0) ** 2]:
        yield warnings.WEAK_FIRST_STAGE(groups=_name_groups(weak))
    if backward := [row for row in stages if row.group == "all" and row not in weak and (row.estimate or 0) < 0]:
        yield warnings.NEGATIVE_FIRST_STAGE(groups=_name_groups(backward))


def _weak_overlap(support: pd.DataFrame) -> Iterator[Notice]:
    """Those far from a cutoff never have much chance of crossing it. The warning is for a side on which hardly anyone
    has, so that no noise in the score tests the model there."""
    sides = support[(support["model"] == NEXT_BEST) & support["group"].isin(["below", "above"])]
    weak = sides[sides["share_unsupported"] > warnings.MOSTLY_UNSUPPORTED]
    if len(weak):
        worst = weak.iloc[int(weak["share_unsupported"].argmax())]
        school = "" if pd.isna(worst["school"]) else f" of '{worst['school']}'"
        others = f" It is the worst of {len(weak)} such sides, out of {len(sides)}." if len(weak) > 1 else ""
        share = percent(worst["share_unsupported"], 0)
        yield warnings.WEAK_OVERLAP(side=worst["group"], school=school, share=share, others=others)


def _impossible_predictions(data: LatentRdData, curves: pd.DataFrame) -> Iterator[Notice]:
    """Lines that run past the ends of a bounded outcome are wrong. A probit never does."""
    for name, values in zip(data.outcome_names, data.outcomes, strict=True):
        bins = curves[(curves["variable"] == name) & (curves["model"] == NEXT_BEST)]
        if bins.empty:
            continue
        low, high, predicted = np.nanmin(values), np.nanmax(values), bins["extrapolated"].to_numpy()
        beyond = np.maximum(low - predicted, predicted - high) - 3 * bins["std_error"].fillna(0).to_numpy()
        if beyond.max() > _OVERSHOOT * (high - low):
            kind = warnings.RATE_OUT_OF_RANGE if is_yes_no(values) else warnings.PREDICTION_OUT_OF_RANGE
            yield kind(outcome=name, prediction=number(predicted[beyond.argmax()]))


def _failed_checks(estimates: Sequence[Estimate], checks: pd.DataFrame, replications: int) -> Iterator[Notice]:
    """§5.4's placebos, the comparison with the local estimates, and the running variable's own information."""
    placebos = [row for row in estimates if row.term == "placebo" and row.p_value is not None]
    ratios = [(row.estimate or 0) / (row.std_error or 1) for row in placebos]
    if (worst := _rejected(ratios, replications)) is not None:
        row = placebos[worst]
        yield warnings.PLACEBO_REJECTS(
            estimate=number(row.estimate), error=number(row.std_error), groups=_name_groups([row])
        )
    for check, kind in (("cutoff", warnings.DISAGREES_WITH_LOCAL_RD), ("running", warnings.RUNNING_PREDICTS_OUTCOME)):
        tested = checks[(checks["check"] == check) & checks["p_value"].notna()]
        if (worst := _rejected(list(tested["estimate"] / tested["std_error"]), replications)) is not None:
            found = tested.iloc[worst]
            at = "" if pd.isna(found["school"]) else f" of '{found['school']}'"
            estimate, error = number(found["estimate"]), number(found["std_error"])
            yield kind(school=at, outcome=found["variable"], estimate=estimate, error=error)


def _rejected(ratios: Sequence[float], replications: int) -> int | None:
    """The largest t ratio, if it passes Bonferroni's bound. A bootstrap error has its own degrees of freedom."""
    if not ratios:
        return None
    worst = int(np.argmax(np.abs(ratios)))
    p_value = two_sided_p(ratios[worst], replications - 1)
    return worst if fails(bonferroni(p_value, _KINDS_OF_CHECK * len(ratios))) else None


def _unfitted(data: LatentRdData, model: OutcomeModel) -> Iterator[Notice]:
    if len(model.people) and not model.columns[:, model.regressors].any():
        yield warnings.CONSTANT_OUTCOME(outcome=model.name)
    elif len(short := np.flatnonzero(~model.estimable[: model.assignments])):
        counts = ", ".join(f"{model.counts[k]:,} with {data.describe(k)}" for k in short[:5])
        more = f" and {count_of(len(short) - 5, 'other assignment')}" if len(short) > 5 else ""
        yield warnings.TOO_FEW_OUTCOMES(outcome=model.name, counts=counts + more)


def _one_sided_answers(data: LatentRdData, model: OutcomeModel) -> Iterator[Notice]:
    """Assignments in which nearly everyone gives the same answer, so that a probit has little to learn slopes from."""
    if model.probit is None:
        return
    own = slice(model.assignments)
    rarer = rarer_answers(model.columns[:, model.regressors + OUTCOME], model.bounds)[own]
    if (short := model.estimable[own] & ~model.portable[own]).any():
        yield warnings.TOO_FEW_OF_AN_ANSWER(assignments=_name_assignments(data, short), outcome=model.name)
    if (thin := model.portable[own] & (rarer < RARE_EVENTS)).any():
        yield warnings.RARE_ANSWER(assignments=_name_assignments(data, thin), outcome=model.name)


def _unsplit(fitted: LatentRdFit, model: OutcomeModel) -> Iterator[Notice]:
    own, halves = model.estimable[: model.assignments], model.portable[model.assignments :].reshape(-1, 2)
    if fitted.spec.placebo and (short := own & ~halves.all(axis=1)).any():
        answers = ", or too few of them give the rarer answer" if model.probit else ""
        assignments = _name_assignments(fitted.data, short)
        yield warnings.PLACEBO_NOT_ESTIMABLE(outcome=model.name, assignments=assignments, or_answers=answers)


def _constant_covariates(fitted: LatentRdFit) -> tuple[Bools, Bools]:
    """Where (assignment, covariate) a covariate that varies overall does not vary; and those that vary within none."""
    data, abilities = fitted.data, fitted.abilities
    constant = np.zeros((len(data.schools), len(data.covariate_names)), dtype=bool)
    everywhere = np.zeros(len(data.covariate_names), dtype=bool)
    for model in fitted.models:
        estimable = model.estimable[: model.assignments]
        if estimable.any():
            products = model.full_sample.products.sum(axis=1)[estimable]
            varies = varying(np.concatenate([products, products.sum(axis=0, keepdims=True)]))
            varies = varies[:, len(abilities) : model.regressors - 1]
            constant[estimable] |= ~varies[:-1] & varies[-1]
            everywhere |= ~varies[:-1].any(axis=0) & varies[-1]
    return constant, everywhere


def _borrowed_coefficients(fitted: LatentRdFit) -> Iterator[Notice]:
    data, (constant, repeats) = fitted.data, _constant_covariates(fitted)
    names = np.array(data.covariate_names, dtype=object)
    repeats[: data.controls] = False
    constant &= ~repeats
    if repeats.any():
        yield warnings.COVARIATE_FOLLOWS_ASSIGNMENT(covariates=listing(names[repeats]))
    if constant[0].any():
        yield warnings.COVARIATE_CONSTANT_WITH_NO_OFFER(
            no_offer=data.describe(0), covariates=listing(names[constant[0]])
        )
    constant[0] = False
    if constant.any():
        yield warnings.COVARIATE_CONSTANT_WITH_AN_OFFER(
            places=_name_covariates(data, constant), no_offer=data.describe(0)
        )


def _rare_categories(fitted: LatentRdFit) -> Iterator[Notice]:
    data, covariates = fitted.data, fitted.data.covariates
    indicators = np.flatnonzero(((covariates == 0) | (covariates == 1)).all(axis=0))
    rare = np.zeros((len(data.schools), len(data.covariate_names)), dtype=bool)
    for model in fitted.models:
        members = covariates[np.ix_(model.people, indicators)]
        members = members != (2 * members.sum(axis=0) > len(members))
        for assignment in np.flatnonzero(model.estimable[: model.assignments]).tolist():
            inside = members[data.assignment[model.people] == assignment].sum(axis=0)
            few = (inside > 0) & (inside < warnings.FEW_IN_A_CATEGORY)
            rare[assignment, indicators] |= few & (members.sum(axis=0) >= inside + warnings.FEW_IN_A_CATEGORY)
    if rare.any():
        yield warnings.COVARIATE_RARE_IN_ASSIGNMENT(places=_name_covariates(data, rare))


def _name_groups(rows: Sequence[Estimate]) -> str:
    row = rows[0]
    school = f" at '{row.school}'" if row.school else " with no offer" if row.model is None else ""
    model = f" under '{row.model}'" if row.model else ""
    others = len({(each.variable, each.model, each.school, each.group) for each in rows}) - 1
    more = f", and {count_of(others, 'other group')}" if others else ""
    return f"the group '{row.group}'{school}{model} for '{row.variable}'{more}"


def _name_assignments(data: LatentRdData, marked: Bools) -> str:
    return warnings.first_five([data.describe(k) for k in np.flatnonzero(marked).tolist()])


def _name_covariates(data: LatentRdData, marked: Bools) -> str:
    """`marked` is (assignment, covariate)."""
    names = np.array(data.covariate_names, dtype=object)
    places = [f"{listing(names[own], 3)} with {data.describe(k)}" for k, own in enumerate(marked) if own.any()]
    return warnings.first_five(places, "; ", "; and more")
