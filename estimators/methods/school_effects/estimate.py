"""Fitting Table 1's models by two-stage least squares, each school's sharp sample, and the naive comparison."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy.special import chdtrc

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate, RobustSet
from estimators.data.columns import is_yes_no
from estimators.engines.admissions.market import pick, split_by
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.scores import DIGITS, is_uncertain
from estimators.engines.admissions.windows import in_window
from estimators.methods.school_effects.data import SectorData
from estimators.methods.school_effects.experiments import MODELS, Experiment, sharp_sample, uncontrolled
from estimators.methods.school_effects.warnings import MOST_TESTED_JOINTLY, TOLERABLE_BIAS
from estimators.output.effect_sizes import Yardstick
from estimators.stats.checks import CHECK_LEVEL
from estimators.stats.instrumental import FirstStage, TwoStageFit
from estimators.stats.least_squares import Design, ols, pooled_error
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import TOO_FEW_EVENTS, fewest_events, is_rare, smaller_side

# With more distinct lists than this, preferences are controlled for by whether the school is ranked first.
MOST_LISTS = 20


@dataclass(frozen=True)
class ModelFit:
    """One model for one outcome and group, with its effect first. That is null if there is a `failure`.

    `dropped` names the collinear covariates, and `first_stages` has a row for each of several instruments.
    `bias` is the bias toward least squares that comes of their number. `events` is the count of a two-valued
    outcome's rarer answer among those with an offer or those without, whichever has fewer. `singletons` counts the
    applicants whom the controls fit exactly, and who are not in the rows' `n`.
    """

    rows: list[Estimate]
    failure: EstimationError | None = None
    dropped: tuple[str, ...] = ()
    pooled: bool = False
    clusters: int | None = None
    first_stages: Sequence[tuple[str, int, float, float]] = ()
    bias: float = 0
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
    def is_biased(self) -> bool:
        """Whether there are so many instruments that the estimate leans toward least squares enough to matter."""
        return self.failure is None and abs(self.bias) > TOLERABLE_BIAS * (self.effect.std_error or math.inf)

    @property
    def has_few_events(self) -> bool:
        return self.failure is None and self.events is not None and self.events < TOO_FEW_EVENTS

    @property
    def lacks_first_stage(self) -> bool:
        return any(row.term == "first_stage" and row.estimate is None for row in self.rows)


def _not_fitted(terms: tuple[str, ...], failure: EstimationError, labels: dict[str, Any]) -> ModelFit:
    return ModelFit([Estimate(term=term, **labels) for term in terms], failure)


def fit_models(data: SectorData, risks: Sequence[OfferRisk], complete: Bools, context: Context) -> list[ModelFit]:
    """Fit every model for each outcome and group. `complete` marks those who have the covariates and a cluster."""
    tasks, fits = list(product(risks, data.groups)), []
    for position, (risk, group) in enumerate(tasks):
        step = context.part(position / len(tasks), (position + 1) / len(tasks))
        rows = complete & data.groups[group] & ~np.isnan(data.outcomes[risk.variable])
        fits += _fit_table_one(data, risk, rows, group, step.part(0, 0.7))
        if "sharp_sample" in data.models:
            fits += _fit_sharp_samples(data, risk, rows, group, step.part(0.7, 1))
    return fits


def _fit_table_one(data: SectorData, risk: OfferRisk, rows: Bools, group: str, context: Context) -> list[ModelFit]:
    """`rows` marks the group's applicants who have the outcome, the covariates and a cluster."""
    outcome, attends, fits = data.outcomes[risk.variable], data.attends, []
    asked = [model for model in MODELS if model in data.models]
    for position, model in enumerate(asked):
        context.progress(position / len(asked), "fitting the models")
        labels = {"variable": risk.variable, "model": model, "group": group}
        try:
            experiment = MODELS[model](data, risk, rows)
            who = experiment.who
            fits.append(_two_stage(data, experiment, outcome[who], attends[who], data.offered[who], labels, context))
        except EstimationError as failure:
            fits.append(_not_fitted(("effect", "first_stage"), failure, labels))
    if "ols" in data.models:
        fits.append(_naive(data, outcome, rows, {"variable": risk.variable, "model": "ols", "group": group}, context))
    return fits


