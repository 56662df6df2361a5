"""Table 1: two-stage least squares under each set of controls, and the naive comparison beside it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate, RobustSet
from estimators.data.columns import is_yes_no
from estimators.engines.admissions.market import pick
from estimators.methods.school_effects.data import Risk, Study
from estimators.methods.school_effects.experiments import MODELS, Experiment, uncontrolled
from estimators.methods.school_effects.rare import fewest_events, is_rare, pooled_error, smaller_side
from estimators.output.effect_sizes import Yardstick
from estimators.stats.instrumental import FirstStage, TwoStageFit
from estimators.stats.least_squares import Design, ols
from estimators.stats.robust_sets import WEAK_F

# Where offers cannot be told from having no effect on enrolment at this size of test, a ratio is noise over noise.
FIRST_STAGE_TEST = 0.05
# With more instruments than this, the Anderson-Rubin set tests their sum.
MOST_TESTED_JOINTLY = 50
# A bias of 0.4 standard errors takes 95% coverage down to 93%, and Nagar's formula can fall a quarter short.
TOLERABLE_BIAS = 0.3


@dataclass(frozen=True)
class Fitted:
    """One model for one outcome and group, with its effect first. That is null if there is a `failure`.

    `dropped` names the collinear covariates, and `first_stages` has a row for each of several instruments.
    `lean` is the bias toward least squares that comes of their number. `events` is the count of a two-valued
    outcome's rarer answer among those with an offer or those without, whichever has fewer. `singletons` counts the
    applicants whom the controls fit exactly, and who are not in the rows' `n`.
    """

    rows: list[Estimate]
    failure: EstimationError | None = None
    dropped: tuple[str, ...] = ()
    pooled: bool = False
    clusters: int | None = None
    first_stages: pd.DataFrame | None = field(default=None, repr=False)
    lean: float = 0
    events: int | None = None
    singletons: int = 0
    yardstick: Yardstick = field(default_factory=Yardstick)

    @property
    def effect(self) -> Estimate:
        return self.rows[0]

    @property
    def is_overall(self) -> bool:
        """Whether it is of the whole sector and the whole sample."""
        return self.effect.group == "all" and self.effect.school is None

    @property
    def is_weak(self) -> bool:
        strength = self.effect.first_stage_f
        return self.failure is None and strength is not None and strength < WEAK_F

    @property
    def leans(self) -> bool:
        """Whether there are so many instruments that the estimate leans toward least squares enough to matter."""
        return self.failure is None and abs(self.lean) > TOLERABLE_BIAS * (self.effect.std_error or math.inf)

    @property
    def lacks_first_stage(self) -> bool:
        return any(row.term == "first_stage" and row.estimate is None for row in self.rows)


def not_fitted(terms: tuple[str, ...], failure: EstimationError, labels: dict[str, Any]) -> Fitted:
    return Fitted([Estimate(term=term, **labels) for term in terms], failure)


def fit_table_one(study: Study, risk: Risk, rows: Bools, group: str, context: Context) -> list[Fitted]:
    """`rows` marks the group's applicants who have the outcome, the covariates and a cluster."""
    outcome, attends, fits = study.outcomes[risk.variable], study.attends, []
    asked = [model for model in MODELS if model in study.models]
    for position, model in enumerate(asked):
        context.progress(position / len(asked), "fitting the models")
        labels = {"variable": risk.variable, "model": model, "group": group}
        try:
            experiment = MODELS[model](study, risk, rows)
            who = experiment.who
            fits.append(two_stage(study, experiment, outcome[who], attends[who], study.offered[who], labels, context))
        except EstimationError as failure:
            fits.append(not_fitted(("effect", "first_stage"), failure, labels))
    if "ols" in study.models:
        fits.append(_naive(study, outcome, rows, {"variable": risk.variable, "model": "ols", "group": group}, context))
    return fits


