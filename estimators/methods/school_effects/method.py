"""`school-effects`: offers as instruments for enrolment, given each applicant's local chance of an offer."""

from typing import Any

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample, SampleStep
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.offer_risk import OfferRisk, assess_risk
from estimators.engines.admissions.scores import is_uncertain
from estimators.engines.admissions.simulate import EXAM_ADMISSIONS, exam_district
from estimators.methods.school_effects.data import SectorData, read_sector_data, under_simulated_scores
from estimators.methods.school_effects.diagnostics import (
    check_design,
    check_warnings,
    diagnostics,
    fit_warnings,
    incomplete_row_warnings,
    refuse_if_nothing_is_estimated,
    window_warnings,
)
from estimators.methods.school_effects.estimate import ModelFit, fit_models
from estimators.methods.school_effects.figures import check_figures, estimate_figures, offer_figures
from estimators.methods.school_effects.simulate import EFFECT, with_outcomes
from estimators.methods.school_effects.spec import SchoolEffectsSpec
from estimators.methods.school_effects.summary import finding_of, preferred_fits, summarize
from estimators.methods.school_effects.tables import build_tables
from estimators.methods.school_effects.warnings import WARNINGS
from estimators.output.conclusion import conclude
from estimators.output.outcome_scale import differing_scales

LABELS = {
    "effect": "Effect of attending",
    "first_stage": "Effect of an offer on enrolment",
    "offer_first_stage": "Effect of the offer that the cutoffs imply on a real offer",
    "reduced_form": "Effect of an offer on the outcome",
    "school_offers": "School offers",
    "school_offers_quartic": "School offers, quartic control",
    "any_offer": "Any offer",
    "school_offers_by_type": "School offers, within type",
    "any_offer_by_type": "Any offer, within type",
    "ols": "Naive comparison (not causal)",
    "sharp_sample": "One school's sharp sample",
    "applicants": "Applicants",
    "sector_schools": "Schools in the sector",
    "applicants_at_risk": "Applicants at risk of a sector offer, for any outcome",
    "types_at_risk": "Distinct types among them",
    "replication_rate": "Share of applicants whose real offer is reproduced",
    "implied_offer_rate": "Share of applicants whose real offer the cutoffs imply",
}


def run(spec: SchoolEffectsSpec, inputs: Inputs, context: Context) -> Result:
    """Replay the assignment, score each applicant's chance of an offer, and use offers as instruments for enrolment."""
    warnings: list[Notice] = []
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context.part(0, 0.1), warnings)
    context.progress(0.1, "finding the windows and scores (compiling on a first run)")
    data = read_sector_data(spec, inputs, mechanism, warnings)
    options: dict[str, Any] = {"sector": data.sector, "bandwidth": spec.bandwidth, "scores": spec.scores}
    risks = assess_risk(mechanism, data.outcomes, context.part(0.1, 0.15), warnings, **options)
    if risks[0].simulated:
        data = under_simulated_scores(data, risks[0].mechanism, warnings)
    sample = _account(data)
    fits = fit_models(data, risks, sample.mask, context.part(0.15, 0.8))
    refuse_if_nothing_is_estimated(data, risks, fits)
    checks = check_design(data, risks, context.part(0.8, 0.95))

    context.progress(0.95, "writing the tables and figures")
    estimates = [row for fit in fits for row in fit.rows]
    preferred = preferred_fits(fits)
    findings, leads = [finding_of(fit, spec.level) for fit in preferred], [fit for fit in preferred if fit.is_overall]
    for risk, lead in zip(risks, leads, strict=True):
        _account_for_outcome(data, risk, lead, sample)
    warnings += differing_scales(data.outcomes, data.cohorts, sample.mask)
    warnings += fit_warnings(fits, leads)
    warnings += check_warnings(checks)
    warnings += incomplete_row_warnings(data, risks)
    warnings += window_warnings(data, risks)
    figures = estimate_figures(estimates, LABELS, spec.level) | check_figures(checks, LABELS, spec.level)
    figures |= {} if risks[0].simulated else offer_figures(data, risks[0].cutoffs, warnings)
    return conclude(
        summarize(data, risks, fits, list(zip(preferred, findings, strict=True))),
        findings=findings,
        estimates=estimates,
        diagnostics=diagnostics(data, risks),
        sample=sample.steps,
        warnings=warnings,
        tables=build_tables(data, risks, fits, checks),
        figures=figures,
    )


def _account(data: SectorData) -> Sample:
    sample = Sample(len(data.enrolled), "applicants read")
    if data.covariates.names:
        sample.keep("covariates present", data.covariates.complete)
    if data.clusters is not None:
        sample.keep("cluster present", data.has_cluster)
    return sample


def _account_for_outcome(data: SectorData, risk: OfferRisk, lead: ModelFit, sample: Sample) -> None:
    """The steps down to the applicants on whom the outcome's finding rests."""
    rows = sample.branch(risk.variable, "outcome present", ~np.isnan(data.outcomes[risk.variable]))
    if lead.effect.model == "any_offer":
        sample.branch(
            risk.variable, "at risk of getting a sector offer at all", rows & is_uncertain(risk.any_offer.score)
        )
    else:
        sample.branch(risk.variable, "at risk of some sector school's offer", rows & risk.at_risk)
    if lead.singletons:
        step = "not a singleton, whom the controls fit exactly"
        sample.steps.append(SampleStep(step, lead.effect.n or 0, risk.variable))


_APPLICANTS = {**EXAM_ADMISSIONS["applicants"], "offer": "offered_school"}

METHOD = Method(
    name="school-effects",
    title="School effects from a centralized assignment",
    question="What does attending these schools do for the applicants whose offer could have gone either way?",
    description=(
        "A centralized assignment holds many small experiments: near a cutoff, or in a lottery, an offer is as good "
        "as random. The method works out each applicant's chance of each offer from their list, priorities and "
        "scores, and compares applicants who had the same chance but a different result. Not everyone accepts an "
        "offer, so its effect on the outcome is divided by its effect on enrolment."
    ),
    assumptions=(
        "Applicants cannot place their score just above a cutoff, and lottery numbers are drawn at random.",
        "Near a cutoff, the outcome that an applicant would have without an offer changes smoothly with the score.",
        "An offer matters only through whether the applicant attends the sector, and never puts anyone off attending.",
        "The models with an instrument for each school take the effect to be the same at all the sector's schools.",
        "An offer does not change whose outcome is recorded.",
    ),
    reference=(
        "Abdulkadiroğlu, Angrist, Narita, Pathak and Zárate (2017), Regression Discontinuity in Serial Dictatorship; "
        "Abdulkadiroğlu, Angrist, Narita and Pathak (2022), Breaking Ties; Rokkanen (2015), Exam Schools, Ability, "
        "and the Effects of Affirmative Action."
    ),
    spec=SchoolEffectsSpec,
    run=run,
    warnings=WARNINGS,
    example=Example(
        request={
            "admissions": {**EXAM_ADMISSIONS, "applicants": _APPLICANTS},
            "enrolled": "enrolled_school",
            "outcomes": ["math", "reading"],
            "covariates": ["baseline"],
            "balance": ["baseline", "low_income"],
        },
        tables=lambda: with_outcomes(exam_district()),
        truth=f"Attending any of the six schools adds {EFFECT} to math and nothing to reading.",
    ),
    labels=LABELS,
    headline=("effect",),
)
