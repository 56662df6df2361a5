"""The public view: a result's document, tables and figures with everything taken out that its report withholds."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Set
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.core.disclosure import ESTIMATE_KEYS
from estimators.core.method import Method
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.output.charts import chart_data
from estimators.output.findings import FINDINGS
from service.errors import Forbidden
from service.outputs import Outputs
from service.reports.earlier_results import is_earlier
from service.reports.redaction import redacted

WITHHELD_COLUMN = "withheld"
# The report goes by this count, and never prints it.
_UNPRINTED = "smallest_group"
_NOTE_WIDTH = 90


def public_view(outputs: Outputs, method: Method[Any]) -> Outputs:
    """The outputs as the report may show them. `outputs` must have been read with their figures.

    A withheld number is null, and its row is marked `withheld`. The document's `withheld_tables` and
    `withheld_figures` name what is left out whole.
    """
    shown, withheld = redacted(outputs, method)
    tables = {name: info for name, info in outputs.tables.items() if _is_public(outputs, name)}
    figures = {name: _public_figure(figure, outputs.figures[name].caption) for name, figure in shown.figures.items()}

    def read_table(name: str) -> pa.Table:
        require_public_table(outputs, name)
        table = outputs.read_table(name)
        if name == FINDINGS:
            rows = {row for row, finding in enumerate(shown.document["findings"]) if finding["withheld"]}
            hidden: dict[str, Set[int]] = {column: rows for column in table.column_names if column not in ESTIMATE_KEYS}
        else:
            hidden = {column: withheld.tables[name].withheld(column) for column in table.column_names if len(table)}
        public = _emptied(table, hidden)
        return _without_values(public, _UNPRINTED) if name in ("estimates", FINDINGS) else public

    document = {name: shown.document[name] for name in ("method", "summary", "diagnostics", "sample", "provenance")} | {
        "estimates": [_public_estimate(row) for row in shown.document["estimates"]],
        # Only a warning's message has been redacted. Its `doubt` stands in the summary, which has too.
        "warnings": [{key: each[key] for key in each if key != "doubt"} for each in shown.document["warnings"]],
        "tables": list(tables),
        "figures": list(figures),
        "withheld_tables": [name for name in outputs.tables if name not in tables],
        "withheld_figures": [name for name in outputs.document["figures"] if name not in figures],
    }
    return Outputs(document, tables, figures, read_table)


def require_public_table(outputs: Outputs, name: str) -> None:
    """Refuse a table of the whole result that the report names but does not show. It reads no rows."""
    if name in outputs.tables and not _is_public(outputs, name):
        raise Forbidden(
            f"The table '{name}' may describe individuals, so it has no public view. "
            "Fetch it with a full or read-only key, and without view=public.",
            code="table_withheld",
        )


def require_public_figure(view: Outputs, name: str) -> None:
    """Refuse a figure that this public view leaves out whole."""
    if name in view.document["withheld_figures"]:
        raise Forbidden(
            f"The figure '{name}' could give away a group of fewer than {SMALLEST_GROUP} people, so it has no public "
            "view. Fetch it with a full or read-only key, and without view=public.",
            code="figure_withheld",
        )


def _is_public(outputs: Outputs, name: str) -> bool:
    info = outputs.tables[name]
    return not info.row_level and (name == FINDINGS or info.keys is not None or is_earlier(outputs))


def _public_estimate(row: Mapping[str, Any]) -> dict[str, Any]:
    kept = (*ESTIMATE_KEYS, "withheld") if row["withheld"] else row
    return {name: value if name in kept else None for name, value in row.items() if name != _UNPRINTED}


def _emptied(table: pa.Table, hidden: Mapping[str, Set[int]]) -> pa.Table:
    """The table with nulls in each column's `hidden` rows, and a last column that marks those rows."""
    columns, marked = [], np.zeros(len(table), dtype=bool)
    for name, column in zip(table.column_names, table.columns, strict=True):
        mask = np.zeros(len(table), dtype=bool)
        mask[list(hidden.get(name, ()))] = True
        marked |= mask
        # A dictionary would carry the values of the emptied rows into a Parquet file.
        values = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
        columns.append(values.take(pa.array(np.arange(len(table)), mask=mask)))
    mark = WITHHELD_COLUMN
    while mark in table.column_names:
        mark += "_"
    return pa.table([*columns, pa.array(marked)], names=[*table.column_names, mark])


def _without_values(table: pa.Table, name: str) -> pa.Table:
    if name not in table.column_names:
        return table
    return table.set_column(table.column_names.index(name), name, pa.nulls(len(table), table[name].type))


def _public_figure(figure: Figure, whole_caption: str) -> Figure:
    """A redacted figure as a file: its data holds only the fields that are drawn, and it says what is missing."""
    spec = deepcopy(figure.spec)
    drawn = set(_field_names(spec))
    for _, data in chart_data(spec):
        if isinstance(data["values"], list):
            data["values"] = [{name: record[name] for name in record if name in drawn} for record in data["values"]]
    if note := figure.caption.removeprefix(whole_caption).strip():
        spec["description"] = figure.caption
        spec["title"] = {"text": spec.get("title", figure.title), "subtitle": textwrap.wrap(note, _NOTE_WIDTH)}
    return replace(figure, spec=spec, records={})


def _field_names(node: Any) -> Iterator[str]:
    """Every word by which a spec's encodings and transforms could name a field. A picture shows no tooltip."""
    if isinstance(node, str):
        yield from re.findall(r"\w+", node)
    elif isinstance(node, list):
        for child in node:
            yield from _field_names(child)
    elif isinstance(node, dict):
        for key, child in node.items():
            if key not in ("data", "title", "description", "config", "tooltip"):
                yield from _field_names(child)
