"""The tables of the designs, their pairs and their outcomes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.result import Table
from estimators.methods.geo_match.balance import (
    HEADINGS,
    MEAN_TYPES,
    SIDE_COUNTS,
    UNMATCHED,
    compare_means,
    compared_groups,
)
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.distances import DISTANCE_HEADINGS, DISTANCE_TYPES, median_and_mean
from estimators.methods.geo_match.pairing import Pairing
from estimators.output.frames import typed_frame


def designs_table(pairings: Sequence[Pairing]) -> Table:
    records = []
    for pairing in pairings:
        match, lengths = pairing.match, median_and_mean(pairing.distances)
        proof = [value if np.isfinite(value) else None for value in (match.objective, match.bound, match.gap)]
        records.append((pairing.design, pairing.pairs, pairing.reward, *proof, match.status, *lengths))
    types = {"design": "str", "pairs": "int64"} | dict.fromkeys(("pair_reward", "objective", "bound", "gap"), "float")
    return Table(
        typed_frame(records, types | {"status": "str", **DISTANCE_TYPES}),
        "The designs",
        "The objective is the sum over pairs of cost minus reward. No match has a lower one than the bound.",
        counts=("pairs",),
        labels=DISTANCE_HEADINGS,
    )


def pairs_table(study: Study, pairings: Sequence[Pairing]) -> Table:
    parts = [
        pd.DataFrame(
            {
                "design": pd.Series([pairing.design] * pairing.pairs, dtype="str"),
                "pair": np.arange(1, pairing.pairs + 1),
                "treated_id": study.ids.text(pairing.treated),
                "control_id": study.ids.text(pairing.control),
                "cost": pairing.costs,
                "distance_m": pairing.distances,
            }
        )
        for pairing in pairings
    ]
    return Table(pd.concat(parts, ignore_index=True), "The pairs", "Who is matched to whom.", row_level=True)


def people_table(study: Study, pairings: Sequence[Pairing], nearby: Sequence[str]) -> Table:
    columns = {"id": study.ids.text(), "treated": np.arange(study.size) < study.treated_count}
    if study.border_distance is not None:
        columns["border_distance_m"] = study.border_distance
    for pairing in pairings:
        numbers = np.full(study.size, np.nan)
        numbers[pairing.treated] = numbers[pairing.control] = np.arange(1, pairing.pairs + 1)
        columns[f"pair_{pairing.design}"] = pd.Series(numbers, dtype="Int64")
    for name, values in zip(study.variables.names, study.variables.values.T, strict=True):
        if name in nearby:
            columns[f"nearby_{name}" if name in columns else name] = values
    frame = pd.DataFrame(columns).iloc[np.argsort(study.ids.codes)].reset_index(drop=True)
    description = "Everyone who could be matched, with what was measured for them and their pair in each design."
    return Table(frame, "The people", description, row_level=True)


def outcome_means(study: Study, pairings: Sequence[Pairing], outcomes: Mapping[str, Floats]) -> Table:
    records = []
    for name, values in outcomes.items():
        for design, treated, control in compared_groups(study, pairings):
            ours, theirs = values[treated], values[control]
            if design != UNMATCHED:
                complete = ~np.isnan(ours + theirs)
                ours, theirs = ours[complete], theirs[complete]
            records.append((name, design, *compare_means(ours, theirs)))
    return Table(
        typed_frame(records, {"variable": "str", "design": "str", **MEAN_TYPES}),
        "Outcomes of the treated and the controls",
        "The unmatched row is the naive comparison of everyone who could be matched. It is no estimate of the effect.",
        counts=SIDE_COUNTS,
        labels=HEADINGS,
    )
