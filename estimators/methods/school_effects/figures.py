"""The estimates and the checks, as points with intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure
from estimators.methods.school_effects.checks import Checks
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.output import charts

MOST_ROWS = 30
# Each kind of model keeps its colour in every figure, and its variants share it.
_COLOURS = {"school_offers": charts.BLUE, "any_offer": charts.ORANGE, "ols": charts.GREY, "sharp_sample": charts.GREEN}


def estimate_figures(estimates: Sequence[Estimate], labels: Mapping[str, str], level: float) -> dict[str, Figure]:
    """For each outcome, the effect in every model and at each school; and by group where there are groups."""
    shown = [row for row in estimates if row.term == "effect" and row.ci_low is not None]
    shown = [row for row in shown if (row.n or 0) >= SMALLEST_GROUP]
    shown = [row for row in shown if not 0 < (row.smallest_group or 0) < SMALLEST_GROUP]
    figures = {}
    for variable in dict.fromkeys(str(row.variable) for row in shown):
        own = [row for row in shown if row.variable == variable]
        sector = [row for row in own if row.group == "all" and row.school is None]
        schools = [row for row in own if row.group == "all" and row.school is not None]
        precise = sorted(schools, key=lambda row: row.std_error or 0)[:MOST_ROWS]
        points = [(labels[str(row.model)], row) for row in sector]
        points += [(f"School: {row.school}", row) for row in schools if row in precise]
        caption = f"Effects of attending, with {level_name(level)} intervals."
        if schools:
            caption += " One school's effect is against the next best, which may be another of the sector's."
        if len(precise) < len(schools):
            caption += f" The {len(precise)} most precise of {len(schools):,} schools are shown."
        if points:
            figures[charts.figure_name("estimates", variable)] = _effects(
                f"Effects on {variable}", caption, points, labels
            )
        main = [row for row in own if row.model in MAIN_MODELS]
        if any(row.group != "all" for row in main):
            points = [(row.group, row) for row in main]
            caption = f"The sector's effect in each group, with {level_name(level)} intervals."
            figures[charts.figure_name("groups", variable)] = _effects(
                f"Effects on {variable}, by group", caption, points, labels
            )
    return figures


def _effects(title: str, caption: str, points: Sequence[tuple[str, Estimate]], labels: Mapping[str, str]) -> Figure:
    rows = [(label, row.model, row.estimate, row.ci_low, row.ci_high) for label, row in points]
    frame = pd.DataFrame(rows, columns=["label", "model", "estimate", "low", "high"])
    chart = _chart(frame, f"Effect on {points[0][1].variable}", labels)
    if frame["label"].is_unique:
        # Colour tells the kinds of row apart, and no two share a line.
        chart["height"] = max(60, 24 * len(frame))
        for layer in chart["layer"]:
            layer["encoding"].pop("yOffset", None)
    return charts.figure(title, caption, chart)


def _chart(frame: pd.DataFrame, axis_title: str, labels: Mapping[str, str]) -> dict[str, Any]:
    """An interval chart that is coloured by the column `model`."""
    kinds = [next(kind for kind in _COLOURS if model.startswith(kind)) for model in frame["model"]]
    chart = charts.interval_chart(frame.drop(columns="model").assign(series=[labels[k] for k in kinds]), axis_title)
    colours = {labels[kind]: _COLOURS[kind] for kind in kinds}
    scale = {"domain": list(colours), "range": list(colours.values())}
    for layer in chart["layer"][1:]:
        layer["encoding"].setdefault("color", {"field": "series", "type": "nominal", "title": None})["scale"] = scale
    return chart


def check_figures(checks: Checks, labels: Mapping[str, str], level: float) -> dict[str, Figure]:
    figures, intervals = {}, f"with {level_name(level)} intervals"
    traits = _drawable(checks.balance)
    if len(traits):
        outcome = traits["outcome"].iloc[0]
        traits = traits[traits["outcome"] == outcome]
        traits = traits[traits["variable"].isin(traits["variable"].unique()[:MOST_ROWS])]
        caption = (
            f"The difference that a sector offer makes to traits fixed beforehand, {intervals}, in the windows of "
            f"'{outcome}'. Under a model's controls it should be near 0."
        )
        chart = _chart(_points(traits, traits["std_dev"]), "Difference, in standard deviations", labels)
        figures["balance"] = charts.figure("Are those with and without an offer alike?", caption, chart)
    if len(followed := _drawable(checks.attrition)):
        caption = f"The difference that a sector offer makes to the chance that an outcome is present, {intervals}."
        chart = _chart(_points(followed, 0.01), "Difference, in percentage points", labels)
        figures["attrition"] = charts.figure("Does an offer change who is followed up?", caption, chart)
    return figures


def _drawable(checks: pd.DataFrame) -> pd.DataFrame:
    return checks[
        checks["ci_low"].notna() & (checks["smallest_group"].fillna(0) >= SMALLEST_GROUP) & (checks["std_dev"] > 0)
    ]


def _points(checks: pd.DataFrame, unit: pd.Series | float) -> pd.DataFrame:
    columns = {"estimate": "difference", "low": "ci_low", "high": "ci_high"}
    scaled = {name: np.divide(checks[column], unit) for name, column in columns.items()}
    return pd.DataFrame({"label": checks["variable"], "model": checks["model"], **scaled})
