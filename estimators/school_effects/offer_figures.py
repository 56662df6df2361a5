"""Figure 1: a school's offers and enrolment across its cutoff and the MID, for applicants who share both."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from estimators.admissions.market import pick
from estimators.core import charts
from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Figure, Notice
from estimators.school_effects.study import Study
from estimators.school_effects.windows import split_by

MOST_FIGURES = 50
BINS_A_STRETCH = 10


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
        if len(drawn) < MOST_FIGURES and (shared := _largest_sharing(study, samples[school])) is not None:
            drawn[school] = _figure(study, school, shared, offers)
    if lacking := len(samples) - len(drawn):
        message = (
            f"The figure of offers and enrolment is left out for {count_of(lacking, 'school')} with a cutoff. It "
            f"needs {SMALLEST_GROUP} applicants on each side, and is drawn for at most {MOST_FIGURES} schools. To "
            "see a large school's, name it in 'sector'."
        )
        warnings.append(Notice("figures_left_out", message, about="cutoffs"))
    return {charts.figure_name("offers", market.intakes.names[school]): drawn[school] for school in sorted(drawn)}


def _stretch(study: Study, choice: Ints) -> Ints:
    """0 for those who clear the MID, 1 for those who clear only the cutoff, and 2 for the rest."""
    hurdles = study.hurdles
    return np.where(pick(hurdles.clears, hurdles.mid[choice], False), 0, 2 - hurdles.clears[choice])


def _largest_sharing(study: Study, choice: Ints) -> Ints | None:
    """The most applicants who share a cutoff and an MID and can fill a bin in each stretch; or else have no MID."""
    cutoff = study.mechanism.qualification.cutoff
    mid = pick(cutoff, study.hurdles.mid[choice], -1)
    pair = np.unique(cutoff[choice] * (mid.max() + 2) + mid + 1, return_inverse=True)[1]
    counts = np.bincount(3 * pair + _stretch(study, choice), minlength=3 * pair.max() + 3).reshape(-1, 3)
    enough = counts >= SMALLEST_GROUP
    for usable in (enough.all(axis=1), enough[:, 1:].all(axis=1)):
        if usable.any():
            return choice[pair == np.argmax(counts.sum(axis=1) * usable)]
    return None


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
    who, value, stretch = (
        market.choices.applicant[choice],
        rule.sign * market.ranking.value[choice],
        _stretch(study, choice),
    )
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
    setting = (f" in block '{block}'" if len(market.seats.names) > 2 else "") + (
        "" if pd.isna(place) else f" in {place}"
    )
    caption = (
        f"{count_of(len(choice), 'applicant')} to {names[school]} who face its cutoff of "
        f"{number(lines[0]['value'], 4)}{setting}, and {sharing}. Each point is the mean of at least "
        f"{SMALLEST_GROUP} of them."
    )
    chart = _chart(points, lines, rule.spec.column, rule.spec.higher_is_better)
    return charts.figure(f"Offers and enrolment at {names[school]}", caption, chart)


def _chart(points: list[dict[str, Any]], lines: list[dict[str, Any]], column: str, rising: bool) -> dict[str, Any]:
    x = {"field": "value", "type": "quantitative", "title": column, "scale": {"zero": False}}
    y = {"field": "share", "type": "quantitative", "title": "Share of applicants", "axis": {"format": ".0%"}}
    series = {"field": "series", "type": "nominal", "title": None}
    domain = {"domain": ["Offered", "Enrolled"]}
    # Each name points away from the other line, so the two never collide.
    labels = [
        {
            "data": {"values": [line]},
            "mark": {"type": "text", "align": "right" if left else "left", "dx": -4 if left else 4, "y": -8},
            "encoding": {"x": x, "text": {"field": "name"}, "color": {"value": charts.GREY}},
        }
        for line, left in zip(lines, (rising, not rising), strict=False)
    ]
    dots = {
        "data": {"values": points},
        "mark": {"type": "point", "filled": True, "size": 55, "opacity": 0.8},
        "encoding": {
            "x": x,
            "y": y | {"scale": {"domain": [0, 1]}},
            "color": series | {"scale": domain},
            "shape": series | {"scale": domain | {"range": ["circle", "triangle-up"]}},
        },
    }
    mark = {"type": "rule", "color": charts.GREY, "strokeDash": [4, 3]}
    return {"layer": [{"data": {"values": lines}, "mark": mark, "encoding": {"x": x}}, *labels, dots]}
