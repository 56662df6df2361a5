"""`geo-match`: pair people across a border in up to three designs, then compare their outcomes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Figure, Notice, Result, Table
from estimators.core.sample import SampleStep
from estimators.data.columns import is_yes_no
from estimators.data.covariates import is_categorical
from estimators.data.labels import Labels, labels, unique_ids
from estimators.engines.pairs.clusters import Clusters, read_clusters
from estimators.engines.pairs.comparison import HEADLINE, TERM_LABELS, Comparison, Subject, compare_pairs
from estimators.engines.pairs.findings import finding_of
from estimators.engines.pairs.presentation import comparison_tables, sensitivity_figures
from estimators.engines.pairs.values import bounded_numbers
from estimators.engines.pairs.warnings import comparison_warnings, scale_warnings
from estimators.methods.geo_match.balance import balance_tables, buffer_balance
from estimators.methods.geo_match.border_checks import border_warnings
from estimators.methods.geo_match.buffers import match_buffers
from estimators.methods.geo_match.data import Study, assemble_study
from estimators.methods.geo_match.distances import distances_within, unmatched_distance
from estimators.methods.geo_match.eligibility import Eligible, find_eligible
from estimators.methods.geo_match.figures import balance_figure, buffer_figure, design_colour, effect_figures
from estimators.methods.geo_match.imbalance import imbalance_notices
from estimators.methods.geo_match.neighbourhoods import neighbourhood_warnings
from estimators.methods.geo_match.pair_map import pair_map
from estimators.methods.geo_match.pairing import Pairing, match_designs, start_clock
from estimators.methods.geo_match.simulate import EFFECT, simulate_border, simulated_border
from estimators.methods.geo_match.slope import SLOPE_LABELS, check_slopes, slope_warning
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.summary import leading_design, summarize
from estimators.methods.geo_match.tables import designs_table, outcome_means, pairs_table, people_table
from estimators.methods.geo_match.warnings import design_notices, require_some_pair
from estimators.output.conclusion import conclude


def run(spec: GeoMatchSpec, inputs: Inputs, context: Context) -> Result:
    warnings: list[Notice] = []
    context.progress(0, "finding who can be matched")
    # Read first, so that a faulty outcome fails the job before the long part.
    outcomes = {name: bounded_numbers(inputs[spec.dataset], name) for name in spec.outcomes}
    ids = unique_ids(inputs[spec.dataset], spec.id)
    eligible = find_eligible(spec, inputs, warnings, context)
    study = assemble_study(spec, eligible, ids)
    warnings += border_warnings(spec, eligible, context)
    clusters = _clusters(spec, eligible, warnings)

    clock = start_clock(spec.time_limit_s, context.part(0.04, 0.05))
    pairings = match_designs(spec, study, clock, warnings, context.part(0.05, 0.8))
    require_some_pair(pairings, spec, study)
    warnings += [notice for pairing in pairings for notice in design_notices(pairing, spec, study)]
    buffers = match_buffers(spec, study, pairings, clock, warnings, context.part(0.8, 0.92))

    context.progress(0.92, "comparing the pairs")
    comparisons = _compare_outcomes(spec, study, pairings, outcomes, clusters, context)
    tables = {
        "designs": designs_table(pairings),
        **balance_tables(spec, study, pairings),
        **distances_within(spec, study, pairings, context),
        "buffer_balance": buffer_balance(study, buffers, spec.level),
        "outcome_means": outcome_means(study, pairings, {name: row[study.rows] for name, row in outcomes.items()}),
        **comparison_tables(comparisons, spec),
        "pairs": pairs_table(study, pairings),
        "people": people_table(study, pairings, [entry.name for entry in spec.nearby]),
    }
    lead = leading_design(spec, pairings)
    leading = [found for found in comparisons if found.subject.model == lead.design]
    slopes = check_slopes(spec, eligible, study, lead, leading, outcomes, clusters, context)
    warnings += filter(None, (slope_warning(check, spec) for check in slopes))
    warnings += neighbourhood_warnings(spec, study, lead, leading, outcomes)
    warnings += imbalance_notices(tables["balance"].frame, study, lead, _groupings(clusters, study, lead))
    warnings += scale_warnings(
        outcomes, _categories(spec, eligible.frame), study.rows[lead.treated], study.rows[lead.control]
    )
    paired = {pairing.design for pairing in pairings if pairing.pairs}
    warnings += comparison_warnings([each for each in comparisons if each.subject.model in paired], spec, lead.design)

    context.progress(0.97, "drawing the figures")
    return conclude(
        summarize(spec, study, pairings, comparisons, tables["outcome_means"].frame),
        findings=[finding_of(found, spec) for found in leading],
        estimates=[
            *(row for found in comparisons for row in found.estimates),
            *(row for check in slopes for row in check.estimates(spec.level)),
        ],
        diagnostics={
            "treated": study.treated_count,
            "controls": study.size - study.treated_count,
            "unmatched_median_distance_m": unmatched_distance(spec, study, pairings, context),
        },
        sample=[*study.steps, *_matched_steps(lead, leading)],
        warnings=warnings,
        tables=tables,
        figures=_figures(spec, study, pairings, comparisons, tables),
    )


def _clusters(spec: GeoMatchSpec, eligible: Eligible, warnings: list[Notice]) -> dict[str | None, Ints]:
    """Each row's cluster in the column that the request names, and under None its address."""
    clusters: dict[str | None, Ints] = {}
    if spec.cluster is not None:
        clusters[spec.cluster] = read_clusters(
            eligible.frame, spec.cluster, np.flatnonzero(eligible.sample.mask), warnings
        )
    if (places := eligible.places) is not None and places.kind != "score":
        size = len(places.values)
        clusters[None] = np.where(places.known, places.distinct()[1], size + np.arange(size))
    return clusters


