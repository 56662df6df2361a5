"""The effect of an offer by least squares, and of the treatment by 2SLS, within risk sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.intervals import inference
from estimators.core.method import Context
from estimators.core.result import Estimate, Table
from estimators.data.columns import is_yes_no
from estimators.methods.lottery_effects.data import LotteryStudy
from estimators.output.effect_sizes import Yardstick
from estimators.output.group_differences import group_differences
from estimators.stats.instrumental import FirstStage, TwoStageFit
from estimators.stats.least_squares import Design, ols, pooled_error
from estimators.stats.small_samples import fewest_events, is_rare, smaller_side

TREATMENT_TERMS = ("first_stage", "effect", "complier_mean_untreated")


@dataclass
class OutcomeFit:
    """One outcome in one group. `rows` has every term, null where a `failure` came first.

    `influence` is each cluster's part in the error of the last effect, `effect` or else `itt`, by its code.
    `first_stages` has each offer's name, count, coefficient and error. `events` is as in `fewest_events`.
    """

    variable: str
    group: str
    rows: dict[str, Estimate]
    yardsticks: dict[str, Yardstick] = field(default_factory=dict)
    failure: EstimationError | None = None
    influence: pd.Series | None = None
    degrees_of_freedom: float = math.inf
    first_stages: list[tuple[str, int, float, float]] = field(default_factory=list)
    dropped: tuple[str, ...] = ()
    events: int | None = None
    singletons: int = 0

    @property
    def lead(self) -> Estimate:
        return self.rows.get("effect", self.rows["itt"])


@dataclass(frozen=True)
class Comparison:
    """Some students, `who`, and the design that compares them within their risk sets."""

    who: Ints
    design: Design
    won: Floats
    level: float

    @classmethod
    def of(cls, study: LotteryStudy, who: Ints, context: Context, *, covariates: bool = False) -> "Comparison":
        if not len(who):
            raise EstimationError(
                "No risk set has both a winner and a loser with the columns needed. Check that the outcome and the "
                "treatment are filled in for losers too, or merge small groups.",
                code="no_contested_lottery",
            )
        controls, cluster = study.covariates.filled(who) if covariates else None, study.applicants.cluster
        design = Design(
            len(who),
            controls=[controls.values] if controls else [],
            names=controls.names if controls else [],
            absorb=[study.applicants.lottery[who]],
            clusters=None if cluster is None else cluster[who],
            check=context.check,
        )
        return cls(who, design, study.offers[who, 0], study.level)

    def row(self, term: str, estimate: float, std_error: float, **labels: Any) -> Estimate:
        found = inference(float(estimate), float(std_error), self.level, self.design.degrees_of_freedom(1))
        counts: dict[str, Any] = {"n": self.design.n, "smallest_group": smaller_side(self.won[self.design.used])}
        return Estimate(term=term, estimate=float(estimate), level=self.level, **counts | found | labels)

    def effect_of_offer(self, term: str, values: Floats, **labels: Any) -> tuple[Estimate, Floats]:
        """The coefficient on `won`, and each cluster's influence on it."""
        fit = ols(values, self.won, self.design)
        if not fit.kept[0]:
            raise EstimationError(
                "The risk sets and covariates tell who won, so nothing is left to compare. Leave out any covariate "
                "that follows from the offer, or that only winners have.",
                code="no_variation_in_offers",
            )
        error = fit.std_errors[0]
        if is_rare(values, self.won):
            error = max(error, pooled_error(fit.residuals, self.design.residuals(self.won), self.design))
        return self.row(term, fit.coefficients[0], error, **labels), fit.influence[:, 0]

    def losers_mean(self, values: Floats) -> float:
        """The losers' mean, with the weights that the coefficient on `won` gives them."""
        weights = self.design.residuals(self.won) * (1 - self.won)
        return float(weights @ values / weights.sum())


def fit_outcomes(study: LotteryStudy, context: Context) -> list[OutcomeFit]:
    """Fit each outcome in each group, the whole sample's first. Fails if no outcome can be compared at all."""
    tasks, fits = list(product(study.groups, study.outcomes)), []
    terms = ("itt", *(() if study.treatment is None else TREATMENT_TERMS))
    for done, (group, variable) in enumerate(tasks):
        context.progress(done / len(tasks), "estimating the effects")
        fit = OutcomeFit(variable, group, {term: Estimate(term=term, variable=variable, group=group) for term in terms})
        try:
            _fit(study, fit, context)
        except EstimationError as failure:
            fit.failure = failure
        fits.append(fit)
    if all(fit.rows["itt"].estimate is None for fit in fits) and (first := fits[0].failure):
        raise EstimationError(f"Nothing can be estimated for '{fits[0].variable}'. {first.detail}", code=first.code)
    return fits


