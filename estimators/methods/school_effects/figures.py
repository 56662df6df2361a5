"""The figures: the estimates and the checks as points with intervals, and offers across each school's cutoff."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.disclosure import TableRows
from estimators.core.phrasing import count_of, level_name, number
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure, Notice
from estimators.engines.admissions.market import pick, split_by
from estimators.engines.admissions.scores import ChoiceCutoffs
from estimators.methods.school_effects.data import SectorData
from estimators.methods.school_effects.diagnostics import BalanceChecks
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.methods.school_effects.warnings import FIGURES_LEFT_OUT
from estimators.output import charts
from estimators.stats.binning import equal_bins

MOST_ROWS = 30
# Each kind of model keeps its colour in every figure, and its variants share it.
_COLOURS = {"school_offers": charts.BLUE, "any_offer": charts.ORANGE, "ols": charts.GREY, "sharp_sample": charts.GREEN}
MOST_FIGURES = 50
BINS_A_STRETCH = 8
# However far they are, so many on each side of those with an offer are drawn.
FEWEST_OUTSIDE = 3 * SMALLEST_GROUP


def estimate_figures(estimates: Sequence[Estimate], labels: Mapping[str, str], level: float) -> dict[str, Figure]:
    """Draw each outcome's effect in every model and at each school, and by group where there are groups."""
    shown = [row for row in estimates if row.term == "effect" and row.ci_low is not None]
    shown = [row for row in shown if (row.n or 0) >= SMALLEST_GROUP]
    shown = [row for row in shown if not 0 < (row.smallest_group or 0) < SMALLEST_GROUP]
    figures = {}
    for variable in dict.fromkeys(str(row.variable) for row in shown):
        own, title = [row for row in shown if row.variable == variable], f"Effects on {variable}"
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
            figures[charts.figure_name("estimates", variable)] = _effects(title, caption, points, labels)
        main = [row for row in own if row.model in MAIN_MODELS]
        if any(row.group != "all" for row in main):
            points = [(row.group, row) for row in main]
            caption = f"The sector's effect in each group, with {level_name(level)} intervals."
            figures[charts.figure_name("groups", variable)] = _effects(f"{title}, by group", caption, points, labels)
    return figures


def _effects(title: str, caption: str, points: Sequence[tuple[str, Estimate]], labels: Mapping[str, str]) -> Figure:
    rows = [(label, row.model, row.estimate, row.ci_low, row.ci_high, TableRows.of(row)) for label, row in points]
    frame = pd.DataFrame(rows, columns=["label", "model", "estimate", "low", "high", "draws"])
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
        layer["encoding"].setdefault("color", charts.nominal("series"))["scale"] = scale
    return chart


def check_figures(checks: BalanceChecks, labels: Mapping[str, str], level: float) -> dict[str, Figure]:
    """Draw the balance, in the first outcome's windows, and the attrition."""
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
        figures["balance"] = charts.figure("Are those with and without an offer alike?", caption, chart, draws=())
    if len(followed := _drawable(checks.attrition)):
        caption = f"The difference that a sector offer makes to the chance that an outcome is present, {intervals}."
        chart = _chart(_points(followed, 0.01), "Difference, in percentage points", labels)
        figures["attrition"] = charts.figure("Does an offer change who is followed up?", caption, chart, draws=())
    return figures


def _drawable(checks: pd.DataFrame) -> pd.DataFrame:
    return checks[
        checks["ci_low"].notna() & (checks["smallest_group"].fillna(0) >= SMALLEST_GROUP) & (checks["std_dev"] > 0)
    ]


def _points(checks: pd.DataFrame, unit: pd.Series | float) -> pd.DataFrame:
    columns = {"estimate": "difference", "low": "ci_low", "high": "ci_high"}
    scaled = {name: np.divide(checks[column], unit) for name, column in columns.items()}
    return pd.DataFrame({"label": checks["variable"], "model": checks["model"], **scaled})


def offer_figures(data: SectorData, cutoffs: ChoiceCutoffs, warnings: list[Notice]) -> dict[str, Figure]:
    """Draw Figure 1: each school's offers and enrolment across its cutoff and the MID, for those who share both."""
    market, qualification = data.market, data.mechanism.qualification
    # Those placed higher up their list by another tie-breaker would blur what these two cutoffs do.
    decided_here = qualification.sharp | pick(cutoffs.clears, cutoffs.mid, False)
    samples = split_by(np.flatnonzero(data.in_sector & cutoffs.beyond_mid & decided_here), market.choices.school)
    known = data.mechanism.offer_known
    offers = data.mechanism.implied_school
    offers = offers if market.real_offer is None else np.where(known, market.real_offer, offers)
    drawn: dict[int, Figure] = {}
    for school in sorted(samples, key=lambda school: -len(samples[school])):
        if len(drawn) < MOST_FIGURES and (shared := _best_sharing(data, cutoffs, samples[school])) is not None:
            drawn[school] = _offers_figure(data, cutoffs, school, _nearby(data, cutoffs, shared), offers)
    if lacking := len(samples) - len(drawn):
        schools = count_of(lacking, "school")
        warnings.append(FIGURES_LEFT_OUT(schools=schools, fewest=SMALLEST_GROUP, most=MOST_FIGURES))
    return {charts.figure_name("offers", market.intakes.names[school]): drawn[school] for school in sorted(drawn)}


