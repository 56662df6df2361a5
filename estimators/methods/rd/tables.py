"""The estimates and tables of a result, in the user's units. Left is below the cutoff, whichever side is treated."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.result import Estimate, Table
from estimators.methods.rd.bins import Bins
from estimators.methods.rd.diagnostics import Density, DesignChecks, Placebo
from estimators.methods.rd.estimate import Effect, RdEstimates
from estimators.methods.rd.spec import RdSpec
from estimators.output.frames import typed_frame
from estimators.stats.local.local_linear import Discontinuity

T = TypeVar("T")

_COUNTS = ("n", "n_left", "n_right")
_DISTINCT = ("distinct_left", "distinct_right")
_TYPES = dict.fromkeys(("variable", "group", "side"), "str") | dict.fromkeys((*_COUNTS, *_DISTINCT), "Int64")
_WINDOW = ("h", "b", "n_left", "n_right")
_PLAIN = ("estimate", "std_error", "ci_low", "ci_high", "p_value")
_INFERENCE = (*_PLAIN, *(f"robust_{name}" for name in _PLAIN))
# Columns of the density table that programs may also know by a second name.
_ALSO_NARROW = ("p_value", "h_left", "h_right")
_HEADINGS = {
    "h": "Bandwidth",
    "b": "Bias bandwidth",
    "n_left": "Rows below",
    "n_right": "Rows above",
    "distinct_left": "Distinct scores below",
    "distinct_right": "Distinct scores above",
    "std_difference": "In standard deviations",
    "running": "Mean score",
    "n": "Rows",
    "density_left": "Density below",
    "density_right": "Density above",
    "h_left": "Window below",
    "h_right": "Window above",
    "narrow_p_value": "p-value, repeated",
    "narrow_h_left": "Window below, repeated",
    "narrow_h_right": "Window above, repeated",
    "rddensity_p_value": "p-value of rddensity",
}


def estimate_rows(spec: RdSpec, estimates: RdEstimates) -> Iterator[Estimate]:
    """List the result's estimates. An effect that could not be estimated has null rows."""
    terms = ("effect", "effect_robust", *(("first_stage", "reduced_form") if spec.treatment else ()))
    for attempt in estimates.attempts:
        if isinstance(attempt, Effect):
            yield from attempt.estimates.values()
        else:
            yield from (Estimate(term=term, variable=attempt.variable, group=attempt.group) for term in terms)


def make_tables(spec: RdSpec, estimates: RdEstimates, checks: DesignChecks) -> dict[str, Table]:
    """Build the result's tables, by name."""
    return {
        "bandwidths": _bandwidths(spec, estimates),
        "bins": _bins(spec, estimates.effects),
        "balance": _placebos(
            spec,
            checks.balance,
            "Balance at the cutoff",
            "The jump in each trait, treated side less untreated. Traits fixed before the score should have none.",
        ),
        "bandwidth_sensitivity": _sensitivity(spec, estimates.effects),
        "density": _densities(spec, checks.densities),
        "attrition": _placebos(
            spec,
            checks.attrition,
            "Missing values at the cutoff",
            "For each outcome with rows set aside, the jump in the share of rows that have all it needs.",
        ),
    }


def in_users_units(spec: RdSpec, score: Floats) -> Floats:
    """Turn scores into the running variable or, with a cutoff column or a date, into that less the cutoff."""
    return spec.direction * score + (0.0 if isinstance(spec.cutoff, str) else spec.cutoff)


def bin_records(spec: RdSpec, bins: Bins) -> list[dict[str, Any]]:
    """Where each bin lies and how many rows it holds, in the order of `bins`."""
    low, high = np.sort(in_users_units(spec, np.array([bins.low, bins.high])), axis=0)
    side = np.where(bins.low >= 0, "treated", "untreated")
    columns = {"side": side, "low": low, "high": high, "running": in_users_units(spec, bins.score), "n": bins.rows}
    return [
        dict(zip(columns, cells, strict=True)) for cells in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]


def _bandwidths(spec: RdSpec, estimates: RdEstimates) -> Table:
    records = [
        {"variable": attempt.variable, "group": attempt.group}
        | (
            _window(spec, attempt.fit) | _left_right(spec, "distinct", attempt.fit.distinct)
            if isinstance(attempt, Effect)
            else {}
        )
        for attempt in estimates.attempts
    ]
    columns = ("variable", "group", *_WINDOW, *_DISTINCT)
    description = "How far from the cutoff each estimate looks, and the rows within that distance."
    return _table("Bandwidths", description, records, columns)


