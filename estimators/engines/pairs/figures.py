"""The figure of sensitivity to hidden bias."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.spec import PairTestSpec
from estimators.engines.pairs.tables import SIDE_WORDS, gamma_grid
from estimators.output import charts

CURVE_POINTS = 41


def sensitivity_figures(
    comparisons: Sequence[PairComparison], spec: PairTestSpec, colour: dict[str, Any]
) -> dict[str, Figure]:
    """A curve for each outcome, with a line for each design in the `colour` encoding, if there is one."""
    figures = {}
    shown = [found for found in comparisons if found.pairs >= SMALLEST_GROUP]
    for variable in dict.fromkeys(found.subject.variable for found in shown):
        own = [found for found in shown if found.subject.variable == variable]
        gammas = np.linspace(1, gamma_grid(own)[-1], CURVE_POINTS)
        curves = [
            {"design": found.subject.model, "gamma": gamma, "p_upper": found.test.upper_p(spec.finding_side, gamma)}
            for found in own
            if found.test is not None
            for gamma in gammas
        ]
        encoding = {
            "x": charts.quantitative("gamma", "Hidden bias (Γ)", scale={"zero": False}),
            "y": charts.quantitative("p_upper", f"Largest p-value {SIDE_WORDS[spec.finding_side]}"),
        }
        line = {"mark": {"type": "line", "strokeWidth": 2}, "encoding": encoding | colour}
        name = "sensitivity" if variable is None else charts.figure_name("sensitivity", variable)
        figures[name] = charts.figure(
            "Sensitivity to hidden bias" + ("" if variable is None else f": {variable}"),
            f"The dashed line marks {level_name(1 - spec.level)}. The further right a curve crosses it, the stronger "
            "an unmeasured difference within pairs must be to explain what the exact test sees. A curve that starts "
            "above it shows nothing to explain.",
            {"data": {"values": curves}, "layer": [charts.reference_line("y", 1 - spec.level), line]},
            draws=(),
        )
    return figures