def _stretch(cutoffs: ChoiceCutoffs, choice: Ints) -> Ints:
    """0 for those who clear the MID, 1 for those who clear only the cutoff, and 2 for the rest."""
    return np.where(pick(cutoffs.clears, cutoffs.mid[choice], False), 0, 2 - cutoffs.clears[choice])


def _best_sharing(data: SectorData, cutoffs: ChoiceCutoffs, choice: Ints) -> Ints | None:
    """The applicants who share a cutoff and an MID and whose emptiest stretch is fullest; or else who have no MID."""
    cutoff = data.mechanism.qualification.cutoff
    mid = pick(cutoff, cutoffs.mid[choice], -1)
    pair = np.unique(cutoff[choice] * (mid.max() + 2) + mid + 1, return_inverse=True)[1]
    counts = np.bincount(3 * pair + _stretch(cutoffs, choice), minlength=3 * pair.max() + 3).reshape(-1, 3)
    for fewest in (counts.min(axis=1), counts[:, 1:].min(axis=1)):
        if fewest.max() >= SMALLEST_GROUP:
            return choice[pair == fewest.argmax()]
    return None


def _nearby(data: SectorData, cutoffs: ChoiceCutoffs, choice: Ints) -> Ints:
    """Those with an offer, and as wide a band on each side, so that the offers are no sliver of a long axis."""
    value, stretch = data.market.ranking.value[choice], _stretch(cutoffs, choice)
    low, high = value[stretch == 1].min(), value[stretch == 1].max()
    beyond = np.maximum(low - value, value - high)
    reach = [np.sort(beyond[stretch == k])[:FEWEST_OUTSIDE].max(initial=high - low) for k in range(3)]
    return choice[beyond <= np.array(reach)[stretch]]


def _binned(value: Floats, part: Ints) -> list[Ints]:
    """Split the positions `part` by value into as many bins as leave nobody, through ties, in one too small to show."""
    for count in range(min(BINS_A_STRETCH, len(part) // SMALLEST_GROUP), 0, -1):
        if (codes := equal_bins(value[part], count)).min() >= 0:
            return [part[codes == code] for code in np.unique(codes)]
    return []


def _offers_figure(data: SectorData, cutoffs: ChoiceCutoffs, school: int, choice: Ints, offers: Ints) -> Figure:
    market, names = data.market, data.market.intakes.names
    intake, mid = market.choices.intake[choice[0]], cutoffs.mid[choice[0]]
    rule = market.tie_breakers[market.intakes.tie_breaker[intake]]
    who, stretch = market.choices.applicant[choice], _stretch(cutoffs, choice)
    value = rule.sign * market.ranking.value[choice]
    points = [
        {"value": value[members].mean(), "series": series, "share": (schools[who[members]] == school).mean()}
        for k in range(3)
        for members in _binned(value, np.flatnonzero(stretch == k))
        for series, schools in (("Offered", offers), ("Enrolled", data.enrolled))
    ]
    lines = [{"value": rule.sign * cutoffs.cutoff[choice[0]], "name": f"{names[school]} cutoff"}]
    sharing = "have no cutoff on the same tie-breaker higher in their list"
    if mid >= 0:
        other = names[market.choices.school[mid]]
        lines.append({"value": rule.sign * cutoffs.cutoff[mid], "name": f"{other} cutoff (MID)"})
        sharing = (
            f"whose most forgiving cutoff among preferred schools (MID) is {other}'s, {number(lines[1]['value'], 4)}"
        )
    block = market.seats.names[data.mechanism.qualification.cutoff[choice[0]] % len(market.seats.names)]
    place = market.people.market.names[market.intakes.market[intake]]
    setting = f" in block '{block}'" if len(market.seats.names) > 2 else ""
    setting += "" if pd.isna(place) else f" in {place}"
    caption = (
        f"{count_of(len(choice), 'applicant')} to {names[school]} who are near its cutoff of "
        f"{number(lines[0]['value'], 4)}{setting}, and {sharing}. Each point is the mean of at least "
        f"{SMALLEST_GROUP} of them."
    )
    chart = _offers_chart(points, lines, rule.spec.column, rule.spec.higher_is_better)
    return charts.figure(f"Offers and enrolment at {names[school]}", caption, chart, draws=())


def _offers_chart(
    points: list[dict[str, Any]], lines: list[dict[str, Any]], column: str, rising: bool
) -> dict[str, Any]:
    x = charts.score_axis("value", column)
    y = charts.quantitative("share", "Share of applicants", axis={"format": ".0%", "tickCount": 4})
    series = charts.nominal("series")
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
    rules = {"data": {"values": lines}, "mark": charts.DASHED_RULE, "encoding": {"x": x}}
    return {"height": 150, "layer": [rules, *labels, dots]}
