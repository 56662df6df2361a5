"""Figures of the cutoffs and of what a reform changes."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.reforms import Counterfactual
from estimators.engines.admissions.tables import composition_frame
from estimators.output import charts

MOST_SCHOOLS = 25
MOST_GROUPS = 8
MOST_PANELS = 4
MOST_PLACES = 10


def _school_axis(order: Sequence[str]) -> dict[str, Any]:
    return {"field": "school", "type": "nominal", "sort": list(order), "title": "School"}


def _series(field: str, order: Sequence[str]) -> dict[str, Any]:
    return {"field": field, "type": "nominal", "scale": {"domain": list(order)}, "title": None}


def _largest(shown: int, total: int) -> str:
    return f" The {shown} largest of {total:,} are shown." if shown < total else ""


def cutoff_figures(cutoffs: pd.DataFrame) -> dict[str, Figure]:
    """From the cutoffs table: one figure for each of the tie-breakers that admit the most."""
    points: dict[str, list[dict[str, Any]]] = defaultdict(list)
    offers: dict[str, Counter[str]] = defaultdict(Counter)
    columns = [cutoffs[name].tolist() for name in ("market", "school", "block", "cutoff", "offers", "tie_breaker")]
    several_markets = cutoffs["market"].nunique() > 1
    for market, school, block, cutoff, admitted, tie_breaker in zip(*columns, strict=True):
        if admitted >= SMALLEST_GROUP and not math.isnan(cutoff):
            label = f"{school}, {market}" if several_markets else school
            points[tie_breaker].append({"school": label, "block": block, "cutoff": cutoff})
            offers[tie_breaker][label] += admitted
    # Every figure lists the same blocks, so that each keeps its colour and shape.
    drawn = {point["block"] for own in points.values() for point in own}
    blocks = [block for block in cutoffs["block"].unique() if block in drawn]
    scale = {"zero": False, "nice": False, "padding": 16}
    figures: dict[str, Figure] = {}
    for tie_breaker in sorted(offers, key=lambda name: -offers[name].total())[:MOST_PANELS]:
        sizes = offers[tie_breaker]
        largest = dict(sizes.most_common(MOST_SCHOOLS))
        own = [point for point in points[tie_breaker] if point["school"] in largest]
        order = list(dict.fromkeys(point["school"] for point in sorted(own, key=lambda point: -point["cutoff"])))
        encoding = {
            "y": _school_axis(order) | {"axis": {"grid": True}},
            "x": {"field": "cutoff", "type": "quantitative", "title": tie_breaker, "scale": scale},
        }
        if len(blocks) > 1:
            encoding |= {"color": _series("block", blocks), "shape": _series("block", blocks)}
        chart = {
            "data": {"values": own},
            "height": {"step": 26},
            "mark": {"type": "point", "filled": True, "size": 80, "opacity": 0.85},
            "encoding": encoding,
        }
        caption = (
            f"The value of {tie_breaker} that was just enough for a seat, within the last priority admitted. Blocks "
            f"with seats left or under {SMALLEST_GROUP} offers are left out.{_largest(len(order), len(sizes))}"
        )
        name = charts.figure_name("cutoffs", tie_breaker) if figures else "cutoffs"
        figures[name] = charts.figure(f"Cutoffs on {tie_breaker}", caption, chart)
    return figures


def rank_figure(market: Market, choice: Ints) -> dict[str, Figure]:
    """How far down their lists applicants are placed. The later places are pooled until each bar is large enough."""
    counts = np.bincount(np.minimum(market.choices.written_place[choice[choice >= 0]], MOST_PLACES), minlength=1)
    last = len(counts) - 1
    while last > 0 and (last >= MOST_PLACES or min(counts[:last].min(), counts[last:].sum()) < SMALLEST_GROUP):
        last -= 1
    places = [f"Choice {place + 1}" for place in range(last + 1)]
    places[-1] += " or later" if last < len(counts) - 1 else ""
    sizes = [*counts[:last], counts[last:].sum(), (choice < 0).sum()]
    bars = [{"place": place, "applicants": size} for place, size in zip([*places, "No offer"], sizes, strict=True)]
    bars = [bar for bar in bars if bar["applicants"] >= SMALLEST_GROUP]
    if not bars:
        return {}
    chart = {
        "data": {"values": bars},
        "height": {"step": 26},
        "mark": "bar",
        "encoding": {
            "y": {"field": "place", "type": "nominal", "sort": None, "title": "Offer"},
            "x": {"field": "applicants", "type": "quantitative", "title": "Applicants"},
        },
    }
    caption = f"Applicants by the rank that they gave their offer. A bar of under {SMALLEST_GROUP} is left out."
    return {"ranks": charts.figure("Which choice applicants get", caption, chart)}


def reform_figures(counterfactuals: Sequence[Counterfactual]) -> dict[str, Figure]:
    """For each reform, who moves and how each school's composition changes, where the groups are large enough."""
    figures = {}
    for counterfactual in counterfactuals:
        for kind, figure in (("transitions", _moves(counterfactual)), ("composition", _composition(counterfactual))):
            if figure is not None:
                figures[charts.figure_name(kind, counterfactual.reform.name)] = figure
    return figures


