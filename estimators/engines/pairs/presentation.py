"""The tables and figures that both matching methods make from their comparisons."""

import math
from collections.abc import Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure, Table
from estimators.engines.pairs.binary import PairCounts
from estimators.engines.pairs.clusters import Clustered
from estimators.engines.pairs.comparison import Comparison
from estimators.engines.pairs.numeric import PairedMean
from estimators.engines.pairs.spec import PairTestSpec
from estimators.output import charts
from estimators.output.frames import typed_frame

GRID_STEPS = 10
CURVE_POINTS = 41
_TESTS = {"greater": "for a rise", "less": "for a fall", "two-sided": "either way"}
_SUBJECT_TYPES = {"variable": "str", "model": "str"}


def comparison_tables(comparisons: Sequence[Comparison], spec: PairTestSpec) -> dict[str, Table]:
    gammas = sorted(set(spec.gammas)) if spec.gammas else _gamma_grid(comparisons)
    rows = [
        (*astuple(found.subject), gamma, *(found.test.upper_p(side, gamma) for side in (spec.exact_side, "two-sided")))
        for found in comparisons
        if found.test is not None
        for gamma in gammas
    ]
    types = _SUBJECT_TYPES | dict.fromkeys(("gamma", "p_upper", "p_upper_two_sided"), "float64")
    tables = {
        "sensitivity": Table(
            typed_frame(rows, types),
            "Sensitivity to hidden bias",
            "The largest p-value of the exact test if something unmeasured made one member of a pair up to Γ times as "
            "likely, in odds, to be treated.",
            labels={
                "gamma": "Γ",
                "p_upper": f"Largest p-value {_TESTS[spec.exact_side]}",
                "p_upper_two_sided": "Largest two-sided p-value",
            },
        )
    }
    if counted := [astuple(found.subject) + astuple(found.counts) for found in comparisons if found.counts]:
        cells = tuple(cell.name for cell in fields(PairCounts))
        tables["pair_counts"] = Table(
            typed_frame(counted, _SUBJECT_TYPES | dict.fromkeys(cells, "int64")),
            "Pairs by who had the outcome",
            "The test compares the pairs in which only the treated member had it with those in which only the control "
            "did.",
            counts=cells,
        )
    if clustered := [(found, found.clustered) for found in comparisons if found.clustered]:
        tables["clustered"] = _clustered_table(clustered, spec.level)
    return tables


def _clustered_table(comparisons: Sequence[tuple[Comparison, Clustered]], level: float) -> Table:
    records = [
        (*astuple(found.subject), found.pairs, own.effective_clusters, own.design_effect, *astuple(own.mean))
        for found, own in comparisons
    ]
    shared = ", or else ".join(dict.fromkeys(own.shared for _, own in comparisons))
    measures = ("effective_clusters", "design_effect", *(field.name for field in fields(PairedMean)))
    return Table(
        typed_frame(records, _SUBJECT_TYPES | {"pairs": "int64"} | dict.fromkeys(measures, "float64")),
        "Allowing for clusters",
        f"Treated minus control, with a {level_name(level)} interval that lets people who share "
        f"{shared} be alike. The design effect is its variance over that of independent pairs.",
        counts=("pairs",),
    )


def _gamma_grid(comparisons: Sequence[Comparison]) -> list[float]:
    """Round steps from 1 to past the largest threshold."""
    rows = (row for found in comparisons for row in found.estimates if row.term.startswith("gamma_threshold"))
    reach = max([0.5, *(1.3 * (row.estimate - 1) for row in rows if row.estimate)]) / GRID_STEPS
    unit = 10.0 ** math.floor(math.log10(reach))
    step = next(unit * multiple for multiple in (1, 2, 2.5, 5, 10) if unit * multiple >= reach)
    return [round(1 + step * count, 6) for count in range(GRID_STEPS + 1)]


def sensitivity_figures(
    comparisons: Sequence[Comparison], spec: PairTestSpec, colour: dict[str, Any]
) -> dict[str, Figure]:
    """A curve for each outcome, with a line for each design in the `colour` encoding, if there is one."""
    figures = {}
    shown = [found for found in comparisons if found.pairs >= SMALLEST_GROUP]
    for variable in dict.fromkeys(found.subject.variable for found in shown):
        own = [found for found in shown if found.subject.variable == variable]
        gammas = np.linspace(1, _gamma_grid(own)[-1], CURVE_POINTS)
        curves = [
            {"design": found.subject.model, "gamma": gamma, "p_upper": found.test.upper_p(spec.finding_side, gamma)}
            for found in own
            if found.test is not None
            for gamma in gammas
        ]
        encoding = {
            "x": {"field": "gamma", "type": "quantitative", "title": "Hidden bias (Γ)", "scale": {"zero": False}},
            "y": {"field": "p_upper", "type": "quantitative", "title": f"Largest p-value {_TESTS[spec.finding_side]}"},
        }
        line = {"mark": {"type": "line", "strokeWidth": 2}, "encoding": encoding | colour}
        name = "sensitivity" if variable is None else charts.figure_name("sensitivity", variable)
        figures[name] = charts.figure(
            "Sensitivity to hidden bias" + ("" if variable is None else f": {variable}"),
            f"The dashed line marks {level_name(1 - spec.level)}. The further right a curve crosses it, the stronger "
            "an unmeasured difference within pairs must be to explain what the exact test sees. A curve that starts "
            "above it shows nothing to explain.",
            {"data": {"values": curves}, "layer": [charts.reference_line("y", 1 - spec.level), line]},
        )
    return figures
