"""Figure 1: a school's offers and enrolment across its cutoff and the MID, for applicants who share both."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Figure, Notice
from estimators.engines.admissions.market import pick
from estimators.methods.school_effects.data import Study
from estimators.methods.school_effects.windows import split_by
from estimators.output import charts
from estimators.output.warnings import note

MOST_FIGURES = 50
BINS_A_STRETCH = 8
# However far they are, so many on each side of those with an offer are drawn.
FEWEST_OUTSIDE = 3 * SMALLEST_GROUP


def offer_figures(study: Study, warnings: list[Notice]) -> dict[str, Figure]:
    market, hurdles, qualification = study.market, study.hurdles, study.mechanism.qualification
    # Those placed higher up their list by another tie-breaker would blur what these two cutoffs do.
    decided_here = qualification.sharp | pick(hurdles.clears, hurdles.mid, False)
    samples = split_by(np.flatnonzero(study.in_sector & hurdles.beyond_mid & decided_here), market.choices.school)
    known = study.mechanism.offer_known
    offers = study.mechanism.implied_school
    offers = offers if market.real_offer is None else np.where(known, market.real_offer, offers)
    drawn: dict[int, Figure] = {}
    for school in sorted(samples, key=lambda school: -len(samples[school])):
        if len(drawn) < MOST_FIGURES and (shared := _best_sharing(study, samples[school])) is not None:
            drawn[school] = _figure(study, school, _nearby(study, shared), offers)
    if lacking := len(samples) - len(drawn):
        message = (
            f"The figure of offers and enrolment is left out for {count_of(lacking, 'school')} with a cutoff. It "
            f"needs {SMALLEST_GROUP} applicants on each side, and is drawn for at most {MOST_FIGURES} schools. To "
            "see a large school's, name it in 'sector'."
        )
        warnings.append(note("figures_left_out", message, about="cutoffs"))
    return {charts.figure_name("offers", market.intakes.names[school]): drawn[school] for school in sorted(drawn)}


def _stretch(study: Study, choice: Ints) -> Ints:
    """0 for those who clear the MID, 1 for those who clear only the cutoff, and 2 for the rest."""
    hurdles = study.hurdles
    return np.where(pick(hurdles.clears, hurdles.mid[choice], False), 0, 2 - hurdles.clears[choice])


def _best_sharing(study: Study, choice: Ints) -> Ints | None:
    """The applicants who share a cutoff and an MID and whose emptiest stretch is fullest; or else who have no MID."""
    cutoff = study.mechanism.qualification.cutoff
    mid = pick(cutoff, study.hurdles.mid[choice], -1)
    pair = np.unique(cutoff[choice] * (mid.max() + 2) + mid + 1, return_inverse=True)[1]
    counts = np.bincount(3 * pair + _stretch(study, choice), minlength=3 * pair.max() + 3).reshape(-1, 3)
    for fewest in (counts.min(axis=1), counts[:, 1:].min(axis=1)):
        if fewest.max() >= SMALLEST_GROUP:
            return choice[pair == fewest.argmax()]
    return None


def _nearby(study: Study, choice: Ints) -> Ints:
    """Those with an offer, and as wide a band on each side, so that the offers are no sliver of a long axis."""
    value, stretch = study.market.ranking.value[choice], _stretch(study, choice)
    low, high = value[stretch == 1].min(), value[stretch == 1].max()
    beyond = np.maximum(low - value, value - high)
    reach = [np.sort(beyond[stretch == k])[:FEWEST_OUTSIDE].max(initial=high - low) for k in range(3)]
    return choice[beyond <= np.array(reach)[stretch]]


def _bins(value: Floats) -> list[Ints]:
    """Positions in bins of about equal size, none too small to show, with equal values kept together."""
    order = np.argsort(value, kind="stable")
    ordered, size, edges = value[order], max(SMALLEST_GROUP, len(value) // BINS_A_STRETCH), [0]
    while len(value) - edges[-1] >= size:
        edges.append(int(np.searchsorted(ordered, ordered[edges[-1] + size - 1], side="right")))
    edges[-1] = len(value)
    return [order[start:end] for start, end in pairwise(edges)]


def _figure(study: Study, school: int, choice: Ints, offers: Ints) -> Figure:
    market, hurdles, names = study.market, study.hurdles, study.market.intakes.names
    intake, mid = market.choices.intake[choice[0]], hurdles.mid[choice[0]]
    rule = market.tie_breakers[market.intakes.tie_breaker[intake]]
    who, stretch = market.choices.applicant[choice], _stretch(study, choice)
    value = rule.sign * market.ranking.value[choice]
    points = [
        {"value": value[members].mean(), "series": series, "share": (schools[who[members]] == school).mean()}
        for part in (np.flatnonzero(stretch == k) for k in range(3))
        for members in (part[positions] for positions in _bins(value[part]))
        for series, schools in (("Offered", offers), ("Enrolled", study.enrolled))
    ]
    lines = [{"value": rule.sign * hurdles.cutoff[choice[0]], "name": f"{names[school]} cutoff"}]
    sharing = "have no cutoff on the same tie-breaker higher in their list"
    if mid >= 0:
        other = names[market.choices.school[mid]]
        lines.append({"value": rule.sign * hurdles.cutoff[mid], "name": f"{other} cutoff (MID)"})
        sharing = (
            f"whose most forgiving cutoff among preferred schools (MID) is {other}'s, {number(lines[1]['value'], 4)}"
        )
    block = market.seats.names[study.mechanism.qualification.cutoff[choice[0]] % len(market.seats.names)]
    place = market.people.market.names[market.intakes.market[intake]]
    setting = f" in block '{block}'" if len(market.seats.names) > 2 else ""
    setting += "" if pd.isna(place) else f" in {place}"
    caption = (
        f"{count_of(len(choice), 'applicant')} to {names[school]} who are near its cutoff of "
        f"{number(lines[0]['value'], 4)}{setting}, and {sharing}. Each point is the mean of at least "
        f"{SMALLEST_GROUP} of them."
    )
    chart = _chart(points, lines, rule.spec.column, rule.spec.higher_is_better)
    return charts.figure(f"Offers and enrolment at {names[school]}", caption, chart)


def _chart(points: list[dict[str, Any]], lines: list[dict[str, Any]], column: str, rising: bool) -> dict[str, Any]:
    scale = {"zero": False, "nice": False, "padding": 16}
    x = {"field": "value", "type": "quantitative", "title": column, "scale": scale, "axis": {"tickCount": 6}}
    y = {
        "field": "share",
        "type": "quantitative",
        "title": "Share of applicants",
        "axis": {"format": ".0%", "tickCount": 4},
    }
    series = {"field": "series", "type": "nominal", "title": None}
    domain = {"domain": ["Offered", "Enrolled"]}
    # Each name points away from the other line, so the two never collide.
    labels = [
        {
            "data": {"values": [line]},
            "mark": {"type": "text", "align": "right" if left else "left", "dx": -4 if left else 4, "y": -14},
            "encoding": {"x": x, "text": {"field": "name"}, "color": {"value": charts.GREY}},
        }
        for line, left in zip(lines, (rising, not rising), strict=False)
    ]
    dots = {
        "data": {"values": points},
        "mark": {"type": "point", "filled": True, "opacity": 1},
        "encoding": {
            "x": x,
            "y": y | {"scale": {"domain": [0, 1]}},
            # The larger mark stays in sight under the smaller where the two shares are equal.
            "size": series | {"scale": domain | {"range": [130, 45]}},
            "color": series | {"scale": domain | {"range": [charts.SKY, "black"]}},
            "shape": series | {"scale": domain | {"range": ["circle", "triangle-up"]}},
        },
    }
    mark = {"type": "rule", "color": charts.GREY, "strokeDash": [4, 3]}
    return {"height": 150, "layer": [{"data": {"values": lines}, "mark": mark, "encoding": {"x": x}}, *labels, dots]}
