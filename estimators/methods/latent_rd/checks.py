"""Warnings about the outcome step: what could not be estimated, and where the assumptions strain."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of, number
from estimators.core.result import Estimate, Notice
from estimators.data.columns import is_yes_no
from estimators.methods.latent_rd.comparisons import MOST_LEFT_OUT, NEXT_BEST, PLACEBO
from estimators.methods.latent_rd.equations import OUTCOME
from estimators.methods.latent_rd.fitted import Fitted
from estimators.methods.latent_rd.outcome_model import (
    FEWEST_OF_AN_ANSWER,
    SPARE_OUTCOMES,
    OutcomeModel,
    rarer_answers,
)
from estimators.methods.latent_rd.study import Study
from estimators.methods.latent_rd.thin_covariates import borrowed_coefficients, rare_categories
from estimators.output.warnings import caution, note, serious
from estimators.stats.robust_sets import WEAK_F

# The three kinds of check share a 5% rate of false alarms, over all their outcomes, schools and groups.
FALSE_ALARMS = 0.05 / 3
# The share of an outcome's range by which a prediction may pass its end, beyond sampling error.
_OVERSHOOT = 0.02
# Leaving out the farthest tenth of normal draws would cut their spread by a fifth.
_MANY_FAILURES = 0.1
# With fewer of its rarer answer, a probit's 95% interval covers about 90% of the time in simulations.
_ENOUGH_OF_AN_ANSWER = 30
# A probit is close to a straight line between rates of 20% and 80%.
_NEAR_AN_END = 0.2
_REMEDY = (
    "Do not rely on the extrapolations. The score may affect outcomes directly, or outcomes may depend on an ability "
    "that the model lacks, or bend more than it allows. Try more measures, factors or covariates, and leave "
    "'outcome_model' and 'limits' at their defaults."
)


def require_an_extrapolation(fitted: Fitted) -> None:
    if not any(
        len(row.members) for model in fitted.models for row in model.averages.rows if row.comparison.model != PLACEBO
    ):
        reasons = [
            notice
            for model in fitted.models
            for notice in (*_unfitted(fitted.study, model), *_one_sided_answers(fitted.study, model))
        ]
        detail = reasons[0].message if reasons else "Nobody with an outcome has two assignments to compare."
        code = reasons[0].code if reasons else "too_few_outcomes"
        raise EstimationError(f"No effect can be estimated. {detail}", code=code)


def estimation_notices(fitted: Fitted, estimates: Sequence[Estimate]) -> Iterator[Notice]:
    study = fitted.study
    for model in fitted.models:
        yield from _unfitted(study, model)
        yield from _one_sided_answers(study, model)
        yield from _unsplit(fitted, model)
    if fitted.linear:
        for name, values in zip(study.outcome_names, study.outcomes, strict=True):
            yield from straight_yes_no(name, values, study.assignment)
    yield from borrowed_coefficients(fitted)
    yield from rare_categories(fitted)
    if empty := [row for row in estimates if row.n == 0]:
        message = f"Nobody with the outcome is in {_rows(empty)}, so those estimates are null."
        yield note("empty_group", message)
    stages = [row for row in estimates if row.term == "first_stage" and row.estimate is not None]
    if weak := [row for row in stages if (row.estimate or 0) ** 2 <= WEAK_F * (row.std_error or 0) ** 2]:
        message = (
            f"The offer hardly changes attendance in {_rows(weak)}. There the effect is a ratio with a denominator "
            "near zero, and its usual interval misleads. Read its 'robust_set', which the findings use, or the "
            "reduced form."
        )
        yield caution("weak_first_stage", message, about="effect")
    if backward := [row for row in stages if row.group == "all" and row not in weak and (row.estimate or 0) < 0]:
        message = (
            f"The offer lowers attendance in {_rows(backward)}. The effect takes it that an offer turns nobody away, "
            "so check which side is treated, and that the column of attendance is not reversed."
        )
        yield serious("negative_first_stage", message, about="effect", doubt="the offer lowers attendance")


def impossible_predictions(study: Study, curves: pd.DataFrame) -> Iterator[Notice]:
    """Lines that run past the ends of a bounded outcome are wrong. A probit never does."""
    for name, values in zip(study.outcome_names, study.outcomes, strict=True):
        bins = curves[(curves["variable"] == name) & (curves["model"] == NEXT_BEST)]
        if bins.empty:
            continue
        low, high, predicted = np.nanmin(values), np.nanmax(values), bins["extrapolated"].to_numpy()
        beyond = np.maximum(low - predicted, predicted - high) - 3 * bins["std_error"].fillna(0).to_numpy()
        if beyond.max() > _OVERSHOOT * (high - low):
            cure = (
                "Leave 'outcome_model' at its default, which gives a yes/no outcome a probit."
                if is_yes_no(values)
                else "Use an outcome with no floor or ceiling, or a yes/no one for reaching some level."
            )
            message = (
                f"For some applicants the model predicts a mean '{name}' of {number(predicted[beyond.argmax()])}, "
                "which is outside the range of that column. It cannot follow the model's lines, so its effects far "
                f"from the cutoff are wrong. {cure}"
            )
            yield serious(
                "prediction_out_of_range", message, doubt="the model predicts values that an outcome never takes"
            )


def straight_yes_no(name: str, values: Floats, assignment: Ints) -> Iterator[Notice]:
    """For an outcome that was fitted with straight lines. A rate flattens near 0 and 1, and the line fitted there
    carries that flatness to people for whom it does not hold."""
    present = ~np.isnan(values)
    if not is_yes_no(values) or len(np.unique(values[present])) < 2:
        return
    counts = np.bincount(assignment[present])
    rates = np.bincount(assignment[present], values[present])[counts > 0] / counts[counts > 0]
    message = (
        f"The yes/no outcome '{name}' is fitted with straight lines, which can miss by tens of percentage points "
        "where nearly all or nearly none of an assignment say yes. Run latent-rd with 'outcome_model' as 'curved', "
        "which gives it a probit."
    )
    if np.minimum(rates, 1 - rates).min() < _NEAR_AN_END:
        yield serious("linear_yes_no", message, doubt="straight lines are fitted to a rate that is near 0% or 100%")
    else:
        yield caution("linear_yes_no", message)


def failed_checks(estimates: Sequence[Estimate], checks: pd.DataFrame, replications: int) -> Iterator[Notice]:
    """§5.4's placebos, the comparison with the local estimates, and the running variable's own information."""
    placebos = [row for row in estimates if row.term == "placebo" and row.p_value is not None]
    ratios = [(row.estimate or 0) / (row.std_error or 1) for row in placebos]
    if (worst := _rejected(ratios, replications)) is not None:
        row = placebos[worst]
        message = (
            f"At a false cutoff, where the true effect is zero, the model finds an effect of {number(row.estimate)} "
            f"(standard error {number(row.std_error)}) in {_rows([row])}. {_REMEDY}"
        )
        yield serious("placebo_rejects", message, doubt="the model finds an effect at a placebo cutoff")
    findings = {
        "cutoff": (
            "disagrees_with_local_rd",
            "At the cutoff{at}, the jump in '{name}' differs from the model's by {size}",
            "the model disagrees with the local estimate at the cutoff",
        ),
        "running": (
            "running_predicts_outcome",
            "Given abilities and covariates, a standard deviation of the score still changes '{name}' by {size}",
            "the running variable predicts outcomes beyond ability",
        ),
    }
    for check, (code, finding, doubt) in findings.items():
        tested = checks[(checks["check"] == check) & checks["p_value"].notna()]
        if (worst := _rejected(list(tested["estimate"] / tested["std_error"]), replications)) is not None:
            found = tested.iloc[worst]
            at = "" if pd.isna(found["school"]) else f" of '{found['school']}'"
            size = f"{number(found['estimate'])} (standard error {number(found['std_error'])})"
            yield serious(code, f"{finding.format(at=at, name=found['variable'], size=size)}. {_REMEDY}", doubt=doubt)


def failed_replications(failures: int, asked: int) -> Iterator[Notice]:
    if failures:
        message = (
            f"{failures:,} of {count_of(asked, 'bootstrap replication')} failed to move toward a maximum and are left "
            "out, which may make standard errors too small. If they are more than a few, simplify the measurement "
            "model."
        )
        if failures > _MANY_FAILURES * asked:
            yield serious("bootstrap_failures", message, doubt="many bootstrap replications failed")
        else:
            yield caution("bootstrap_failures", message)


def _rejected(ratios: Sequence[float], replications: int) -> int | None:
    """The largest t ratio, if it passes Bonferroni's bound. A bootstrap error has its own degrees of freedom."""
    if not ratios:
        return None
    worst = int(np.argmax(np.abs(ratios)))
    return worst if 2 * stdtr(replications - 1, -abs(ratios[worst])) * len(ratios) < FALSE_ALARMS else None


