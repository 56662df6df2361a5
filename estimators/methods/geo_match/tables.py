"""The tables of `geo-match`: the designs, balance and distances (Table 1), outcomes, pairs and people."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.method import Context
from estimators.core.result import Table
from estimators.data.groups import MOST_GROUPS
from estimators.engines.matching.costs import mean_cost, median_cost
from estimators.engines.pairs.numeric import paired_mean
from estimators.engines.pairs.tables import comparison_tables
from estimators.methods.geo_match.constraints import fine_categories, pooled_sd
from estimators.methods.geo_match.data import MatchingPool
from estimators.methods.geo_match.estimate import GeoMatchFit
from estimators.methods.geo_match.pairing import BufferPairs, Pairing, geographic_cost, subpool
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.frames import typed_frame

UNMATCHED = "unmatched"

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
    "median_distance_m": "Median distance (m)",
    "mean_distance_m": "Mean distance (m)",
}
DISTANCE_TYPES = {"median_distance_m": "float", "mean_distance_m": "float"}
_table = partial(Table, labels=HEADINGS, coded=("design", "status"), sums=())


def result_tables(fit: GeoMatchFit, buffers: Sequence[BufferPairs], context: Context) -> dict[str, Table]:
    """Every table of the result but `findings`."""
    spec, pool, pairings = fit.spec, fit.pool, fit.pairings
    return {
        "designs": _designs_table(pairings),
        **_balance_tables(spec, pool, pairings),
        **_distances_within(fit, context),
        "buffer_balance": _buffer_balance(pool, buffers, spec.level),
        "outcome_means": _outcome_means(pool, pairings, fit.outcomes),
        **comparison_tables(fit.comparisons, spec),
        "pairs": _pairs_table(pool, pairings),
        "people": _people_table(pool, pairings, [entry.name for entry in spec.nearby]),
    }


def _compared_groups(pool: MatchingPool, pairings: Sequence[Pairing]) -> Iterator[tuple[str, Ints, Ints]]:
    """The positions of the treated and the controls, before matching and in each design."""
    yield UNMATCHED, np.arange(pool.treated_count), np.arange(pool.treated_count, pool.size)
    for pairing in pairings:
        yield pairing.design, pairing.treated, pairing.control


def _compare_means(treated: Floats, control: Floats) -> tuple[int, int, float, float, float]:
    """The columns of `MEAN_TYPES`, over the known values."""
    ours, theirs = treated[~np.isnan(treated)], control[~np.isnan(control)]
    first, second = (float(np.sort(side).mean()) if len(side) else np.nan for side in (ours, theirs))
    return len(ours), len(theirs), first, second, first - second


def _balance_groups(spec: GeoMatchSpec, pool: MatchingPool) -> list[tuple[str, Bools]]:
    """The name and the members of each group of `balance_within`, or none if they are too many to show."""
    cells = pool.cells(spec.balance_within)
    if not spec.balance_within or cells.max() >= MOST_GROUPS:
        return []
    groups = []
    for cell in range(cells.max() + 1):
        member = np.flatnonzero(cells == cell)[:1]
        names = (f"{column}={pool.categories[column].text(member)[0]}" for column in spec.balance_within)
        groups.append((",".join(names), cells == cell))
    return groups


def _balance_tables(spec: GeoMatchSpec, pool: MatchingPool, pairings: Sequence[Pairing]) -> dict[str, Table]:
    scale = "A standardized difference is the difference over the pooled standard deviation before matching."
    frame = _balance(pool, pairings, np.ones(pool.size, dtype=bool))
    table = partial(_table, description=scale, counts=SIDE_COUNTS, keys=("group", "design", "variable"))
    tables = {"balance": table(frame, "Balance before and after matching")}
    if groups := _balance_groups(spec, pool):
        parts = [_balance(pool, pairings, inside).assign(group=group)[["group", *frame]] for group, inside in groups]
        frame = pd.concat(parts, ignore_index=True)
        tables["balance_within"] = table(frame, "Balance within groups", sums=(BY_GROUP,))
    if (spec.fine or spec.near_fine) and spec.chosen_designs != ["distance"]:
        tables["fine_balance"] = _fine_balance(spec, pool, pairings)
    return tables


def _balance(pool: MatchingPool, pairings: Sequence[Pairing], inside: Bools) -> pd.DataFrame:
    variables = pool.columns
    spreads = {name: pooled_sd(pool.sides(values)) for name, values in variables.items()}
    records = []
    for design, treated, control in _compared_groups(pool, pairings):
        treated, control = treated[inside[treated]], control[inside[control]]
        for name, values in variables.items():
            means = _compare_means(values[treated], values[control])
            records.append((design, name, *means, _standardized(*means[2:4], spreads[name])))
    return typed_frame(records, {"design": "str", "variable": "str", **MEAN_TYPES, "std_difference": "float"})


def _standardized(treated_mean: float, control_mean: float, spread: float) -> float:
    if spread:
        return (treated_mean - control_mean) / spread
    return 0.0 if np.isclose(treated_mean, control_mean, rtol=1e-12, atol=0) else np.nan


def _fine_balance(spec: GeoMatchSpec, pool: MatchingPool, pairings: Sequence[Pairing]) -> Table:
    records = []
    for entry in (*spec.fine, *spec.near_fine):
        categories = fine_categories(entry, pool)
        used = np.unique(categories.codes)
        for design, *sides in _compared_groups(pool, pairings):
            ours, theirs = (np.bincount(categories.codes[side], minlength=len(categories.names)) for side in sides)
            records += [(entry.column, design, categories.names[code], ours[code], theirs[code]) for code in used]
    types = {"variable": "str", "design": "str", "category": "str"} | dict.fromkeys(SIDE_COUNTS, "int64")
    return _table(
        typed_frame(records, types),
        "Fine balance",
        "The people in each category of the finely balanced columns.",
        counts=SIDE_COUNTS,
        keys=("variable", "design", "category"),
        sums=(Sum("category"),),
        private=("category",),
    )


def _buffer_balance(pool: MatchingPool, buffers: Sequence[BufferPairs], level: float) -> Table:
    records = []
    for name, values in pool.columns.items():
        for pairs in buffers:
            differences = values[pairs.treated] - values[pairs.control]
            known = differences[~np.isnan(differences)]
            found = astuple(paired_mean(known, level)) if len(known) else ()
            records.append((name, pairs.buffer, len(known), *found))
    measures = dict.fromkeys(("difference", "std_error", "ci_low", "ci_high", "p_value"), "float")
    return _table(
        typed_frame(records, {"variable": "str", "buffer_m": "float", "pairs": "int64", **measures}),
        "Balance by buffer",
        "Treated minus control among pairs matched on distance alone inside each buffer, with paired t intervals.",
        counts=("pairs",),
        keys=("variable", "buffer_m"),
    )


def _median_and_mean(distances: Floats) -> tuple[float | None, float | None]:
    known = distances[~np.isnan(distances)]
    return (float(np.median(known)), float(known.mean())) if len(known) else (None, None)


def unmatched_distance(fit: GeoMatchFit, context: Context) -> float | None:
    """The median distance between a treated person and a control of one stratum (Table 1, "Unmatched")."""
    spec, pool = fit.spec, fit.pool
    on_map = [pairing for pairing in fit.pairings if pairing.design != "covariates"]
    if not on_map:
        return None
    if spec.pair_reward == "median" and spec.far_penalty is None:
        return on_map[0].reward
    plain = replace(geographic_cost(spec, pool), far_weight=0.0)
    return median_cost(plain, pool.sides(pool.cells(spec.strata)), seed=spec.seed, check=context.check)


def _distances_within(fit: GeoMatchFit, context: Context) -> dict[str, Table]:
    spec, pool = fit.spec, fit.pool
    if pool.places is None or not (groups := _balance_groups(spec, pool)):
        return {}
    records: list[tuple[str, str, int, float | None, float | None]] = []
    for group, inside in groups:
        treated, control, cost, strata = subpool(np.flatnonzero(inside & pool.places.known), spec, pool)
        cost = replace(cost, far_weight=0.0)
        median, mean = (each(cost, strata, seed=spec.seed, check=context.check) for each in (median_cost, mean_cost))
        records.append((group, UNMATCHED, min(len(treated), len(control)), median, mean))
        for pairing in fit.pairings:
            own = pairing.distances[inside[pairing.treated]]
            records.append((group, pairing.design, len(own), *_median_and_mean(own)))
    table = _table(
        typed_frame(records, {"group": "str", "design": "str", "pairs": "int64", **DISTANCE_TYPES}),
        "Distances within groups",
        "A pair is in its treated member's group. The unmatched row is over every treated person and control of one "
        "stratum, and its count is that of the smaller side.",
        counts=("pairs",),
        keys=("group", "design"),
        sums=(BY_GROUP,),
    )
    return {"distances_within": table}


def _designs_table(pairings: Sequence[Pairing]) -> Table:
    records = []
    for pairing in pairings:
        match, lengths = pairing.match, _median_and_mean(pairing.distances)
        proof = [value if np.isfinite(value) else None for value in (match.objective, match.bound, match.gap)]
        records.append((pairing.design, pairing.pairs, pairing.reward, *proof, match.status, *lengths))
    types = {"design": "str", "pairs": "int64"} | dict.fromkeys(("pair_reward", "objective", "bound", "gap"), "float")
    return _table(
        typed_frame(records, types | {"status": "str", **DISTANCE_TYPES}),
        "The designs",
        "The objective is the sum over pairs of cost minus reward. No match has a lower one than the bound.",
        counts=("pairs",),
        keys=("design",),
    )


def _pairs_table(pool: MatchingPool, pairings: Sequence[Pairing]) -> Table:
    parts = [
        pd.DataFrame(
            {
                "design": pd.Series([pairing.design] * pairing.pairs, dtype="str"),
                "pair": np.arange(1, pairing.pairs + 1),
                "treated_id": pool.ids.text(pairing.treated),
                "control_id": pool.ids.text(pairing.control),
                "cost": pairing.costs,
                "distance_m": pairing.distances,
            }
        )
        for pairing in pairings
    ]
    return Table(pd.concat(parts, ignore_index=True), "The pairs", "Who is matched to whom.", row_level=True)


def _people_table(pool: MatchingPool, pairings: Sequence[Pairing], nearby: Sequence[str]) -> Table:
    columns = {"id": pool.ids.text(), "treated": np.arange(pool.size) < pool.treated_count}
    if pool.border_distance is not None:
        columns["border_distance_m"] = pool.border_distance
    for pairing in pairings:
        numbers = np.full(pool.size, np.nan)
        numbers[pairing.treated] = numbers[pairing.control] = np.arange(1, pairing.pairs + 1)
        columns[f"pair_{pairing.design}"] = pd.Series(numbers, dtype="Int64")
    for name, values in pool.columns.items():
        if name in nearby:
            columns[f"nearby_{name}" if name in columns else name] = values
    frame = pd.DataFrame(columns).iloc[np.argsort(pool.ids.codes)].reset_index(drop=True)
    description = "Everyone who could be matched, with what was measured for them and their pair in each design."
    return Table(frame, "The people", description, row_level=True)


def _outcome_means(pool: MatchingPool, pairings: Sequence[Pairing], outcomes: Mapping[str, Floats]) -> Table:
    records = []
    for name, values in outcomes.items():
        for design, treated, control in _compared_groups(pool, pairings):
            ours, theirs = values[pool.rows[treated]], values[pool.rows[control]]
            if design != UNMATCHED:
                complete = ~np.isnan(ours + theirs)
                ours, theirs = ours[complete], theirs[complete]
            records.append((name, design, *_compare_means(ours, theirs)))
    return _table(
        typed_frame(records, {"variable": "str", "design": "str", **MEAN_TYPES}),
        "Outcomes of the treated and the controls",
        "The unmatched row is the naive comparison of everyone who could be matched. It is no estimate of the effect.",
        counts=SIDE_COUNTS,
        keys=("design", "variable"),
    )
