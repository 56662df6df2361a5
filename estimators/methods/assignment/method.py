"""`assignment`: replay a centralized assignment, check it against the real offers, and try other rules."""

from estimators.core.catalogue import Catalogue
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.engines.admissions.figures import reform_figures
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.reforms import replay_reforms
from estimators.engines.admissions.simulate import EXAM_ADMISSIONS, exam_district, tier_blocks
from estimators.engines.admissions.warnings import REFORM_WARNINGS, WARNINGS
from estimators.methods.assignment.diagnostics import count_sample, diagnostics
from estimators.methods.assignment.figures import cutoff_figures, rank_figure
from estimators.methods.assignment.spec import AssignmentSpec
from estimators.methods.assignment.summary import summarize
from estimators.methods.assignment.tables import make_tables, todays_cutoffs
from estimators.output.conclusion import conclude


def run(spec: AssignmentSpec, inputs: Inputs, context: Context) -> Result:
    """Replay today's rules and then each reform."""
    warnings: list[Notice] = []
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context.part(0, 0.6), warnings, any_size=True)
    reforms = replay_reforms(spec.reforms, spec.admissions, inputs, mechanism, context.part(0.6, 0.9), warnings)
    context.progress(0.9, "writing the tables")
    cutoffs = todays_cutoffs(mechanism)
    counts = diagnostics(mechanism)
    return conclude(
        summarize(mechanism, counts, reforms),
        diagnostics=counts,
        sample=count_sample(mechanism.market).steps,
        warnings=warnings,
        tables=make_tables(mechanism, cutoffs, reforms),
        figures=cutoff_figures(cutoffs)
        | rank_figure(mechanism.market, mechanism.replay.choice)
        | reform_figures(reforms),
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
        "replication_rate": "Share of applicants whose real offer is reproduced",
        "mismatches": "Applicants whose real offer is not reproduced",
    },
)