def _rows(rows: Sequence[Estimate]) -> str:
    row = rows[0]
    school = f" at '{row.school}'" if row.school else " with no offer" if row.model is None else ""
    model = f" under '{row.model}'" if row.model else ""
    others = len({(each.variable, each.model, each.school, each.group) for each in rows}) - 1
    more = f", and {count_of(others, 'other group')}" if others else ""
    return f"the group '{row.group}'{school}{model} for '{row.variable}'{more}"


def _unfitted(study: Study, model: OutcomeModel) -> Iterator[Notice]:
    if len(model.people) and not model.columns[:, model.regressors].any():
        message = f"Outcome '{model.name}' is the same for everyone, so it has no estimates. Choose one that varies."
        yield caution("constant_outcome", message)
    elif len(short := np.flatnonzero(~model.estimable[: model.assignments])):
        counts = ", ".join(f"{model.counts[k]:,} with {study.describe(k)}" for k in short[:5])
        more = f" and {count_of(len(short) - 5, 'other assignment')}" if len(short) > 5 else ""
        message = (
            f"Too few people have '{model.name}' to fit its equation: {counts}{more}. An assignment needs "
            f"{SPARE_OUTCOMES} more than its coefficients. An estimate that needs that equation for over "
            f"{MOST_LEFT_OUT:.0%} of its people is null, and otherwise leaves them out. Pool more years, or use fewer "
            "covariates."
        )
        yield caution("too_few_outcomes", message)


