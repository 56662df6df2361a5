"""A method's result in the form in which the service keeps and serves it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pyarrow as pa

from estimators.core.disclosure import ESTIMATE_KEYS, Sum
from estimators.core.result import Estimate, Figure, Result, Table, jsonable
from estimators.core.spec import Spec

try:
    VERSION = version("cutline")
except PackageNotFoundError:
    VERSION = "0+unknown"


@dataclass(frozen=True)
class TableInfo:
    """A `Table` without its rows."""

    title: str
    description: str
    rows: int
    row_level: bool = False
    counts: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    keys: tuple[str, ...] | None = None
    sums: tuple[Sum, ...] | None = None
    not_people: tuple[str, ...] = ()
    private: tuple[str, ...] = ()
    cell_by_cell: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coded: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outputs:
    """`document` is the JSON result. A table's rows are read only when asked for."""

    document: dict[str, Any]
    tables: Mapping[str, TableInfo]
    figures: Mapping[str, Figure]
    read_table: Callable[[str], pa.Table]


def outputs_of(method: str, spec: Spec, result: Result, datasets: Mapping[str, str]) -> Outputs:
    """Turn a result into its outputs. `datasets` gives the SHA-256 of each dataset that was read, by id."""
    declared: dict[str, Any] = {"keys": ESTIMATE_KEYS, "counts": ("n", "smallest_group"), "sums": result.sums}
    tables = {"estimates": Table(result.table("estimates"), "Estimates", coded=("term",), **declared), **result.tables}
    document = {
        "method": method,
        "summary": result.summary,
        "estimates": [_estimate_row(row) for row in result.estimates],
        "diagnostics": jsonable(result.diagnostics),
        "sample": [_without_nulls(jsonable(step), "variable") for step in result.sample],
        "warnings": [_without_nulls(jsonable(notice), "about", "doubt") for notice in dict.fromkeys(result.warnings)],
        "tables": list(tables),
        "figures": list(result.figures),
        "provenance": {
            "version": VERSION,
            "spec": spec.model_dump(mode="json", by_alias=True, exclude_unset=True),
            "datasets": dict(datasets),
            "seed": spec.seed,
        },
    }
    return Outputs(
        document,
        {name: _table_info(table) for name, table in tables.items()},
        result.figures,
        lambda name: pa.Table.from_pandas(tables[name].frame, preserve_index=False).replace_schema_metadata(),
    )


def _table_info(table: Table) -> TableInfo:
    declared = {each.name: getattr(table, each.name) for each in fields(table) if each.name != "frame"}
    return TableInfo(rows=len(table.frame), **declared)


def _estimate_row(row: Estimate) -> dict[str, Any]:
    of_ratios = ("first_stage_f", "robust_set") if row.robust_set is None else ()
    return _without_nulls(jsonable(row), "smallest_group", *of_ratios)


def _without_nulls(row: dict[str, Any], *optional: str) -> dict[str, Any]:
    return {key: value for key, value in row.items() if value is not None or key not in optional}