def _groupings(clusters: Mapping[str | None, Ints], study: Study, pairing: Pairing) -> list[Clusters]:
    treated, control = study.rows[pairing.treated], study.rows[pairing.control]
    return [Clusters(column, codes[treated], codes[control]) for column, codes in clusters.items()]


def _categories(spec: GeoMatchSpec, frame: pd.DataFrame) -> dict[str, Labels]:
    """The columns that may mark markets or cohorts."""
    columns = [
        *spec.strata,
        *spec.balance_within,
        *spec.exact,
        *(entry.column for entry in (*spec.fine, *spec.near_fine) if not entry.bins),
        *(column for column in spec.covariates if is_categorical(frame, column, spec.categorical)),
        *filter(None, [spec.cluster]),
    ]
    return {column: labels(frame, column) for column in dict.fromkeys(columns)}


def _compare_outcomes(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    outcomes: Mapping[str, Floats],
    clusters: Mapping[str | None, Ints],
    context: Context,
) -> list[Comparison]:
    comparisons = []
    for name, values in outcomes.items():
        for pairing in pairings:
            context.check()
            treated, control = values[study.rows[pairing.treated]], values[study.rows[pairing.control]]
            subject, groupings = Subject(name, pairing.design), _groupings(clusters, study, pairing)
            comparisons.append(compare_pairs(subject, treated, control, is_yes_no(values), groupings, spec, context))
    return comparisons


def _matched_steps(lead: Pairing, leading: Sequence[Comparison]) -> list[SampleStep]:
    """The designs are alternatives and not steps, so the account follows the one in the summary."""
    return [
        SampleStep(f"matched in the {lead.design} design", 2 * lead.pairs),
        *(SampleStep("outcome present for both members", 2 * each.pairs, each.subject.variable) for each in leading),
    ]


def _figures(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    comparisons: Sequence[Comparison],
    tables: Mapping[str, Table],
) -> dict[str, Figure]:
    return {
        **effect_figures(comparisons, tables["outcome_means"].frame, spec.level),
        **balance_figure(tables["balance"].frame),
        **buffer_figure(tables["buffer_balance"].frame, spec.level, spec.boundary),
        **pair_map(spec, study, pairings),
        **sensitivity_figures(
            comparisons, spec, design_colour(pairing.design for pairing in pairings if pairing.pairs)
        ),
    }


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
)