def _fit_sharp_samples(data: SectorData, risk: OfferRisk, rows: Bools, group: str, context: Context) -> list[ModelFit]:
    """Fit each school on its own sharp sample: its offer against the next best (Rokkanen 2015, §5.1)."""
    market, cutoffs, qualification = data.market, risk.cutoffs, data.mechanism.qualification
    # In a lottery, those who reach a school have missed their MID, so the chance is that of the numbers left.
    chance = np.where(cutoffs.lottery, cutoffs.chance_once_refused(cutoffs.share).round(DIGITS), 0.5)
    compared = np.where(cutoffs.lottery, is_uncertain(chance), in_window(data.mechanism, risk.windows.edge))
    members = np.flatnonzero(compared & qualification.sharp & rows[market.choices.applicant])
    samples, sector, fits = split_by(members, market.choices.school), np.flatnonzero(data.sector), []
    few_lists = data.preferences.max() < MOST_LISTS
    preferences = data.preferences[market.choices.applicant] if few_lists else np.sign(market.choices.position)
    for position, school in enumerate(sector.tolist()):
        context.progress(position / len(sector), "fitting each school's sharp sample")
        labels = {"variable": risk.variable, "model": "sharp_sample", "school": market.intakes.names[school]}
        labels["group"] = group
        try:
            experiment = sharp_sample(data, risk, samples.get(school, members[:0]), chance, preferences)
            who = experiment.who
            outcome, attends = data.outcomes[risk.variable][who], (data.enrolled[who] == school).astype(float)
            fits.append(_two_stage(data, experiment, outcome, attends, experiment.instruments, labels, context))
        except EstimationError as failure:
            fits.append(_not_fitted(("effect", "first_stage", "reduced_form"), failure, labels))
    return fits


def _two_stage(
    data: SectorData,
    experiment: Experiment,
    outcome: Floats,
    attends: Floats,
    offered: Floats,
    labels: dict[str, Any],
    context: Context,
) -> ModelFit:
    """Fit one experiment by two-stage least squares. The arrays are the experiment's rows. `first_stage` is the effect
    of `offered`, which with an instrument for each school is their sum. A single school's fit has a `reduced_form` too,
    and `any_offer` an `offer_first_stage` if the real offers are known."""
    design = experiment.design(data, context)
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
    fit, strength, level = first.two_stage(outcome), first.effective_f, data.level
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
    real = data.market.real_offer
    if labels["model"] == "any_offer" and real is not None and data.mechanism.offer_known[experiment.who].all():
        really_offered = pick(data.sector, real[experiment.who], False).astype(float)
        rows.append(slope("offer_first_stage", really_offered, offered, design, level, labels))
    clusters = None if data.clusters is None else design.cluster_count
    stages = _first_stages(data, experiment, first) if labels["model"] == "school_offers" else ()
    return ModelFit(
        rows,
        failure,
        tuple(filter(None, design.dropped)),
        experiment.pooled,
        clusters,
        stages,
        many_instrument_bias(fit),
        fewest_events(outcome[used], offered[used] > 0),
        design.singletons,
        _yardstick(first, outcome, attends, is_yes_no(data.outcomes[labels["variable"]])),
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
    """Where offers cannot be told from having no effect on enrolment, a ratio is noise over noise."""
    if math.isinf(strength) or chdtrc(instruments, instruments * strength) <= CHECK_LEVEL:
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


def _first_stages(data: SectorData, experiment: Experiment, first: FirstStage) -> list[tuple[str, int, float, float]]:
    """Each school's name and number of offers, and the effect of its offer with the standard error."""
    assert experiment.schools is not None
    offers = (first.design.used @ experiment.instruments).astype(np.int64)
    names = data.market.school_text(experiment.schools)
    return list(zip(names, offers, first.coefficients, first.std_errors, strict=True))


def _naive(data: SectorData, outcome: Floats, rows: Bools, labels: dict[str, Any], context: Context) -> ModelFit:
    labels = labels | {"smallest_group": smaller_side(data.attends[rows])}
    try:
        design = uncontrolled(rows).design(data, context)
        labels["smallest_group"] = smaller_side(data.attends[rows][design.used])
        effect = slope("effect", outcome[rows], data.attends[rows], design, data.level, labels)
    except EstimationError as failure:
        return _not_fitted(("effect",), failure, labels)
    if effect.estimate is None:
        message = "Enrolment in the sector does not vary among applicants with the same controls. Check 'sector'."
        return ModelFit([effect], EstimationError(message, code="constant_treatment"))
    return ModelFit([effect], dropped=tuple(filter(None, design.dropped)), singletons=design.singletons)
