"""`assignment`: replay a centralized assignment, check it against the real offers, and try other rules."""

from estimators.core.catalogue import Catalogue
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.engines.admissions.data import count_sample
from estimators.engines.admissions.figures import gains_figures, reform_figures
from estimators.engines.admissions.gains import compare_reforms
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.reforms import replay_reforms
from estimators.engines.admissions.simulate import EXAM_ADMISSIONS, exam_district, tier_blocks
from estimators.engines.admissions.warnings import REFORM_WARNINGS, WARNINGS
from estimators.methods.assignment.audit import audit_frame
from estimators.methods.assignment.diagnostics import diagnostics
from estimators.methods.assignment.figures import audit_figure, cutoff_figures, rank_figure
from estimators.methods.assignment.spec import AssignmentSpec
from estimators.methods.assignment.summary import summarize
from estimators.methods.assignment.tables import audit_table, family_tables, make_tables, todays_cutoffs
from estimators.output.conclusion import conclude


def run(spec: AssignmentSpec, inputs: Inputs, context: Context) -> Result:
    """Replay today's rules and then each reform, check the real offers, and explain every choice."""
    warnings: list[Notice] = []
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context.part(0, 0.4), warnings, any_size=True)
    reforms = replay_reforms(spec.reforms, spec.admissions, inputs, mechanism, context.part(0.4, 0.6), warnings)
    context.progress(0.6, "writing the tables")
    cutoffs, counts = todays_cutoffs(mechanism), diagnostics(mechanism)
    gains = compare_reforms(mechanism.replay.choice, reforms) if reforms else None
    audit = None if mechanism.replication_rate is None else audit_frame(mechanism)
    tables = {} if audit is None else {"audit": audit_table(audit)}
    tables |= make_tables(mechanism, cutoffs, reforms, gains)
    tables |= family_tables(mechanism, context.part(0.7, 1)) if spec.explain else {}
    figures = {} if audit is None else audit_figure(audit)
    figures |= {} if gains is None else gains_figures(gains)
    figures |= cutoff_figures(cutoffs) | rank_figure(mechanism.market, mechanism.replay.choice)
    return conclude(
        summarize(mechanism, counts, audit, gains),
        diagnostics=counts,
        sample=count_sample(mechanism.market).steps,
        warnings=warnings,
        tables=tables,
        figures=figures | reform_figures(reforms),
    )


METHOD = Method(
    name="assignment",
    title="Replay of a school assignment",
    question="Who is offered which school under these rules, and who would move under others?",
    description=(
        "Each applicant tries their schools in order. A school holds its best applicants so far, by priority and "
        "then by score or lottery number, and turns the rest away to their next choice. This is deferred "
        "acceptance. Seat blocks fill in the order given, and a cutoff is the last applicant whom a block admits."
    ),
    assumptions=(
        "The lists, scores, priorities and seats are those that the district used, and nobody gets two offers.",
        "A school's seats are the offers that it makes, which may be more than the students it expects.",
        "Under a reform, the same people apply, with the same lists and the same scores.",
    ),
    reference=(
        "Abdulkadiroğlu, Angrist, Narita, Pathak and Zárate (2017), Regression Discontinuity in Serial "
        "Dictatorship: Achievement Effects at Chicago's Exam Schools."
    ),
    spec=AssignmentSpec,
    run=run,
    warnings=Catalogue(WARNINGS, REFORM_WARNINGS),
    example=Example(
        request={
            "admissions": EXAM_ADMISSIONS,
            "reforms": [
                {"name": "merit only", "seat_blocks": [], "by": "tier"},
                {"name": "half on merit", "seat_blocks": tier_blocks(0.5), "by": "tier"},
            ],
        },
        tables=lambda: exam_district().tables,
        truth="Scores rise with the tier, so ending the reserved seats moves offers from tier 1 to tier 4.",
    ),
    labels={
        "applicants": "Applicants",
        "markets": "Markets",
        "schools": "Schools",
        "seats": "Seats",
        "offers": "Offers in the replay",
        "first_choice_offers": "Offers of a first choice",
        "guarantees_past_capacity": "Guaranteed offers past capacity",
        "replication_rate": "Share of applicants whose real offer is reproduced",
        "mismatches": "Applicants whose real offer is not reproduced",
    },
)