def _one_sided_answers(study: Study, model: OutcomeModel) -> Iterator[Notice]:
    """Assignments in which nearly everyone gives the same answer, so that a probit has little to learn slopes from."""
    if model.probit is None:
        return
    own = slice(model.assignments)
    rarer = rarer_answers(model.columns[:, model.regressors + OUTCOME], model.bounds)[own]

    def places(assignments: Bools) -> str:
        found = np.flatnonzero(assignments).tolist()
        return ", ".join(map(study.describe, found[:5])) + (" and others" if len(found) > 5 else "")

    cure = "Pool more years, or use the score behind the yes or no."
    if (short := model.estimable[own] & ~model.portable[own]).any():
        message = (
            f"Among those with {places(short)}, fewer than {FEWEST_OF_AN_ANSWER} people differ from the rest in "
            f"'{model.name}'. That is too few to predict how others would fare there. An estimate that needs such a "
            f"prediction for over {MOST_LEFT_OUT:.0%} of its people is null, and otherwise leaves them out. {cure}"
        )
        yield caution("too_few_outcomes", message)
    if (thin := model.portable[own] & (rarer < _ENOUGH_OF_AN_ANSWER)).any():
        message = (
            f"Among those with {places(thin)}, fewer than {_ENOUGH_OF_AN_ANSWER} people differ from the rest in "
            f"'{model.name}'. How others would fare there is learnt from those few, so it is less sure than the "
            f"intervals say. {cure}"
        )
        yield caution("rare_answer", message, about="effect")


def _unsplit(fitted: Fitted, model: OutcomeModel) -> Iterator[Notice]:
    own, halves = model.estimable[: model.assignments], model.portable[model.assignments :].reshape(-1, 2)
    if fitted.spec.placebo and len(short := np.flatnonzero(own & ~halves.all(axis=1))):
        message = (
            f"There is no placebo for '{model.name}' with {', '.join(map(fitted.study.describe, short[:5]))}"
            f"{' and others' if len(short) > 5 else ''}: half of those people are too few to fit an equation"
            f"{', or too few of them give the rarer answer' if model.probit else ''}. The model goes unchecked there."
        )
        yield caution("placebo_not_estimable", message, about="placebo")
