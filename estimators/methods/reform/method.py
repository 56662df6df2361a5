"""`reform`: other admissions rules, replayed on a stored `latent-rd` fit (Rokkanen 2015, §6)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from estimators.core.errors import SpecError
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import SampleStep
from estimators.core.spec import ColumnUse, FollowUpSpec, uses
from estimators.data.columns import numbers
from estimators.engines.admissions.figures import reform_figures
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.reforms import Counterfactual, replay_reforms
from estimators.engines.admissions.spec import Admissions, Reforms, reform_columns
from estimators.engines.admissions.tables import reform_tables
from estimators.engines.factor_model import simulate
from estimators.engines.factor_model.summary import REFERENCE
from estimators.methods.latent_rd.descriptives import over_all_markets
from estimators.methods.latent_rd.resampling import few_replications
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import StoredModel
from estimators.methods.latent_rd.summary import in_order
from estimators.methods.reform import report, summary
from estimators.methods.reform.reassignment import Reassignment, reassignment_effects
from estimators.output.conclusion import conclude


class ReformSpec(FollowUpSpec):
    """Predict what other admissions rules would do, from a finished `latent-rd` job."""

    follows: ClassVar[str] = "latent-rd"

    reforms: Reforms = Field(min_length=1)
    """The rules to try, each compared with today's."""

    def columns_given(self, parent: Any) -> Iterator[ColumnUse]:
        admissions = _admissions(parent)
        return iter(
            [
                *admissions.columns(),
                *parent.measurement_columns(parent.people_dataset),
                *uses("outcomes", parent.people_dataset, parent.outcomes, "number"),
                *reform_columns(self.reforms, admissions),
            ]
        )


def _admissions(parent: LatentRdSpec) -> Admissions:
    if parent.admissions is None:
        message = (
            "That fit is of a single cutoff, which has no seats or lists to reassign. Run latent-rd with 'admissions', "
            "which may hold one school."
        )
        raise SpecError.at("fit", message, code="invalid_fit")
    return parent.admissions


def run(spec: ReformSpec, inputs: Inputs, context: Context) -> Result:
    assert inputs.fit is not None
    parent = inputs.fit.spec
    admissions, model = _admissions(parent), _converged(StoredModel.from_state(inputs.fit.state))
    # The fit's seed settles ties as the fit did, and the fit has already reported on today's rules.
    known: list[Notice] = []
    mechanism = run_mechanism(admissions, inputs, parent.seed, context.part(0, 0.2), known)
    notices = list(known)
    counterfactuals = replay_reforms(spec.reforms, admissions, inputs, mechanism, context.part(0.2, 0.4), notices)
    reassignments = [_in_the_model(counterfactual, model) for counterfactual in counterfactuals]
    effects = reassignment_effects(model, reassignments, context.part(0.4, 0.9))

    context.progress(0.9, "tables and figures")
    estimates = report.estimate_rows(effects, spec.level)
    support = report.movers_support(model, reassignments)
    frame = inputs[parent.people_dataset]
    outcomes = {name: numbers(frame, name)[model.rows] for name in model.outcomes}
    doubts = [*model.doubts, *(notice for notice in known if notice.severity == "serious")]
    warnings = [
        # The terms and tables that these qualify are the fit's.
        *(replace(notice, about=None) for notice in doubts),
        *report.straight_rates(model, outcomes, reassignments[0].before),
        *report.cautions(parent, counterfactuals, effects, support.frame),
        *few_replications(model.replications),
        *notices[len(known) :],
    ]
    tables = {"descriptives": report.descriptives(parent, frame, model, reassignments), "support": support}
    findings = summary.list_findings(effects, estimates, outcomes, reassignments[0].before > 0, spec.level)
    leading = summary.leading_findings(findings)
    return conclude(
        summary.summarize(counterfactuals, findings, leading, warnings),
        findings=in_order(findings, leading),
        estimates=estimates,
        diagnostics={"bootstrap_replications": model.replications},
        sample=_sample(len(frame), model),
        warnings=warnings,
        tables=reform_tables(mechanism, counterfactuals) | over_all_markets(tables),
        figures=report.effect_figures(estimates, spec.level) | reform_figures(counterfactuals),
    )


def _converged(model: StoredModel | None) -> StoredModel:
    if model is None:
        message = (
            "That fit did not converge, so it can predict no outcomes. Mend it and run latent-rd again, or use "
            "'assignment' with 'reforms' to see who moves."
        )
        raise SpecError.at("fit", message, code="invalid_fit")
    return model


def _in_the_model(counterfactual: Counterfactual, model: StoredModel) -> Reassignment:
    market = counterfactual.market
    applicant = np.argsort(market.people.row)[model.rows]
    assignment = np.append([model.schools.index(name) + 1 for name in market.intakes.names], 0)
    return Reassignment(
        name=counterfactual.reform.name,
        before=assignment[counterfactual.actual[applicant]],
        after=assignment[counterfactual.school[applicant]],
        by={name: members[applicant] for name, members in counterfactual.groups.items()},
    )


def _sample(rows: int, model: StoredModel) -> list[SampleStep]:
    present = zip(model.outcomes, model.has_outcome.sum(axis=1).tolist(), strict=True)
    return [
        SampleStep("applicants reassigned", rows),
        SampleStep("in the fitted model", len(model.rows)),
        *(SampleStep("outcome present", count, outcome) for outcome, count in present),
    ]


METHOD = Method(
    name="reform",
    title="What an admissions reform would do",
    question="Who would move under other admissions rules, and what would that do to their outcomes?",
    description=(
        "Replays the assignment with reserved seats or new capacities, and predicts each applicant's outcomes under "
        "the old offer and the new from a finished latent-rd fit. Nothing is refitted: the standard errors come from "
        "that fit's bootstrap."
    ),
    assumptions=(
        "The assumptions of the latent-rd fit hold.",
        "The same people apply, with the same lists and scores.",
        "A school's effect on a given pupil stays the same when its size or its intake changes.",
    ),
    reference=REFERENCE,
    spec=ReformSpec,
    run=run,
    example=Example(
        request={"fit": "latent-rd", "reforms": [simulate.TIER_REFORM]},
        truth=(
            "Reserving seats by tier raises the high-school score of tier 1's movers by 0.11 and lowers that of tier "
            "4's by 0.06. Over all who move, it rises by 0.014."
        ),
    ),
    labels={
        "reassignment_effect": "Average effect of the reassignment",
        "bootstrap_replications": "Bootstrap replications",
    },
    headline=("reassignment_effect",),
)
