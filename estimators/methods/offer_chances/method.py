"""`offer-chances`: draw the lotteries again, run the match, and average."""

from estimators.core.method import Batch, Context, Example, Inputs, Method, Replicated
from estimators.core.result import Notice, Result
from estimators.core.sample import SampleStep
from estimators.core.state import State
from estimators.engines.admissions.figures import gains_figures
from estimators.engines.admissions.simulate import CHOICE_ADMISSIONS, choice_district
from estimators.methods.offer_chances.data import read_state
from estimators.methods.offer_chances.estimate import run_draws, split_draws
from estimators.methods.offer_chances.figures import chance_figure, range_figure
from estimators.methods.offer_chances.spec import OfferChancesSpec
from estimators.methods.offer_chances.summary import diagnostics, summarize
from estimators.methods.offer_chances.tables import chance_of_none, make_tables, mean_gains
from estimators.methods.offer_chances.warnings import WARNINGS
from estimators.output.conclusion import conclude


def fit(spec: OfferChancesSpec, inputs: Inputs, context: Context) -> tuple[State, int]:
    """Read the market under today's rules and under each reform."""
    return read_state(spec, inputs, context), spec.draws


def combine(spec: OfferChancesSpec, state: State, batch: Batch, context: Context) -> Result:
    """Average the draws."""
    context.progress(0, "writing the tables and figures")
    drawn = list(split_draws(spec, state, batch))
    gains, counts = mean_gains(spec, state, drawn), diagnostics(state, drawn[0])
    tables = make_tables(spec, state, drawn, gains)
    return conclude(
        summarize(spec, drawn[0], counts, gains),
        diagnostics=counts,
        sample=[SampleStep(**step) for step in state.values["sample"]],
        warnings=[Notice(**notice) for notice in state.values["warnings"]],
        tables=tables,
        figures=gains_figures(gains)
        | chance_figure(1 - chance_of_none(state, drawn[0]))
        | range_figure(tables["cutoff_ranges"].frame, spec.level),
    )


METHOD = Method(
    name="offer-chances",
    title="Chances of an offer",
    question="What is each family's chance of each school, and how would other rules change it?",
    description=(
        "Draws every lottery afresh, runs the whole match, and repeats. A chance is the share of draws in which an "
        "applicant gets that school, so it allows for priorities, reserved seats, siblings and weighted tickets. Each "
        "reform is run on the same draws, so the luck of one draw does not pass for its effect."
    ),
    assumptions=(
        "The lists, scores, priorities and seats are those of the match, and its lotteries are fair.",
        "Under a reform, the same people apply, with the same lists and the same scores.",
        "Every applicant gets at most one offer, in one round. Later offers from wait-lists are not counted.",
    ),
    reference="Abdulkadiroğlu, Angrist, Narita and Pathak (2017), Research Design Meets Market Design.",
    spec=OfferChancesSpec,
    run=Replicated(fit, run_draws, combine, stage="lottery: {done:,} of {total:,} draws"),
    warnings=WARNINGS,
    example=Example(
        request={
            "admissions": CHOICE_ADMISSIONS,
            "draws": 200,
            "by": "low_income",
            "reforms": [
                {"name": "no zones", "priority": "priority_without_zones"},
                {"name": "close Franklin", "closed": ["Franklin K", "Franklin 3", "Franklin 6"]},
            ],
        },
        tables=lambda: choice_district().tables,
        truth=(
            "Few low-income families live in the zones of the popular campuses, so ending the zones' priority lowers "
            "segregation. Closing a full campus costs about as many offers as it has seats."
        ),
    ),
    labels={
        "applicants": "Applicants",
        "draws": "Draws",
        "mean_offers": "Offers, on average",
        "mean_first_choice_offers": "Offers of a first choice, on average",
        "applicants_at_risk": "Applicants whose offer varies between draws",
        "never_placed": "Applicants placed in no draw",
    },
)
