"""Figures of what a reform changes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.result import SMALLEST_GROUP, Figure, jsonable
from estimators.engines.admissions.gains import COUNTS, INDICES
from estimators.engines.admissions.reforms import Counterfactual
from estimators.engines.admissions.tables import composition_frame
from estimators.output import charts

MOST_SCHOOLS = 25
MOST_GROUPS = 8
# Each has a colour of the palette, and today's rules its grey.
MOST_REFORMS = 7
_TODAY = "Today's rules"


def reform_figures(counterfactuals: Sequence[Counterfactual]) -> dict[str, Figure]:
    """Draw who moves under each reform and how each school's composition changes, where groups are large enough."""
    figures = {}
    for counterfactual in counterfactuals:
        for kind, figure in (("transitions", _moves(counterfactual)), ("composition", _composition(counterfactual))):
            if figure is not None:
                figures[charts.figure_name(kind, counterfactual.reform.name)] = figure
    return figures


def gains_figures(gains: pd.DataFrame) -> dict[str, Figure]:
    """Set the reforms side by side: who gains and loses in each group, and segregation. `gains` is a `gains_frame`."""
    reforms = list(gains["reform"].dropna().unique())
    sizes = gains.drop_duplicates("group").set_index("group")["applicants"]
    largest = sizes[sizes >= SMALLEST_GROUP].nlargest(MOST_GROUPS + 1).index
    shown = gains[
        gains["group"].isin(largest) & (gains["reform"].isna() | gains["reform"].isin(reforms[:MOST_REFORMS]))
    ]
    ending = " Each is a mean over the draws." * ("placed_sd" in gains)
    ending += f" Counts under {SMALLEST_GROUP} are left out."
    if len(reforms) > MOST_REFORMS or len(largest) < len(sizes):
        ending += " The tables have further reforms or groups."
    shares, indices = [], []
    for row in jsonable(shown):
        keys = {"reform": row["reform"], "group": row["group"]}
        point = {"rules": row["reform"] or _TODAY, "group": row["group"]}
        for count in ("placed", "first_choice", *(("better", "worse", "lost_offer") if row["reform"] else ())):
            if not 0 < row[count] < SMALLEST_GROUP:
                draws = TableRows("reform_summary", keys, count)
                shares.append(point | {"panel": COUNTS[count], "value": row[count] / row["applicants"], "draws": draws})
        for index, label in INDICES.items():
            if row[index] is not None and row["placed"] >= SMALLEST_GROUP:
                indices.append(point | {"panel": label, "value": row[index], "draws": TableRows("segregation", keys)})
    rules, figures = [_TODAY, *reforms[:MOST_REFORMS]], {}
    if shares and (reforms or len(largest) > 1):
        chart = _side_by_side(shares, rules, list(COUNTS.values()), "Share of the group's applicants", "~%")
        caption = "Better and worse off are by the applicant's own list, against today's rules. " * bool(reforms)
        title = "Who gains and who loses" if reforms else "Who is placed"
        figures["reform_summary"] = charts.figure(title, f"{caption}Each panel has its own scale.{ending}", chart)
    if indices:
        chart = _side_by_side(indices, rules, list(INDICES.values()), "Index, from 0 to 1", ".2f")
        caption = (
            "Dissimilarity is the share of a group who would have to change school to be spread as the others are. "
            f"Isolation is the group's share of its average member's school.{ending}"
        )
        figures["segregation"] = charts.figure("Segregation among those placed", caption, chart)
    return figures


def _side_by_side(
    records: list[dict[str, Any]], rules: list[str], panels: list[str], axis: str, form: str
) -> dict[str, Any]:
    colours = {"domain": rules, "range": [charts.GREY, *charts.PALETTE[: len(rules) - 1]]}
    encoding = {
        "y": charts.nominal("group", sort=list(dict.fromkeys(record["group"] for record in records))),
        "yOffset": charts.nominal("rules", scale={"domain": rules}),
        "x": charts.quantitative("value", axis, axis={"format": form, "tickCount": 4}),
        "color": charts.nominal("rules", scale=colours, legend={"columns": 3}),
    }
    panel = {"width": 220, "height": {"step": 11}, "mark": "bar", "encoding": encoding}
    return charts.panels({"values": records}, "panel", panels, panel) | {"resolve": {"scale": {"x": "independent"}}}


