"""`geo-match`: pair people across a border in up to three designs, then compare their outcomes."""

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import SampleStep
from estimators.data.labels import unique_ids
from estimators.engines.pairs.data import bounded_numbers
from estimators.engines.pairs.estimate import HEADLINE, TERM_LABELS
from estimators.engines.pairs.summary import finding_of
from estimators.methods.geo_match.data import assemble_pool, cluster_codes, find_eligible
from estimators.methods.geo_match.diagnostics import border_warnings, check_designs, finding_warnings
from estimators.methods.geo_match.estimate import GeoMatchFit, compare_outcomes
from estimators.methods.geo_match.figures import result_figures
from estimators.methods.geo_match.pairing import match_buffers, match_designs, start_clock
from estimators.methods.geo_match.simulate import EFFECT, simulate_border, simulated_border
from estimators.methods.geo_match.slope import SLOPE_LABELS, check_slopes
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.summary import summarize
from estimators.methods.geo_match.tables import result_tables, unmatched_distance
from estimators.methods.geo_match.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: GeoMatchSpec, inputs: Inputs, context: Context) -> Result:
    """Finds who can be matched, pairs them without sight of the outcomes, then compares and checks the pairs."""
    warnings: list[Notice] = []
    context.progress(0, "finding who can be matched")
    # Read first, so that a faulty outcome fails the job before the long part.
    outcomes = {name: bounded_numbers(inputs[spec.dataset], name) for name in spec.outcomes}
    ids = unique_ids(inputs[spec.dataset], spec.id)
    eligible = find_eligible(spec, inputs, warnings, context)
    pool = assemble_pool(spec, eligible, ids)
    warnings += border_warnings(spec, eligible, context)
    clusters = cluster_codes(spec, eligible, warnings)

    clock = start_clock(spec.time_limit_s, context.part(0.04, 0.05))
    pairings = match_designs(spec, pool, clock, warnings, context.part(0.05, 0.8))
    warnings += check_designs(spec, pool, pairings)
    buffers = match_buffers(spec, pool, pairings, clock, warnings, context.part(0.8, 0.92))

    context.progress(0.92, "comparing the pairs")
    fit = compare_outcomes(GeoMatchFit(spec, eligible, pool, outcomes, clusters, pairings), context)
    tables = result_tables(fit, buffers, context)
    slopes = check_slopes(fit, context)
    warnings += finding_warnings(fit, slopes, tables["balance"].frame)

    context.progress(0.97, "drawing the figures")
    return conclude(
        summarize(fit, tables["outcome_means"].frame),
        findings=[finding_of(found, spec) for found in fit.leading],
        estimates=[
            *(row for found in fit.comparisons for row in found.estimates),
            *(row for check in slopes for row in check.estimates(spec.level)),
        ],
        diagnostics={
            "treated": pool.treated_count,
            "controls": pool.size - pool.treated_count,
            "unmatched_median_distance_m": unmatched_distance(fit, context),
        },
        sample=_sample_steps(fit),
        warnings=warnings,
        tables=tables,
        figures=result_figures(fit, tables),
    )


def _sample_steps(fit: GeoMatchFit) -> list[SampleStep]:
    """The designs are alternatives and not steps, so the account follows the one in the summary."""
    matched = SampleStep(f"matched in the {fit.lead.design} design", 2 * fit.lead.pairs)
    return [*fit.eligible.sample.steps, matched, *(found.sample_step for found in fit.leading)]


METHOD = Method(
    name="geo-match",
    # The report shows these words whether or not the request has a border or a location.
    title="Matching on place and covariates",
    question="Did treated people fare differently from untreated people who live near them or are like them?",
    description=(
        "Pairs each treated person with a control, in up to three designs: alike in covariates, close on the map, or "
        "close on the map with the covariates balanced. People with no good partner are left out. The pairs are made "
        "without sight of the outcomes, and then compared."
    ),
    assumptions=(
        "Among people who are alike in what the design matches on, who was treated is as good as random. The "
        "sensitivity analysis says how far that may fail.",
        "Nothing else that affects the outcome comes with the treatment, such as another tax rate or school district.",
        "The covariates were fixed before treatment.",
        "One person's treatment does not change another's outcome.",
        "Pairs are independent, except that the findings let people who share a known address or cluster be alike.",
        "The effect is for the treated people who were matched, and may differ for others.",
    ),
    reference=(
        "Keele, Titiunik and Zubizarreta (2015), Enhancing a geographic regression discontinuity design through "
        "matching to estimate the effect of ballot initiatives on voter turnout, JRSS A 178(1)."
    ),
    spec=GeoMatchSpec,
    run=run,
    example=Example(
        request={
            "dataset": "voters",
            "id": "voter",
            "treatment": "in_city",
            "outcomes": ["voted"],
            "location": {"latitude": "lat", "longitude": "lon"},
            "border": simulated_border(),
            "buffer_m": 750,
            "nearby": [{"name": "house_value", "dataset": "sales", "value": "price", "radius_m": 500}],
            "strata": ["sex"],
            "covariates": ["age", "past_votes", "house_value"],
            "exact": ["past_votes"],
            "fine": [{"column": "house_value", "bins": 5}],
            "mean": [{"column": "age", "tolerance": 0.5}, {"column": "house_value", "tolerance": 1000}],
            "pair_reward": 1200,
        },
        tables=simulate_border,
        truth=(
            f"The initiative raises turnout in the city by {100 * EFFECT:.0f} percentage points. City voters are also "
            "older, have voted more and live in keener neighbourhoods, so a plain comparison overstates it."
        ),
    ),
    labels=TERM_LABELS
    | SLOPE_LABELS
    | {
        "covariates": "Covariates design",
        "distance": "Distance design",
        "combined": "Combined design: distance, with covariates balanced",
        "treated": "Treated people who could be matched",
        "controls": "Controls who could be matched",
        "unmatched_median_distance_m": "Median distance between a treated person and a control before matching (m)",
    },
    headline=HEADLINE,
    warnings=WARNINGS,
)
