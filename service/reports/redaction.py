"""Taking what the tables withhold out of the estimates, the sentences and the figures as well."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from estimators.core.phrasing import number, percent, without_row_numbers
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.output.charts import figure_name
from estimators.output.findings import FINDINGS
from service.outputs import Outputs
from service.reports.complements import gives_away
from service.reports.disclosure import Withheld
from service.reports.estimates import Row, finding_rows
from service.reports.grids import WITHHELD

Record = dict[str, Any]

TOO_FEW = f"The finding describes a group of fewer than {SMALLEST_GROUP} people, so this page withholds it."
_DECIMAL = re.compile(r"-?(\d[\d,]*\.\d+)")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def redacted(outputs: Outputs, withheld: Withheld, headline: Sequence[str]) -> Outputs:
    """The document gains `findings`. Each of them and each estimate gains `withheld`, and keeps its numbers for the
    grid to replace."""
    document = outputs.document
    estimates = [row | {"withheld": k in withheld.rows["estimates"]} for k, row in enumerate(document["estimates"])]
    findings = finding_rows(outputs.read_table(FINDINGS).to_pylist() if FINDINGS in outputs.tables else [], estimates)
    hidden = [row for row in [*estimates, *findings] if row["withheld"]]
    quoted = _as_quoted(row for row in hidden if "=" not in row["group"])
    quoted -= _as_quoted(row for row in [*estimates, *findings] if not row["withheld"])
    main = [row["withheld"] for row in findings] or [row["withheld"] for row in estimates if row["term"] in headline]
    words = {
        "summary": TOO_FEW if main and all(main) else _masked(document["summary"], quoted),
        "warnings": [each | {"message": _masked(each["message"], quoted)} for each in document["warnings"]],
    }
    values = {f"{scale * row['estimate']:.10g}" for row in hidden if row["estimate"] is not None for scale in (1, 100)}
    figures = {name: _redacted_figure(name, figure, withheld, values) for name, figure in outputs.figures.items()}
    return replace(
        outputs,
        document=document | words | {"estimates": estimates, "findings": findings},
        figures={name: figure for name, figure in figures.items() if figure is not None},
    )


def _as_quoted(estimates: Iterable[Row]) -> set[str]:
    sizes = (abs(row[name]) for row in estimates for name in ("estimate", "ci_low", "ci_high") if row[name])
    return {text for size in sizes for text in (number(size), number(100 * size), percent(size)[:-1])}


def _masked(text: str, quoted: set[str]) -> str:
    """A sentence that quotes a withheld estimate loses all its decimals, which may be that estimate's interval."""
    return " ".join(
        sentence if quoted.isdisjoint(_DECIMAL.findall(sentence)) else _DECIMAL.sub(WITHHELD, sentence)
        for sentence in _SENTENCE_END.split(without_row_numbers(text))
    )


def _redacted_figure(name: str, figure: Figure, withheld: Withheld, values: set[str]) -> Figure | None:
    """`values` are the withheld estimates, as plain numbers and as percentages."""
    if name.startswith("transitions_") and withheld.rows.get("transitions"):
        # The largest moves are often complements, and to leave those out would mislead.
        note = f"Counts are rounded to the nearest {SMALLEST_GROUP}."
        return _redrawn(figure, note, lambda records: [each | _rounded(each["applicants"]) for each in records])
    points = _exposed_shares(name, withheld) if name.startswith("composition_") else set()

    def is_withheld(record: Record) -> bool:
        return (
            any(isinstance(value, str) and value in withheld.groups for value in record.values())
            or (record.get("estimate") is not None and f"{record['estimate']:.10g}" in values)
            or (record.get("school"), record.get("group")) in points
        )

    note = "So that no small group can be worked out, some larger ones are left out too."
    return _redrawn(figure, note, lambda records: [each for each in records if not is_withheld(each)])


def _rounded(applicants: int) -> Record:
    return {"applicants": SMALLEST_GROUP * round(applicants / SMALLEST_GROUP)}


def _exposed_shares(figure: str, withheld: Withheld) -> set[tuple[str, str]]:
    """The figure pools the markets, so each school and group in it is one more total of the table's rows."""
    table, pooled = withheld.tables["composition"], defaultdict(list)
    for row in withheld.rows["composition"]:
        if figure_name("composition", (labels := table.labels[row])["reform"]) == figure:
            pooled[labels["school"], labels["group"]].append(row)
    return {
        point
        for point, rows in pooled.items()
        if not all(map(table.is_small, rows))
        or any(gives_away([count for row in rows if (count := column[row])]) for column in table.counts.values())
    }


def _redrawn(figure: Figure, note: str, change: Callable[[list[Record]], list[Record]]) -> Figure | None:
    """The figure with each of its sets of data changed, or None if one of them is left empty."""
    sizes = []

    def changed(node: Any) -> Any:
        if isinstance(node, list):
            return [changed(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {key: changed(value) for key, value in node.items() if key != "data"}
        if records := node.get("data", {}).get("values"):
            parts["data"] = {"values": change(records)}
            sizes.append(len(parts["data"]["values"]))
        return node | parts

    spec = changed(figure.spec)
    if spec == figure.spec:
        return figure
    return Figure(figure.title, f"{figure.caption} {note}", spec) if all(sizes) else None