def _moves(counterfactual: Counterfactual) -> Figure | None:
    moved = counterfactual.affected
    pairs = pd.DataFrame({"actual": counterfactual.actual[moved], "counterfactual": counterfactual.school[moved]})
    sizes = pairs.value_counts()
    sizes = sizes[sizes >= SMALLEST_GROUP]
    frame = sizes.nlargest(MOST_SCHOOLS).rename("applicants").reset_index()
    if frame.empty:
        return None
    moves = pd.DataFrame({side: counterfactual.market.school_text(frame[side].to_numpy()) for side in pairs})
    before, after = (moves[side].fillna("no offer") for side in pairs)
    draws = TableRows.each("transitions", moves.assign(reform=counterfactual.reform.name))
    bars = pd.DataFrame({"move": before + " → " + after, "applicants": frame["applicants"], "draws": draws})
    chart = charts.applicant_bars(charts.inline(bars), "move", "Today → under the reform", step=22)
    caption = (
        f"Applicants whose offer changes, over all markets. Moves made by under {SMALLEST_GROUP} are left "
        f"out.{charts.largest_shown(len(frame), len(sizes))}"
    )
    return charts.figure(f"Who moves under '{counterfactual.reform.name}'", caption, chart, rounds="applicants")


def _composition(counterfactual: Counterfactual) -> Figure | None:
    rules = {"actual": "Today", "counterfactual": "Under the reform"}
    counts = composition_frame(counterfactual).groupby(["school", "group"], sort=False)[list(rules)].sum()
    frame = counts.reset_index().melt(["school", "group"], var_name="rules", value_name="offers")
    totals = frame[frame["group"] == "all"].drop(columns="group").rename(columns={"offers": "total"})
    frame = frame[(frame["group"] != "all") & (frame["offers"] >= SMALLEST_GROUP)].merge(totals)
    if frame.empty:
        return None
    sizes = frame.groupby("school")["offers"].sum()
    biggest = sizes.nlargest(MOST_SCHOOLS).index
    schools = [school for school in counterfactual.market.intakes.names if school in biggest]
    largest = frame.groupby("group")["offers"].sum().nlargest(MOST_GROUPS).index
    frame = frame[frame["school"].isin(schools) & frame["group"].isin(largest)]
    draws = [
        TableRows("composition", {"reform": counterfactual.reform.name, "school": school, "group": group}, count)
        for school, group, count in zip(frame["school"], frame["group"], frame["rules"], strict=True)
    ]
    frame = frame[["school", "group"]].assign(
        rules=frame["rules"].map(rules), share=frame["offers"] / frame["total"], draws=pd.Series(draws, frame.index)
    )
    order = [group for group in counterfactual.composition if group in largest]
    share = charts.quantitative("share", "Share of offers", axis={"format": ".0%"})
    position = {"y": charts.nominal("school", "School", sort=schools), "x": share}
    points = {**position, "color": charts.nominal("rules", scale={"domain": list(rules.values())})}
    layers = [
        {"mark": {"type": "line", "color": charts.GREY}, "encoding": {**position, "detail": {"field": "school"}}},
        {"mark": {"type": "point", "filled": True, "size": 70, "opacity": 1}, "encoding": points},
    ]
    chart = charts.panels(charts.inline(frame), "group", order, {"width": 220, "height": {"step": 20}, "layer": layers})
    caption = (
        f"Each group's share of a school's offers, over all markets. A point for under {SMALLEST_GROUP} offers is "
        f"left out.{charts.largest_shown(len(schools), len(sizes))}"
    )
    return charts.figure(f"Who gets each school's offers under '{counterfactual.reform.name}'", caption, chart)