def two_stage(
    study: Study,
    experiment: Experiment,
    outcome: Floats,
    attends: Floats,
    offered: Floats,
    labels: dict[str, Any],
    context: Context,
) -> Fitted:
    """The arrays are the experiment's rows. `first_stage` is the effect of `offered`, which with an instrument for
    each school is their sum. A single school's fit has a `reduced_form` too, and `any_offer` an `offer_first_stage`
    if the real offers are known."""
    design = experiment.design(study, context)
    used = design.used
    if np.ptp(attends) == 0:
        raise EstimationError(
            f"{'Every' if attends[0] else 'No'} applicant at risk is enrolled in the schools studied, so offers "
            "change nothing and there is no first stage. Check 'enrolled', and list in 'sector' only the schools "
            "whose effect is wanted.",
            code="no_first_stage",
        )
    if np.ptp(outcome) == 0:
        raise EstimationError(
            "The outcome is the same for every applicant at risk, so there is nothing to explain. Check its column.",
            code="constant_outcome",
        )
    labels = labels | {"smallest_group": smaller_side(offered[used])}
    first = FirstStage(attends, experiment.instruments, design)
    fit, strength, level = first.two_stage(outcome), first.effective_f, study.level
    ratio = {
        "n": design.n,
        "first_stage_f": strength,
        "robust_set": _robust_set(fit, outcome, attends, offered, level),
        **labels,
    }
    failure = _no_first_stage(strength, first.count)
    rare = is_rare(outcome[used], offered[used])
    error = max(fit.std_error, pooled_error(fit.residuals, first.fitted, design) if rare else 0)
    effect = Estimate.normal("effect", fit.estimate, error, level, **ratio)
    rows = [Estimate(term="effect", level=level, **ratio) if failure else effect]
    if experiment.schools is None:
        error = first.std_errors[0]
        rows.append(Estimate.normal("first_stage", first.coefficients[0], error, level, n=design.n, **labels))
    else:
        rows.append(slope("first_stage", attends, offered, design, level, labels))
    if "school" in labels:
        rows.append(slope("reduced_form", outcome, offered, design, level, labels))
    real = study.market.real_offer
    if labels["model"] == "any_offer" and real is not None and study.mechanism.offer_known[experiment.who].all():
        really_offered = pick(study.sector, real[experiment.who], False).astype(float)
        rows.append(slope("offer_first_stage", really_offered, offered, design, level, labels))
    clusters = None if study.clusters is None else design.cluster_count
    stages = _first_stages(study, experiment, first) if labels["model"] == "school_offers" else None
    return Fitted(
        rows,
        failure,
        tuple(filter(None, design.dropped)),
        experiment.pooled,
        clusters,
        stages,
        many_instrument_bias(fit),
        fewest_events(outcome[used], offered[used] > 0),
        design.singletons,
        _yardstick(first, outcome, attends, is_yes_no(study.outcomes[labels["variable"]])),
    )


def _yardstick(first: FirstStage, outcome: Floats, attends: Floats, yes_no: bool) -> Yardstick:
    """The compliers' untreated mean is the effect of not attending on Y(1 - D) (Abadie 2002). It is left out where
    noise takes it beyond the outcome's range."""
    used = first.design.used
    mean = -first.two_stage(outcome * (1 - attends)).estimate
    return Yardstick.of(
        outcome[used & (attends > 0)],
        outcome[used & (attends == 0)],
        comparison_mean=mean if outcome.min() <= mean <= outcome.max() else None,
        yes_no=yes_no,
    )


def slope(
    term: str, values: Floats, regressor: Floats, design: Design, level: float, labels: dict[str, Any]
) -> Estimate:
    """One regressor's coefficient, which is null if the design leaves it no variation."""
    fit = ols(values, regressor, design)
    if not fit.kept[0]:
        return Estimate(term=term, n=design.n, **labels)
    return Estimate.normal(term, fit.coefficients[0], fit.std_errors[0], level, n=design.n, **labels)


def _robust_set(fit: TwoStageFit, outcome: Floats, attends: Floats, offered: Floats, level: float) -> RobustSet:
    """A joint test of hundreds of offers is slow and rejects almost nothing, and their sum is an instrument too."""
    if fit.first_stage.count > MOST_TESTED_JOINTLY:
        # Where only moves between the sector's schools vary, the sum has no first stage.
        with suppress(EstimationError):
            fit = FirstStage(attends, offered, fit.first_stage.design).two_stage(outcome)
    return fit.robust_set(level)


def _no_first_stage(strength: float, instruments: int) -> EstimationError | None:
    if math.isinf(strength) or chdtrc(instruments, instruments * strength) <= FIRST_STAGE_TEST:
        return None
    return EstimationError(
        "Offers make no detectable difference to enrolment, so there is no first stage to divide by. Check "
        "'enrolled', 'sector' and 'higher_is_better'; if they are right, more applicants are needed.",
        code="no_first_stage",
    )


def many_instrument_bias(fit: TwoStageFit) -> float:
    """Nagar's (1959) bias of 2SLS with K instruments: (K - 2) / K times the slope of e on v, over F.

    The effective F allows for take-up varying mostly among those with an offer, who also have the most leverage.
    """
    first = fit.first_stage
    if first.count <= 2 or math.isinf(first.effective_f):
        return 0.0
    weighted = first.design.weights * first.residuals
    selection = (weighted @ fit.residuals) / (weighted @ first.residuals)
    return float((first.count - 2) / first.count * selection / first.effective_f)


def _first_stages(study: Study, experiment: Experiment, first: FirstStage) -> pd.DataFrame:
    assert experiment.schools is not None
    return pd.DataFrame(
        {
            "school": study.market.school_text(experiment.schools),
            "offers": (first.design.used @ experiment.instruments).astype(np.int64),
            "estimate": first.coefficients,
            "std_error": first.std_errors,
        }
    )


def _naive(study: Study, outcome: Floats, rows: Bools, labels: dict[str, Any], context: Context) -> Fitted:
    labels = labels | {"smallest_group": smaller_side(study.attends[rows])}
    try:
        design = uncontrolled(rows).design(study, context)
        labels["smallest_group"] = smaller_side(study.attends[rows][design.used])
        effect = slope("effect", outcome[rows], study.attends[rows], design, study.level, labels)
    except EstimationError as failure:
        return not_fitted(("effect",), failure, labels)
    if effect.estimate is None:
        message = "Enrolment in the sector does not vary among applicants with the same controls. Check 'sector'."
        return Fitted([effect], EstimationError(message, code="constant_treatment"))
    return Fitted([effect], dropped=tuple(filter(None, design.dropped)), singletons=design.singletons)