def _fit(study: LotteryStudy, fit: OutcomeFit, context: Context) -> None:
    whole = study.outcomes[fit.variable]
    who = study.compared(study.groups[fit.group] & ~np.isnan(whole))
    comparison, outcome = Comparison.of(study, who, context, covariates=True), whole[who]
    if np.ptp(outcome) == 0:
        raise EstimationError("The outcome is the same for everyone compared. Check it.", code="constant_outcome")
    labels = {"variable": fit.variable, "group": fit.group}
    fit.rows["itt"], influence = comparison.effect_of_offer("itt", outcome, **labels)
    won = comparison.won > 0
    mean = _if_possible(comparison.losers_mean(outcome), outcome)
    fit.yardsticks["itt"] = Yardstick.of(outcome[won], outcome[~won], comparison_mean=mean, yes_no=is_yes_no(whole))
    fit.dropped, fit.events = tuple(filter(None, comparison.design.dropped)), fewest_events(outcome, won)
    fit.degrees_of_freedom, fit.singletons = comparison.design.degrees_of_freedom(1), comparison.design.singletons
    if study.treatment is not None:
        influence = _add_treatment(study, comparison, outcome, study.treatment[who], fit).influence
    if study.applicants.cluster is not None:
        fit.influence = pd.Series(influence, index=np.unique(study.applicants.cluster[who]))


def _add_treatment(
    study: LotteryStudy, comparison: Comparison, outcome: Floats, treatment: Floats, fit: OutcomeFit
) -> TwoStageFit:
    design, offers = comparison.design, study.offers[comparison.who]
    labels: dict[str, Any] = {"variable": fit.variable, "group": fit.group}
    fit.rows["first_stage"], _ = comparison.effect_of_offer("first_stage", treatment, **labels)
    first = FirstStage(treatment, offers, design)
    counts = (design.used @ offers).astype(int).tolist()
    fit.first_stages = list(zip(study.offer_names, counts, first.coefficients, first.std_errors, strict=True))

    second = first.two_stage(outcome)
    rare = is_rare(outcome, comparison.won)
    error = max(second.std_error, pooled_error(second.residuals, first.fitted, design) if rare else 0)
    fit.rows["effect"] = comparison.row("effect", second.estimate, error, **_as_ratio(second, study.level), **labels)

    # The effect of going untreated on Y(1 - D) is the compliers' untreated mean (Abadie 2002).
    untreated, mean = (treatment == 0).astype(float), None
    try:
        without = FirstStage(untreated, offers, design).two_stage(outcome * untreated)
    except EstimationError:
        pass  # No offer moves anyone to or from a dose of zero, so the row stays null.
    else:
        fewest = min(int(untreated.sum()), fit.rows["effect"].smallest_group or 0)
        others = _as_ratio(without, study.level) | labels | {"smallest_group": fewest, "p_value": None}
        term = "complier_mean_untreated"
        fit.rows[term] = comparison.row(term, without.estimate, without.std_error, **others)
        mean = _if_possible(without.estimate, outcome)
    fit.yardsticks["effect"] = replace(fit.yardsticks["itt"], comparison_mean=mean)
    return second


def _as_ratio(fit: TwoStageFit, level: float) -> dict[str, Any]:
    return {"first_stage_f": fit.first_stage.effective_f, "robust_set": fit.robust_set(level)}


def _if_possible(mean: float, outcome: Floats) -> float | None:
    """A weighted mean can leave the outcome's range by chance, and is then nobody's mean."""
    return mean if outcome.min() <= mean <= outcome.max() else None


def compare_groups(fits: Sequence[OutcomeFit], level: float) -> Table:
    """Test the differences in `effect`, or else in `itt`. Groups that share a cluster are correlated through it."""
    by_labels = {(fit.variable, fit.group): fit for fit in fits}

    def fit_of(row: Estimate) -> OutcomeFit:
        return by_labels[str(row.variable), row.group]

    def covariance(first: Estimate, second: Estimate) -> float:
        one, other = fit_of(first).influence, fit_of(second).influence
        return 0.0 if one is None or other is None else float((one * other).sum())

    return group_differences([fit.lead for fit in fits], level, covariance, lambda row: fit_of(row).degrees_of_freedom)