def _moves(counterfactual: Counterfactual) -> Figure | None:
    moved = counterfactual.affected
    pairs = pd.DataFrame({"before": counterfactual.actual[moved], "after": counterfactual.school[moved]})
    sizes = pairs.value_counts()
    sizes = sizes[sizes >= SMALLEST_GROUP]
    frame = sizes.nlargest(MOST_SCHOOLS).rename("applicants").reset_index()
    if frame.empty:
        return None
    before, after = (counterfactual.market.school_text(frame[side].to_numpy()).fillna("no offer") for side in pairs)
    chart = {
        "data": charts.inline(pd.DataFrame({"move": before + " → " + after, "applicants": frame["applicants"]})),
        "height": {"step": 22},
        "mark": "bar",
        "encoding": {
            "y": {"field": "move", "type": "nominal", "sort": None, "title": "Today → under the reform"},
            "x": {"field": "applicants", "type": "quantitative", "title": "Applicants"},
        },
    }
    caption = (
        f"Applicants whose offer changes, over all markets. Moves made by under {SMALLEST_GROUP} are left "
        f"out.{_largest(len(frame), len(sizes))}"
    )
    return charts.figure(f"Who moves under '{counterfactual.reform.name}'", caption, chart)


def _composition(counterfactual: Counterfactual) -> Figure | None:
    rules = {"actual": "Today", "counterfactual": "Under the reform"}
    counts = composition_frame(counterfactual).groupby(["school", "group"], sort=False)[list(rules)].sum()
    frame = counts.rename(columns=rules).reset_index().melt(["school", "group"], var_name="rules", value_name="offers")
    totals = frame[frame["group"] == "all"].drop(columns="group").rename(columns={"offers": "total"})
    frame = frame[(frame["group"] != "all") & (frame["offers"] >= SMALLEST_GROUP)].merge(totals)
    if frame.empty:
        return None
    sizes = frame.groupby("school")["offers"].sum()
    biggest = sizes.nlargest(MOST_SCHOOLS).index
    schools = [school for school in counterfactual.market.intakes.names if school in biggest]
    largest = frame.groupby("group")["offers"].sum().nlargest(MOST_GROUPS).index
    frame = frame[frame["school"].isin(schools) & frame["group"].isin(largest)]
    frame = frame.assign(share=frame["offers"] / frame["total"])[["school", "group", "rules", "share"]]
    order = [group for group in counterfactual.composition if group in largest]
    share = {"field": "share", "type": "quantitative", "title": "Share of offers", "axis": {"format": ".0%"}}
    position = {"y": _school_axis(schools), "x": share}
    points = {**position, "color": _series("rules", list(rules.values()))}
    chart = {
        "data": charts.inline(frame),
        "facet": {"field": "group", "type": "nominal", "sort": order, "title": None},
        "columns": 2,
        "spec": {
            "width": 220,
            "height": {"step": 20},
            "layer": [
                {
                    "mark": {"type": "line", "color": charts.GREY},
                    "encoding": {**position, "detail": {"field": "school"}},
                },
                {"mark": {"type": "point", "filled": True, "size": 70, "opacity": 1}, "encoding": points},
            ],
        },
    }
    caption = (
        f"Each group's share of a school's offers, over all markets. A point for under {SMALLEST_GROUP} offers is "
        f"left out.{_largest(len(schools), len(sizes))}"
    )
    return charts.figure(f"Who gets each school's offers under '{counterfactual.reform.name}'", caption, chart)
