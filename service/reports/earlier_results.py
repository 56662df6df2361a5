"""Declarations for results that were stored before tables and figures made their own (formats 1 to 3).

They are told from the names that the methods of that time used, as the report then did. This is the one file of the
report that knows any method's names. A new method needs nothing here.
"""

from dataclasses import replace
from typing import Any

import pyarrow as pa

from estimators.core.disclosure import BY_GROUP, ESTIMATE_KEYS, Sum, TableRows
from estimators.core.result import Figure
from estimators.output.charts import chart_data, figure_name
from service.outputs import Outputs, TableInfo
from service.reports.disclosure import Withheld

_SUMS = (
    BY_GROUP,
    Sum("group", total={"group": "affected"}, starts="affected,"),
    Sum("school", "assignment", total={"school": None, "assignment": "all"}),
    *(Sum(column) for column in ("category", "lottery", "tier", "actual", "counterfactual")),
    Sum("market", "actual", "counterfactual", diagonal=("actual", "counterfactual")),
    *(Sum("cell", starts=arm) for arm in ("won_", "lost_")),
    *(Sum("term", starts=kind, counts=("smallest_group",)) for kind in ("share_", "mean_")),
)
_CODED = ("cell", "design", "side", "stage", "status", "term", "test", "type", "versus")
_NO_SUCH_ROWS = TableRows("")


def is_earlier(outputs: Outputs) -> bool:
    """Whether a result was stored without declarations."""
    return outputs.tables["estimates"].keys is None


def with_declared_tables(outputs: Outputs) -> Outputs:
    """The result with each table's keys and sums told from the names and types of its columns."""
    tables = {
        name: info if info.row_level else _declared_table(name, info, outputs.read_table(name).schema)
        for name, info in outputs.tables.items()
    }
    return replace(outputs, tables=tables)


def _declared_table(name: str, info: TableInfo, schema: pa.Schema) -> TableInfo:
    text = tuple(column.name for column in schema if column.name == "tier" or not pa.types.is_primitive(column.type))
    return replace(
        info,
        keys=ESTIMATE_KEYS if name == "estimates" else tuple(column for column in text if column not in info.counts),
        sums=_SUMS,
        not_people=tuple(schema.names),
        private=("category",),
        cell_by_cell={"applicants": ()} if name == "transitions" else {},
        coded=_CODED,
    )


def with_declared_figures(outputs: Outputs, withheld: Withheld) -> Outputs:
    """The result with its figures' records marked where they name a withheld group or repeat a withheld estimate."""
    hidden = (outputs.document["estimates"][row]["estimate"] for row in withheld.tables["estimates"].rows)
    values = {f"{scale * value:.10g}" for value in hidden if value is not None for scale in (1, 100)}
    reforms = {keys["reform"] for table in withheld.tables.values() for keys in table.keys if keys.get("reform")}
    compositions = {figure_name("composition", reform): reform for reform in reforms}

    def draws(name: str, record: dict[str, Any]) -> TableRows | None:
        if name.startswith("transitions_"):
            return TableRows("transitions")
        if any(isinstance(value, str) and value in withheld.groups for value in record.values()):
            return _NO_SUCH_ROWS
        if name in compositions:
            keys = {"reform": compositions[name], "school": record["school"], "group": record["group"]}
            return TableRows("composition", keys)
        return _NO_SUCH_ROWS if record.get("estimate") is not None and f"{record['estimate']:.10g}" in values else None

    def declared(name: str, figure: Figure) -> Figure:
        records = {path: [draws(name, each) for each in data["values"]] for path, data in chart_data(figure.spec)}
        rounds = "applicants" if name.startswith("transitions_") else None
        return replace(figure, draws=(), records=records, rounds=rounds)

    return replace(outputs, figures={name: declared(name, figure) for name, figure in outputs.figures.items()})
