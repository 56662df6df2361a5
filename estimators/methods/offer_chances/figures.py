"""Figures of the applicants' chances, and of how far each lottery's cutoff moves between draws."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.admissions.figures import MOST_SCHOOLS
from estimators.output import charts

_BANDS = ("In no draw", "Under 25%", "25% to under 50%", "50% to under 75%", "75% or more, not all", "In every draw")


def chance_figure(chance: Floats) -> dict[str, Figure]:
    """Draw the applicants by their chance of any offer."""
    band = np.digitize(chance, [0.25, 0.5, 0.75, 1]) + (chance > 0)
    sizes = np.bincount(band, minlength=len(_BANDS))
    # Counts are rounded, so that a bar which is left out cannot be worked out from the others.
    bars = [
        {"band": name, "applicants": round(size, -1)}
        for name, size in zip(_BANDS, sizes.tolist(), strict=True)
        if size >= SMALLEST_GROUP
    ]
    if not bars:
        return {}
    chart = charts.applicant_bars({"values": bars}, "band", "Share of draws with an offer", step=26)
    caption = f"Under today's rules, rounded to tens. A bar of under {SMALLEST_GROUP} applicants is left out."
    return {"chances": charts.figure("How likely applicants are to be placed", caption, chart, draws=())}


def range_figure(ranges: pd.DataFrame, level: float) -> dict[str, Figure]:
    """Draw today's lottery cutoffs whose whole range lies within one priority."""
    today = ranges[ranges["reform"].isna() & ranges["lottery"] & (ranges["offers"] >= SMALLEST_GROUP)]
    today = today.dropna(subset=["strict_cutoff", "loose_cutoff"])
    today = today[today["strict_priority"].fillna(0) == today["loose_priority"].fillna(0)]
    if today.empty:
        return {}
    shown = today.nlargest(MOST_SCHOOLS, "offers").sort_values(["median_priority", "median_cutoff"])
    label = shown["school"]
    for column in ("market", "block"):
        label = label + ", " + shown[column] if ranges[column].nunique() > 1 else label
    numbered = shown["median_priority"].map("Priority {:g}".format)
    series = shown.get("median_priority_name", numbered).fillna(numbered) if shown["median_priority"].count() else ""
    ends = {"estimate": shown["median_cutoff"], "low": shown["strict_cutoff"], "high": shown["loose_cutoff"]}
    points = pd.DataFrame({"label": label, "series": series, **ends})
    chart = charts.interval_chart(points, "Lottery percentile of the last seat", reference=None)
    for layer in chart["layer"]:
        layer["encoding"].pop("yOffset", None)
    chart["height"] = {"step": 20}
    caption = (
        f"The median and the range that holds {level_name(level)} of draws, within the last priority admitted. A "
        f"lower percentile is harder to reach. Blocks that often have seats left, whose last priority varies, or with "
        f"under {SMALLEST_GROUP} offers are left out.{charts.largest_shown(len(shown), len(today))}"
    )
    return {"cutoff_ranges": charts.figure("How far each lottery's cutoff moves", caption, chart, draws=())}
