"""How far apart treated people and controls live, before and after matching (Table 1)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.method import Context
from estimators.core.result import Table
from estimators.engines.matching.costs import mean_cost, median_cost
from estimators.engines.matching.program import BySide
from estimators.methods.geo_match.balance import UNMATCHED, balance_groups
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing, geographic_cost
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.frames import typed_frame

DISTANCE_TYPES = {"median_distance_m": "float", "mean_distance_m": "float"}
DISTANCE_HEADINGS = {"median_distance_m": "Median distance (m)", "mean_distance_m": "Mean distance (m)"}


def median_and_mean(distances: Floats) -> tuple[float | None, float | None]:
    known = distances[~np.isnan(distances)]
    return (float(np.median(known)), float(known.mean())) if len(known) else (None, None)


def unmatched_distance(spec: GeoMatchSpec, study: Study, pairings: list[Pairing], context: Context) -> float | None:
    """The median distance between a treated person and a control of one stratum (Table 1, "Unmatched")."""
    on_map = [pairing for pairing in pairings if pairing.design != "covariates"]
    if not on_map:
        return None
    if spec.pair_reward == "median" and spec.far_penalty is None:
        return on_map[0].reward
    plain = replace(geographic_cost(spec, study), far_weight=0.0)
    return median_cost(plain, study.sides(study.cells(spec.strata)), seed=spec.seed, check=context.check)


def distances_within(
    spec: GeoMatchSpec, study: Study, pairings: Sequence[Pairing], context: Context
) -> dict[str, Table]:
    if study.places is None or not (groups := balance_groups(spec, study)):
        return {}
    plain, cells = replace(geographic_cost(spec, study), far_weight=0.0), study.cells(spec.strata)
    records: list[tuple[str, str, int, float | None, float | None]] = []
    for group, inside in groups:
        located = np.flatnonzero(inside & study.places.known)
        treated, control = located[located < study.treated_count], located[located >= study.treated_count]
        cost = replace(plain, coordinates=BySide(study.places.points[treated], study.places.points[control]))
        strata = BySide(cells[treated], cells[control])
        median, mean = (each(cost, strata, seed=spec.seed, check=context.check) for each in (median_cost, mean_cost))
        records.append((group, UNMATCHED, min(len(treated), len(control)), median, mean))
        for pairing in pairings:
            own = pairing.distances[inside[pairing.treated]]
            records.append((group, pairing.design, len(own), *median_and_mean(own)))
    table = Table(
        typed_frame(records, {"group": "str", "design": "str", "pairs": "int64", **DISTANCE_TYPES}),
        "Distances within groups",
        "A pair is in its treated member's group. The unmatched row is over every treated person and control of one "
        "stratum, and its count is that of the smaller side.",
        counts=("pairs",),
        labels=DISTANCE_HEADINGS,
    )
    return {"distances_within": table}
