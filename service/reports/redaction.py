"""Taking what the tables withhold out of the estimates, the sentences and the figures as well."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from estimators.core.charts import figure_name
from estimators.core.phrasing import number, percent, without_row_numbers
from estimators.core.result import SMALLEST_GROUP, Figure
from service.outputs import Outputs
from service.reports.complements import gives_away
from service.reports.disclosure import Withheld
from service.reports.grids import WITHHELD

Record = Mapping[str, Any]

TOO_FEW = f"The finding describes a group of fewer than {SMALLEST_GROUP} people, so this page withholds it."
_DECIMAL = re.compile(r"-?(\d[\d,]*\.\d+)")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def redacted(outputs: Outputs, withheld: Withheld, headline: Sequence[str]) -> Outputs:
    """Each estimate gains `withheld`, and keeps its numbers for the grid to replace."""
    document = outputs.document
    estimates = [row | {"withheld": k in withheld.rows["estimates"]} for k, row in enumerate(document["estimates"])]
    hidden = [row for row in estimates if row["withheld"]]
    quoted = _as_quoted(row for row in hidden if "=" not in row["group"])
    quoted -= _as_quoted(row for row in estimates if not row["withheld"])
    main = [row["withheld"] for row in estimates if row["term"] in headline]
    words = {
        "summary": TOO_FEW if main and all(main) else _masked(document["summary"], quoted),
        "warnings": [each | {"message": _masked(each["message"], quoted)} for each in document["warnings"]],
    }
    values = {f"{scale * row['estimate']:.10g}" for row in hidden if row["estimate"] is not None for scale in (1, 100)}
    figures = {name: _thinned(figure, _mark_test(name, withheld, values)) for name, figure in outputs.figures.items()}
    return replace(
        outputs,
        document=document | words | {"estimates": estimates},
        figures={name: figure for name, figure in figures.items() if figure is not None},
    )


def _as_quoted(estimates: Iterable[Record]) -> set[str]:
    sizes = (abs(row[name]) for row in estimates for name in ("estimate", "ci_low", "ci_high") if row[name])
    return {text for size in sizes for text in (number(size), number(100 * size), percent(size)[:-1])}


def _masked(text: str, quoted: set[str]) -> str:
    """A sentence that quotes a withheld estimate loses all its decimals, which may be that estimate's interval."""
    return " ".join(
        sentence if quoted.isdisjoint(_DECIMAL.findall(sentence)) else _DECIMAL.sub(WITHHELD, sentence)
        for sentence in _SENTENCE_END.split(without_row_numbers(text))
    )


def _mark_test(figure: str, withheld: Withheld, values: set[str]) -> Callable[[Record], bool]:
    """Whether a record of this figure's data draws a withheld group, estimate or row."""
    table = figure.split("_")[0]
    cells = _exposed_cells(withheld, table, figure) if table in ("transitions", "composition") else set()

    def is_withheld(record: Record) -> bool:
        return (
            any(isinstance(value, str) and value in withheld.groups for value in record.values())
            or (record.get("estimate") is not None and f"{record['estimate']:.10g}" in values)
            or record.get("move", (record.get("school"), record.get("group"))) in cells
        )

    return is_withheld


def _exposed_cells(withheld: Withheld, name: str, figure: str) -> set[Any]:
    """A reform's figures pool the markets, so each mark is one more total of its table's rows."""
    table, pooled = withheld.tables[name], defaultdict(list)
    for row in withheld.rows[name]:
        labels = table.labels[row]
        if figure_name(name, labels["reform"]) == figure:
            move = " → ".join(labels.get(side) or "no offer" for side in ("actual", "counterfactual"))
            pooled[move if name == "transitions" else (labels["school"], labels["group"])].append(row)
    return {
        cell
        for cell, rows in pooled.items()
        if not all(map(table.is_small, rows))
        or any(gives_away([count for row in rows if (count := column[row])]) for column in table.counts.values())
    }


def _thinned(figure: Figure, is_withheld: Callable[[Record], bool]) -> Figure | None:
    """None if the figure has nothing left to show."""
    emptied = False

    def thin(node: Any) -> Any:
        nonlocal emptied
        if isinstance(node, list):
            return [thin(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {key: thin(value) for key, value in node.items() if key != "data"}
        if records := node.get("data", {}).get("values"):
            kept = [record for record in records if not is_withheld(record)]
            emptied = emptied or not kept
            return parts | {"data": {"values": kept}}
        return node | parts

    spec = thin(figure.spec)
    if spec == figure.spec:
        return figure
    return None if emptied else Figure(figure.title, f"{figure.caption} Withheld groups are not drawn.", spec)