def _bins(spec: RdSpec, effects: list[Effect]) -> Table:
    records, groups_seen = [], set()
    for effect in effects:
        # The treatment is binned once a group, on the rows of its first outcome.
        variables = [
            effect.variable,
            *([spec.treatment_name] if spec.treatment_name and effect.group not in groups_seen else []),
        ]
        groups_seen.add(effect.group)
        for variable, means in zip(variables, effect.bins.means, strict=False):
            records += [
                record | {"variable": variable, "group": effect.group, "mean": mean}
                for record, mean in zip(bin_records(spec, effect.bins), means, strict=True)
            ][:: spec.direction]
    columns = ("variable", "group", "side", "low", "high", "running", "mean", "n")
    description = "Averages in bins of the score, with no adjustment for covariates. Small bins are merged."
    return _table("Binned averages", description, records, columns, sums=())


def _placebos(spec: RdSpec, placebos: list[Placebo], title: str, description: str) -> Table:
    records = []
    for placebo in placebos:
        record: dict[str, Any] = {"variable": placebo.variable, "group": placebo.group}
        if placebo.fit is not None:
            record |= _inference(spec, placebo.fit) | _window(spec, placebo.fit)
            record["std_difference"] = placebo.std_difference
        records.append(record)
    columns = ("variable", "group", *_INFERENCE, "std_difference", *_WINDOW)
    return _table(title, description, records, columns)


def _sensitivity(spec: RdSpec, effects: list[Effect]) -> Table:
    records = [
        {"variable": effect.variable, "group": effect.group, "multiple": multiple}
        | {"h": multiple * effect.fit.h, "b": multiple * effect.fit.b}
        | ({} if fit is None else _window(spec, fit) | _inference(spec, fit))
        for effect in effects
        for multiple, fit in effect.across_bandwidths.items()
    ]
    columns = ("variable", "group", "multiple", *_WINDOW, *_INFERENCE)
    description = "The effect with both bandwidths multiplied. A row is empty where too little lies within them."
    return _table("Estimates across bandwidths", description, records, columns)


def _densities(spec: RdSpec, densities: list[Density]) -> Table:
    records = []
    for density in densities:
        record: dict[str, Any] = {"group": density.group, "n": density.rows}
        if (test := density.test) is not None:
            record |= _left_right(spec, "density", test.densities) | _left_right(spec, "h", test.bandwidths)
            record |= {"statistic": test.statistic, "p_value": test.p_value}
            record |= {f"narrow_{name}": record[name] for name in _ALSO_NARROW}
        if density.rddensity is not None:
            record["rddensity_p_value"] = density.rddensity.p_value
        records.append(record)
    test_columns = ("density_left", "density_right", "statistic", "p_value", "h_left", "h_right")
    other_columns = (*(f"narrow_{name}" for name in _ALSO_NARROW), "n", "rddensity_p_value")
    columns = ("group", *test_columns, *other_columns)
    description = (
        "Whether scores are as common just on one side as on the other. A positive statistic means more treated. "
        "Go by the first p-value: rddensity's is for comparison, and is too small when scores are coarse."
    )
    return _table("Density of scores at the cutoff", description, records, columns)


def _window(spec: RdSpec, fit: Discontinuity) -> dict[str, Any]:
    return {"h": fit.h, "b": fit.b, **_left_right(spec, "n", fit.rows)}


def _inference(spec: RdSpec, fit: Discontinuity) -> dict[str, Any]:
    found = fit.estimates(spec.level)
    values = [getattr(found[term], name) for term in ("effect", "effect_robust") for name in _PLAIN]
    return dict(zip(_INFERENCE, values, strict=True))


def _left_right(spec: RdSpec, prefix: str, pair: Sequence[T]) -> dict[str, T]:
    left, right = pair[:: spec.direction]
    return {f"{prefix}_left": left, f"{prefix}_right": right}


def _table(
    title: str,
    description: str,
    records: list[dict[str, Any]],
    columns: Sequence[str],
    sums: tuple[Sum, ...] = (BY_GROUP,),
) -> Table:
    return Table(
        typed_frame(records, {name: _TYPES.get(name, "float64") for name in columns}),
        title,
        description,
        counts=tuple(name for name in columns if name in _COUNTS),
        labels=_HEADINGS,
        keys=("variable", "group", "side", "multiple"),
        sums=sums,
        not_people=(*_DISTINCT, "low", "high"),
        coded=("side",),
    )
