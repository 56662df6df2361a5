"""Taking what the tables withhold out of the estimates, the sentences and the figures as well."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from estimators.core.disclosure import TableRows
from estimators.core.method import Method
from estimators.core.phrasing import number, percent, without_row_numbers
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.output.charts import chart_data
from estimators.output.findings import FINDINGS
from service.outputs import Outputs
from service.reports import earlier_results
from service.reports.digits import is_small
from service.reports.disclosure import Withheld, find_withheld
from service.reports.estimates import Row
from service.reports.grids import WITHHELD, in_words

TOO_FEW = f"The finding describes a group of fewer than {SMALLEST_GROUP} people, so this page withholds it."
ONE_WITHHELD = "One finding is withheld here."
_MOST_NAMED = 12
_NUMBER = re.compile(r"\d(?:[\d,]*\d)?(?:\.\d+)?")
_DECIMAL = re.compile(r"-?(\d[\d,]*\.\d+)")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
# How `estimators.output.wording` opens its count of the verdicts, and what it may add to that or to a finding.
_TALLY = "The findings hold "
_AFTERTHOUGHTS = ("Among many estimates, ", "The request tests for ", "The estimate points to ")


def redacted(outputs: Outputs, method: Method[Any]) -> tuple[Outputs, Withheld]:
    """A result as the page may show it, and what is withheld of its tables.

    The document gains `findings`. Each of them and each estimate gains `withheld`, and keeps its numbers for the grid
    to replace. A figure that cannot be shown is left out.
    """
    if earlier := earlier_results.is_earlier(outputs):
        outputs = earlier_results.with_declared_tables(outputs)
    withheld = find_withheld(outputs)
    if earlier:
        outputs = earlier_results.with_declared_figures(outputs, withheld)
    figures = {name: _redacted_figure(figure, withheld, method.labels) for name, figure in outputs.figures.items()}
    shown = {name: figure for name, figure in figures.items() if figure is not None}
    return replace(outputs, document=_redacted_document(outputs, withheld, method.headline), figures=shown), withheld


def _redacted_document(outputs: Outputs, withheld: Withheld, headline: Sequence[str]) -> dict[str, Any]:
    document, table = outputs.document, withheld.tables["estimates"]
    estimates = [row | {"withheld": k in table.rows} for k, row in enumerate(document["estimates"])]
    findings = outputs.read_table(FINDINGS).to_pylist() if FINDINGS in outputs.tables else []
    for row in findings:
        own = table.find({name: row[name] for name in table.key_names})
        row["withheld"] = _is_small(row) or row["group"] in withheld.groups or not table.rows.isdisjoint(own)
    quoted = _as_quoted(row for row in [*estimates, *findings] if row["withheld"] and "=" not in row["group"])
    quoted -= _as_quoted(row for row in [*estimates, *findings] if not row["withheld"])
    main = [row["withheld"] for row in findings] or [row["withheld"] for row in estimates if row["term"] in headline]
    summary = TOO_FEW if main and all(main) else _masked(_without_verdicts(document["summary"], findings), quoted)
    warnings = [each | {"message": _masked(each["message"], quoted)} for each in document["warnings"]]
    return document | {"summary": summary, "warnings": warnings, "estimates": estimates, "findings": findings}


def _is_small(row: Row) -> bool:
    return is_small(row["n"]) or is_small(row.get("smallest_group"))


def _without_verdicts(summary: str, findings: Sequence[Row]) -> str:
    """The summary without the sentences that state a withheld finding, or that count its verdict among others."""
    hidden, shown = ([row for row in findings if row["withheld"] == wanted] for wanted in (True, False))
    sentences, left_out = [], False
    for sentence in _SENTENCE_END.split(summary):
        numbers = set(_NUMBER.findall(sentence))
        if stated := any(_states(numbers, row) for row in hidden) and not any(_states(numbers, row) for row in shown):
            sentences.append(ONE_WITHHELD)
        counted = bool(hidden) and sentence.startswith(_TALLY)
        if not (left_out := stated or counted or (left_out and sentence.startswith(_AFTERTHOUGHTS))):
            sentences.append(sentence)
    return " ".join(sentences)


def _states(numbers: set[str], finding: Row) -> bool:
    """Whether these numbers of a sentence hold the finding and its interval, in their own units or in points."""
    names = ("estimate", "bound_low", "bound_high", "ci_low", "ci_high")
    sizes = [abs(finding[name]) for name in names if finding[name] is not None]
    return bool(sizes) and any({number(scale * size) for size in sizes} <= numbers for scale in (1, 100))


def _as_quoted(estimates: Iterable[Row]) -> set[str]:
    sizes = (abs(row[name]) for row in estimates for name in ("estimate", "ci_low", "ci_high") if row[name])
    return {text for size in sizes for text in (number(size), number(100 * size), percent(size)[:-1])}


def _masked(text: str, quoted: set[str]) -> str:
    """A sentence that quotes a withheld estimate loses all its decimals, which may be that estimate's interval."""
    return " ".join(
        sentence if quoted.isdisjoint(_DECIMAL.findall(sentence)) else _DECIMAL.sub(WITHHELD, sentence)
        for sentence in _SENTENCE_END.split(without_row_numbers(text))
    )


def _redacted_figure(figure: Figure, withheld: Withheld, labels: Mapping[str, str]) -> Figure | None:
    """The figure without the records that draw withheld rows, or None if that empties one of its sets of data."""
    if figure.draws is None or any(map(withheld.covers, figure.draws)):
        return None
    drawn = [rows for records in figure.records.values() for rows in records if rows]
    if not (missing := [rows for rows in drawn if withheld.covers(rows)]):
        return figure
    spec = deepcopy(figure.spec)
    for path, data in chart_data(spec):
        records = list(zip(data["values"], figure.records.get(path, ()), strict=path in figure.records))
        if figure.rounds:
            # The largest counts are often complements, and to leave those out would mislead.
            for record, _ in records:
                record[figure.rounds] = SMALLEST_GROUP * round(record[figure.rounds] / SMALLEST_GROUP)
        elif records:
            data["values"] = [record for record, rows in records if not (rows and withheld.covers(rows))]
            if not data["values"]:
                return None
    note = (
        f"Counts are rounded to the nearest {SMALLEST_GROUP}."
        if figure.rounds
        else f"So that no small group can be worked out, {_what_is_missing(missing, drawn, withheld, labels)}."
    )
    return Figure(figure.title, f"{figure.caption} {note}", spec)


def _what_is_missing(
    missing: Sequence[TableRows], drawn: Sequence[TableRows], withheld: Withheld, labels: Mapping[str, str]
) -> str:
    """Name the records by the keys that tell them from the others: `race = Asian (North, South)`."""
    named: dict[str, dict[str, None]] = defaultdict(dict)
    varying = {name for rows in drawn for name, value in rows.keys.items() if value != missing[0].keys.get(name)}
    for rows in missing:
        table = withheld.tables.get(rows.table)
        names = [name for name in table.key_names if name not in table.info.private] if table else []
        words = [
            in_words(name, str(rows.keys[name]), labels, table.info.coded)
            for name in names
            if table and name in varying and rows.keys.get(name) is not None
        ]
        if not words:
            return "some larger ones are left out too"
        named[words[-1]][" ".join(words[:-1])] = None
    parts = [f"{last} ({_some(list(others), ', ')})" if any(others) else last for last, others in named.items()]
    return f"points are also left out for {_some(parts, '; ')}"


def _some(names: Sequence[str], separator: str) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return separator.join(names[:_MOST_NAMED]) + more
