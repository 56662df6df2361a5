"""Figures of the cutoffs, and of how far down their lists applicants are placed."""

import math
import textwrap
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.phrasing import count_of
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.admissions.figures import MOST_SCHOOLS
from estimators.engines.admissions.market import Market
from estimators.methods.assignment.audit import FAULTS, at_fault, differs
from estimators.output import charts

MOST_PANELS = 4
MOST_PLACES = 10


def audit_figure(audit: pd.DataFrame) -> dict[str, Figure]:
    """Draw each school at fault with its kinds of fault, and count the other schools. It counts no people."""
    faulty, others = at_fault(audit), audit[audit[list(FAULTS)].sum(axis=1) == 0]
    marks = [
        {"school": row["label"], "finding": label, "kind": "fault"}
        for row in faulty.head(MOST_SCHOOLS).to_dict("records")
        for fault, label in FAULTS.items()
        if row[fault]
    ]
    moved, other = int(differs(others).sum()), "other " * bool(len(faulty))
    sound = {"knock-on": ("No fault, but not as replayed", moved), "sound": ("As stated", len(others) - moved)}
    for kind, (finding, count) in sound.items():
        if count:
            name = count_of(count, f"{other}school") + (
                " whose offers differ" if kind == "knock-on" else " as replayed"
            )
            marks.append({"school": name, "finding": finding, "kind": kind})
    findings = [*FAULTS.values(), *(finding for finding, _ in sound.values())]
    axis = {"orient": "top", "labelAngle": 0, "labelPadding": 34, "grid": True, "labelExpr": "split(datum.label, '|')"}
    wrapped = {finding: "|".join(textwrap.wrap(finding, 13)) for finding in findings}
    colours = {"domain": ["fault", "knock-on", "sound"], "range": [charts.RED, charts.GREY, charts.GREEN]}
    chart = {
        "data": {"values": [mark | {"finding": wrapped[mark["finding"]]} for mark in marks]},
        "height": {"step": 26},
        "mark": {"type": "point", "filled": True, "size": 160, "opacity": 1},
        "encoding": {
            "y": charts.nominal("school", sort=None, axis={"grid": True}),
            "x": charts.nominal("finding", scale={"domain": list(wrapped.values())}, axis=axis),
            "color": charts.nominal("kind", scale=colours, legend=None),
        },
        "width": charts.WIDTH,
    }
    if len(faulty):
        title = f"The real offers depart from the stated rules at {len(faulty):,} of {count_of(len(audit), 'school')}"
    else:
        title = "No school broke the stated rules, but some offers differ" if moved else "The match was run as stated"
    caption = (
        "A mark shows that a school has that finding, and table 'audit' has the counts. A school with no fault can "
        "differ from the replay because of ties, or because another school's fault moved its applicants."
    )
    if len(faulty) > MOST_SCHOOLS:
        caption += f" The {MOST_SCHOOLS} schools with the most faults are shown."
    return {"audit": charts.figure(title, caption, chart, draws=())}


def cutoff_figures(cutoffs: pd.DataFrame) -> dict[str, Figure]:
    """Draw the table `cutoffs`, in one figure for each of the tie-breakers that admit the most.

    A lottery's are drawn as percentiles.
    """
    percentile = cutoffs.get("percentile", cutoffs["cutoff"] * np.nan)
    lotteries = set(cutoffs.loc[percentile.notna(), "tie_breaker"])
    cutoffs = cutoffs.assign(cutoff=percentile.fillna(cutoffs["cutoff"]))
    points: dict[str, list[dict[str, Any]]] = defaultdict(list)
    offers: dict[str, Counter[str]] = defaultdict(Counter)
    columns = [cutoffs[name].tolist() for name in ("market", "school", "block", "cutoff", "offers", "tie_breaker")]
    columns.append(_priority_suffixes(cutoffs))
    several_markets = cutoffs["market"].nunique() > 1
    for market, school, block, cutoff, admitted, tie_breaker, priority in zip(*columns, strict=True):
        if admitted >= SMALLEST_GROUP and not math.isnan(cutoff):
            label = (f"{school}, {market}" if several_markets else school) + priority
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
        drawn_by_lot = tie_breaker in lotteries
        by_cutoff = sorted(own, key=lambda point: point["cutoff"], reverse=not drawn_by_lot)
        order = list(dict.fromkeys(point["school"] for point in by_cutoff))
        axis = f"Percentile of {tie_breaker}, from the best number" if drawn_by_lot else tie_breaker
        encoding = {
            "y": charts.nominal("school", "School", sort=order, axis={"grid": True}),
            "x": charts.quantitative("cutoff", axis, scale={"domain": [0, 100]} if drawn_by_lot else scale),
        }
        if len(blocks) > 1:
            encoding["color"] = encoding["shape"] = charts.nominal("block", scale={"domain": blocks})
        chart = {
            "data": {"values": own},
            "height": {"step": 26},
            "mark": {"type": "point", "filled": True, "size": 80, "opacity": 0.85},
            "encoding": encoding,
        }
        caption = (
            f"The {'percentile' if drawn_by_lot else 'value'} of {tie_breaker} that was just enough for a seat, "
            f"within the last priority admitted. Blocks with seats left or under {SMALLEST_GROUP} offers are left out."
        ) + charts.largest_shown(len(order), len(sizes))
        name = charts.figure_name("cutoffs", tie_breaker) if figures else "cutoffs"
        figures[name] = charts.figure(f"Cutoffs on {tie_breaker}", caption, chart, draws=())
    return figures


def _priority_suffixes(cutoffs: pd.DataFrame) -> list[str]:
    """Cutoffs within different priorities cannot be compared, so each school's label then names its last."""
    if cutoffs["priority"].nunique() < 2:
        return [""] * len(cutoffs)
    numbered = cutoffs["priority"].map("priority {:g}".format)
    return [f" ({name})" for name in cutoffs.get("priority_name", numbered).fillna(numbered)]


def rank_figure(market: Market, choice: Ints) -> dict[str, Figure]:
    """Draw how far down their lists applicants are placed. Later places are pooled until each bar is large enough."""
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
    chart = charts.applicant_bars({"values": bars}, "place", "Offer", step=26)
    caption = f"Applicants by the rank that they gave their offer. A bar of under {SMALLEST_GROUP} is left out."
    return {"ranks": charts.figure("Which choice applicants get", caption, chart, draws=())}
