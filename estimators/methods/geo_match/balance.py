"""How alike the two sides are, before and after each design (Table 1) and by buffer (Figure 2)."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.result import Table
from estimators.data.groups import MOST_GROUPS
from estimators.engines.pairs.numeric import paired_mean
from estimators.methods.geo_match.buffers import BufferPairs
from estimators.methods.geo_match.constraints import fine_categories, pooled_sd
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.frames import typed_frame

UNMATCHED = "unmatched"
NOTABLE_STD_DIFFERENCE = 0.1

SIDE_COUNTS = ("n_treated", "n_control")
MEAN_TYPES = dict.fromkeys(SIDE_COUNTS, "int64") | dict.fromkeys(
    ("mean_treated", "mean_control", "difference"), "float"
)
HEADINGS = {
    "n_treated": "Treated",
    "n_control": "Controls",
    "mean_treated": "Treated mean",
    "mean_control": "Control mean",
    "std_difference": "Standardized difference",
    "buffer_m": "Buffer (m)",
}


def compared_groups(study: Study, pairings: Sequence[Pairing]) -> Iterator[tuple[str, Ints, Ints]]:
    """The positions of the treated and the controls, before matching and in each design."""
    yield UNMATCHED, np.arange(study.treated_count), np.arange(study.treated_count, study.size)
    for pairing in pairings:
        yield pairing.design, pairing.treated, pairing.control


def compare_means(treated: Floats, control: Floats) -> tuple[int, int, float, float, float]:
    """The columns of `MEAN_TYPES`, over the known values."""
    ours, theirs = treated[~np.isnan(treated)], control[~np.isnan(control)]
    first, second = (float(np.sort(side).mean()) if len(side) else np.nan for side in (ours, theirs))
    return len(ours), len(theirs), first, second, first - second


def balance_groups(spec: GeoMatchSpec, study: Study) -> list[tuple[str, Bools]]:
    """The name and the members of each group of `balance_within`, or none if they are too many to show."""
    cells = study.cells(spec.balance_within)
    if not spec.balance_within or cells.max() >= MOST_GROUPS:
        return []
    groups = []
    for cell in range(cells.max() + 1):
        member = np.flatnonzero(cells == cell)[:1]
        names = (f"{column}={study.categories[column].text(member)[0]}" for column in spec.balance_within)
        groups.append((",".join(names), cells == cell))
    return groups


def balance_tables(spec: GeoMatchSpec, study: Study, pairings: Sequence[Pairing]) -> dict[str, Table]:
    scale = "A standardized difference is the difference over the pooled standard deviation before matching."
    frame = _balance(study, pairings, np.ones(study.size, dtype=bool))
    tables = {"balance": Table(frame, "Balance before and after matching", scale, counts=SIDE_COUNTS, labels=HEADINGS)}
    if groups := balance_groups(spec, study):
        parts = [_balance(study, pairings, inside) for _, inside in groups]
        for (group, _), part in zip(groups, parts, strict=True):
            part.insert(0, "group", group)
        frame = pd.concat(parts, ignore_index=True)
        tables["balance_within"] = Table(frame, "Balance within groups", scale, counts=SIDE_COUNTS, labels=HEADINGS)
    if (spec.fine or spec.near_fine) and spec.chosen_designs != ["distance"]:
        tables["fine_balance"] = _fine_balance(spec, study, pairings)
    return tables


def _balance(study: Study, pairings: Sequence[Pairing], inside: Bools) -> pd.DataFrame:
    variables = dict(zip(study.variables.names, study.variables.values.T, strict=True))
    spreads = {name: pooled_sd(study.sides(values)) for name, values in variables.items()}
    records = []
    for design, treated, control in compared_groups(study, pairings):
        treated, control = treated[inside[treated]], control[inside[control]]
        for name, values in variables.items():
            means = compare_means(values[treated], values[control])
            records.append((design, name, *means, _standardized(*means[2:4], spreads[name])))
    return typed_frame(records, {"design": "str", "variable": "str", **MEAN_TYPES, "std_difference": "float"})


def _standardized(treated_mean: float, control_mean: float, spread: float) -> float:
    if spread:
        return (treated_mean - control_mean) / spread
    return 0.0 if np.isclose(treated_mean, control_mean, rtol=1e-12, atol=0) else np.nan


def _fine_balance(spec: GeoMatchSpec, study: Study, pairings: Sequence[Pairing]) -> Table:
    records = []
    for entry in (*spec.fine, *spec.near_fine):
        categories = fine_categories(entry, study)
        used = np.unique(categories.codes)
        for design, *sides in compared_groups(study, pairings):
            ours, theirs = (np.bincount(categories.codes[side], minlength=len(categories.names)) for side in sides)
            records += [(entry.column, design, categories.names[code], ours[code], theirs[code]) for code in used]
    types = {"variable": "str", "design": "str", "category": "str"} | dict.fromkeys(SIDE_COUNTS, "int64")
    description = "The people in each category of the finely balanced columns."
    return Table(typed_frame(records, types), "Fine balance", description, counts=SIDE_COUNTS, labels=HEADINGS)


def buffer_balance(study: Study, buffers: Sequence[BufferPairs], level: float) -> Table:
    records = []
    for name, values in zip(study.variables.names, study.variables.values.T, strict=True):
        for pairs in buffers:
            differences = _known_differences(values, pairs.treated, pairs.control)
            mean = paired_mean(differences, level) if len(differences) else None
            found = (mean.estimate, mean.std_error, mean.ci_low, mean.ci_high, mean.p_value) if mean else (None,) * 5
            records.append((name, pairs.buffer, len(differences), *found))
    measures = dict.fromkeys(("difference", "std_error", "ci_low", "ci_high", "p_value"), "float")
    return Table(
        typed_frame(records, {"variable": "str", "buffer_m": "float", "pairs": "int64", **measures}),
        "Balance by buffer",
        "Treated minus control among pairs matched on distance alone inside each buffer, with paired t intervals.",
        counts=("pairs",),
        labels=HEADINGS,
    )


def _known_differences(values: Floats, treated: Ints, control: Ints) -> Floats:
    differences = values[treated] - values[control]
    return differences[~np.isnan(differences)]
