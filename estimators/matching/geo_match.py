"""`geo-match`: pair people across a border in up to three designs, then compare their outcomes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.columns import is_yes_no
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Figure, Notice, Result, Table
from estimators.core.sample import SampleStep
from estimators.matching.designs.buffers import match_buffers
from estimators.matching.designs.notices import design_notices, require_some_pair
from estimators.matching.designs.pairing import Pairing, match_designs, start_clock
from estimators.matching.display.balance import balance_tables, buffer_balance, imbalance_notices
from estimators.matching.display.distances import distances_within, unmatched_distance
from estimators.matching.display.figures import balance_figure, buffer_figure, design_colour, effect_figures
from estimators.matching.display.pair_map import pair_map
from estimators.matching.display.summary import leading_design, summarize
from estimators.matching.display.tables import designs_table, outcome_means, pairs_table, people_table
from estimators.matching.inference.clusters import Clusters, read_clusters
from estimators.matching.inference.findings import TERM_LABELS, Finding, Subject, compare_pairs, finding_notices
from estimators.matching.inference.presentation import finding_tables, sensitivity_figures
from estimators.matching.simulate_border import EFFECT, simulate_border, simulated_border
from estimators.matching.spec import GeoMatchSpec
from estimators.matching.study import Study, assemble_study
from estimators.matching.values import bounded_numbers


def run(spec: GeoMatchSpec, inputs: Inputs, context: Context) -> Result:
    warnings: list[Notice] = []
    context.progress(0, "finding who can be matched")
    # Read first, so that a faulty outcome fails the job before the long part.
    outcomes = {name: bounded_numbers(inputs[spec.dataset], name) for name in spec.outcomes}
    study = assemble_study(spec, inputs, warnings, context)
    clusters = _clusters(spec, inputs[spec.dataset], study, warnings)

    clock = start_clock(spec.time_limit_s, context.part(0.04, 0.05))
    pairings = match_designs(spec, study, clock, warnings, context.part(0.05, 0.8))
    require_some_pair(pairings, spec, study)
    warnings += [notice for pairing in pairings for notice in design_notices(pairing, spec, study)]
    buffers = match_buffers(spec, study, pairings, clock, warnings, context.part(0.8, 0.92))

    context.progress(0.92, "comparing the pairs")
    findings = _compare_outcomes(spec, study, pairings, outcomes, clusters, context)
    tables = {
        "designs": designs_table(pairings),
        **balance_tables(spec, study, pairings),
        **distances_within(spec, study, pairings, context),
        "buffer_balance": buffer_balance(study, buffers, spec.level),
        "outcome_means": outcome_means(study, pairings, {name: row[study.rows] for name, row in outcomes.items()}),
        **finding_tables(findings, spec),
        "pairs": pairs_table(study, pairings),
        "people": people_table(study, pairings, [entry.name for entry in spec.nearby]),
    }
    lead = leading_design(spec, pairings)
    warnings += imbalance_notices(tables["balance"].frame, study, lead)
    empty = {pairing.design for pairing in pairings if not pairing.pairs}
    warnings += finding_notices([found for found in findings if found.subject.model not in empty])

    context.progress(0.97, "drawing the figures")
    return Result(
        summary=summarize(spec, study, pairings, findings, tables["outcome_means"].frame),
        estimates=[row for finding in findings for row in finding.estimates],
        diagnostics={
            "treated": study.treated_count,
            "controls": study.size - study.treated_count,
            "unmatched_median_distance_m": unmatched_distance(spec, study, pairings, context),
        },
        sample=[*study.steps, *_matched_steps(lead, findings)],
        warnings=warnings,
        tables=tables,
        figures=_figures(spec, study, pairings, findings, tables),
    )


def _clusters(spec: GeoMatchSpec, frame: pd.DataFrame, study: Study, warnings: list[Notice]) -> Ints | None:
    """Each person's cluster: the one that the request names, or else their address."""
    if spec.cluster is not None:
        return read_clusters(frame, spec.cluster, study.rows, warnings)[study.rows]
    if study.places is None or study.places.kind == "score":
        return None
    return np.where(study.places.known, study.places.distinct()[1], study.size + np.arange(study.size))


def _compare_outcomes(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    outcomes: Mapping[str, Floats],
    codes: Ints | None,
    context: Context,
) -> list[Finding]:
    findings = []
    for name, values in outcomes.items():
        for pairing in pairings:
            context.check()
            treated, control = values[study.rows[pairing.treated]], values[study.rows[pairing.control]]
            clusters = None if codes is None else Clusters(spec.cluster, codes[pairing.treated], codes[pairing.control])
            subject = Subject(name, pairing.design)
            findings.append(compare_pairs(subject, treated, control, is_yes_no(values), clusters, spec, context))
    return findings


def _matched_steps(lead: Pairing, findings: Sequence[Finding]) -> list[SampleStep]:
    """The designs are alternatives and not steps, so the account follows the one in the summary."""
    return [
        SampleStep(f"matched in the {lead.design} design", 2 * lead.pairs),
        *(
            SampleStep("outcome present for both members", 2 * finding.pairs, finding.subject.variable)
            for finding in findings
            if finding.subject.model == lead.design
        ),
    ]


def _figures(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    findings: Sequence[Finding],
    tables: Mapping[str, Table],
) -> dict[str, Figure]:
    unit = "score units" if study.places is not None and study.places.kind == "score" else "m"
    return {
        **effect_figures(findings, tables["outcome_means"].frame, spec.level),
        **balance_figure(tables["balance"].frame),
        **buffer_figure(tables["buffer_balance"].frame, spec.level, unit),
        **pair_map(spec, study, pairings),
        **sensitivity_figures(findings, spec, design_colour(pairing.design for pairing in pairings if pairing.pairs)),
    }


METHOD = Method(
    name="geo-match",
    title="Matching at a border",
    question="What did living on one side of a border do to the people near it?",
    description=(
        "Pairs each treated person with a control across the border, in up to three designs: alike in covariates, "
        "close on the map, or close on the map with the covariates balanced. People with no good partner are left "
        "out. The pairs are made without sight of the outcomes, and then compared with exact tests."
    ),
    assumptions=(
        "Among people who live close together and are alike in the balanced covariates, the side of the border is as "
        "good as random. The sensitivity analysis says how far that may fail.",
        "Nothing else that affects the outcome changes at the same border.",
        "The covariates were fixed before treatment.",
        "One person's treatment does not change another's outcome.",
        "For the exact tests, pairs are independent. People who share an address are checked for acting alike.",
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
    | {
        "covariates": "Covariates design",
        "distance": "Distance design",
        "combined": "Combined design: distance, with covariates balanced",
        "treated": "Treated people who could be matched",
        "controls": "Controls who could be matched",
        "unmatched_median_distance_m": "Median distance between a treated person and a control before matching (m)",
    },
    headline=("risk_difference", "mean_difference", "attributable_effect", "gamma_threshold"),
)
