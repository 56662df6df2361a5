"""The figures of a reform's effects."""

from collections.abc import Sequence

import pandas as pd

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure
from estimators.methods.reform.data import AFFECTED
from estimators.output import charts

_MOST_DRAWN = 24


def effect_figures(estimates: Sequence[Estimate], level: float) -> dict[str, Figure]:
    """For each reform and outcome, the effects on each group and on those in it who move."""
    drawn: dict[tuple[str, str], list[dict[str, object]]] = {}
    for row in estimates:
        if row.estimate is not None and (row.smallest_group or row.n or 0) >= SMALLEST_GROUP:
            moved = row.group == AFFECTED or row.group.startswith(f"{AFFECTED},")
            group = "all" if row.group == AFFECTED else row.group.removeprefix(f"{AFFECTED},")
            point = charts.estimate_point(group, "Those who move" if moved else "All applicants", row)
            drawn.setdefault((str(row.model), str(row.variable)), []).append(point)
    caption = f"The predicted change in the mean, against today's rules, with {level_name(level)} intervals."
    return {
        charts.figure_name("reassignment", reform, outcome): charts.figure(
            f"What '{reform}' would do to '{outcome}'",
            caption + (" The table holds the remaining groups." if len(rows) > _MOST_DRAWN else ""),
            charts.interval_chart(pd.DataFrame(rows[:_MOST_DRAWN]), f"Change in {outcome}"),
        )
        for (reform, outcome), rows in drawn.items()
    }
