"""The tables, figures and sentences that both matching methods make from their findings."""

import math
from collections.abc import Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from estimators.core import charts
from estimators.core.phrasing import count_of, interval, level_name, number
from estimators.core.result import SMALLEST_GROUP, Figure, Table
from estimators.matching.frames import typed_frame
from estimators.matching.inference.binary import PairCounts
from estimators.matching.inference.clusters import Clustered
from estimators.matching.inference.findings import Finding
from estimators.matching.inference.numeric import PairedMean
from estimators.matching.inference.spec import PairTestSpec

GRID_STEPS = 10
CURVE_POINTS = 41
_SUBJECT_TYPES = {"variable": "str", "model": "str"}


def finding_tables(findings: Sequence[Finding], spec: PairTestSpec) -> dict[str, Table]:
    gammas = sorted(set(spec.gammas)) if spec.gammas else _gamma_grid(findings)
    rows = [
        (found.subject.variable, found.subject.model, gamma, found.test.upper_p(gamma))
        for found in findings
        if found.test is not None
        for gamma in gammas
    ]
    types = _SUBJECT_TYPES | {"gamma": "float64", "p_upper": "float64"}
    tables = {
        "sensitivity": Table(
            typed_frame(rows, types),
            "Sensitivity to hidden bias",
            "The largest one-sided p-value if something unmeasured made one member of a pair up to Γ times as likely, "
            "in odds, to be treated.",
            labels={"gamma": "Γ", "p_upper": "Largest p-value"},
        )
    }
    if counted := [astuple(found.subject) + astuple(found.counts) for found in findings if found.counts]:
        cells = tuple(cell.name for cell in fields(PairCounts))
        tables["pair_counts"] = Table(
            typed_frame(counted, _SUBJECT_TYPES | dict.fromkeys(cells, "int64")),
            "Pairs by who had the outcome",
            "The test compares the pairs in which only the treated member had it with those in which only the control "
            "did.",
            counts=cells,
        )
    if clustered := [(found, found.clustered) for found in findings if found.clustered]:
        tables["clustered"] = _clustered_table(clustered, spec.level)
    return tables


def _clustered_table(findings: Sequence[tuple[Finding, Clustered]], level: float) -> Table:
    records = [
        (*astuple(found.subject), found.pairs, own.effective_clusters, own.design_effect, *astuple(own.mean))
        for found, own in findings
    ]
    measures = ("effective_clusters", "design_effect", *(field.name for field in fields(PairedMean)))
    return Table(
        typed_frame(records, _SUBJECT_TYPES | {"pairs": "int64"} | dict.fromkeys(measures, "float64")),
        "Allowing for clusters",
        f"Treated minus control, with a {level_name(level)} interval that lets people who share "
        f"{findings[0][1].shared} be alike. The design effect is its variance over that of independent pairs.",
        counts=("pairs",),
    )


def _gamma_grid(findings: Sequence[Finding]) -> list[float]:
    """Round steps from 1 to past the largest threshold."""
    reach = max([0.5, *(1.3 * (found.threshold - 1) for found in findings if found.threshold)]) / GRID_STEPS
    unit = 10.0 ** math.floor(math.log10(reach))
    step = next(unit * multiple for multiple in (1, 2, 2.5, 5, 10) if unit * multiple >= reach)
    return [round(1 + step * count, 6) for count in range(GRID_STEPS + 1)]


def sensitivity_figures(findings: Sequence[Finding], spec: PairTestSpec, colour: dict[str, Any]) -> dict[str, Figure]:
    """A curve for each outcome, with a line for each design in the `colour` encoding, if there is one."""
    figures = {}
    shown = [found for found in findings if found.pairs >= SMALLEST_GROUP]
    for variable in dict.fromkeys(found.subject.variable for found in shown):
        own = [found for found in shown if found.subject.variable == variable]
        gammas = np.linspace(1, _gamma_grid(own)[-1], CURVE_POINTS)
        curves = [
            {"design": found.subject.model, "gamma": gamma, "p_upper": found.test.upper_p(gamma)}
            for found in own
            if found.test is not None
            for gamma in gammas
        ]
        encoding = {
            "x": {"field": "gamma", "type": "quantitative", "title": "Hidden bias (Γ)", "scale": {"zero": False}},
            "y": {"field": "p_upper", "type": "quantitative", "title": "Largest one-sided p-value"},
        }
        line = {"mark": {"type": "line", "strokeWidth": 2}, "encoding": encoding | colour}
        name = "sensitivity" if variable is None else charts.figure_name("sensitivity", variable)
        figures[name] = charts.figure(
            "Sensitivity to hidden bias" + ("" if variable is None else f": {variable}"),
            f"The dashed line marks {level_name(1 - spec.level)}. The further right a curve crosses it, the stronger "
            "an unmeasured difference within pairs must be to explain the finding.",
            {"data": {"values": curves}, "layer": [charts.reference_line("y", 1 - spec.level), line]},
        )
    return figures


def signed_difference(difference: float, yes_no: bool) -> str:
    """`+2.84 percentage points`, `-1,204`."""
    sign = "+" if difference > 0 else ""
    return f"{sign}{number(100 * difference)} percentage points" if yes_no else f"{sign}{number(difference)}"


def _difference_phrase(finding: Finding) -> str:
    row, yes_no = finding.estimates[0], finding.counts is not None
    phrase, scale = signed_difference(row.estimate or 0, yes_no), 100 if yes_no else 1
    if row.ci_low is None or row.ci_high is None or row.level is None:
        return phrase
    return f"{phrase} ({interval(row.ci_low * scale, row.ci_high * scale, row.level)})"


def _dependence_sentence(clustered: Clustered, yes_no: bool, chance: str, level: float) -> str:
    low, high = ((end or 0) * (100 if yes_no else 1) for end in (clustered.mean.ci_low, clustered.mean.ci_high))
    alike = f"People who share {clustered.shared} have similar outcomes"
    if clustered.column is not None:
        return f"{alike}, which that interval allows for and the exact test ({chance}) does not."
    return f"{alike}, which that interval and the exact test ({chance}) ignore: trust the {interval(low, high, level)}."


def finding_sentences(finding: Finding, spec: PairTestSpec) -> list[str]:
    """What was found, and how sure it is."""
    if finding.test is None:
        return [f"No pair has {finding.subject} for both members.", "Nothing can be said of the effect on it."]
    if finding.pairs < SMALLEST_GROUP:
        few = f"Fewer than {SMALLEST_GROUP} pairs have {finding.subject} for both members."
        return [few, "That is too few to describe here without describing individuals, or to support a conclusion."]
    found = (
        f"Across {count_of(finding.pairs, 'pair')}, the difference in {finding.subject}, treated minus control, is "
        f"{_difference_phrase(finding)}."
    )
    p_value = finding.test.upper_p(1)
    chance = "one-sided p < 0.001" if p_value < 0.001 else f"one-sided p = {number(p_value, 2)}"
    verb, change = ("raised", "rise") if spec.alternative == "greater" else ("lowered", "fall")
    if finding.clustered and finding.clustered.dependent:
        return [found, _dependence_sentence(finding.clustered, finding.counts is not None, chance, spec.level)]
    if finding.threshold is None:
        return [found, f"The pairs do not show that treatment {verb} it ({chance})."]
    return [
        found,
        f"The {change} is statistically significant ({chance}), and stays so unless something unmeasured "
        f"multiplies the odds of treatment within pairs by {number(finding.threshold)} or more.",
    ]
