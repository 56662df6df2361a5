"""The report: one self-contained page, without script, built from the shape that every result has."""

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jinja2

from estimators.core.method import Method
from estimators.core.phrasing import joined, percent, without_row_numbers
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.output.findings import FINDINGS
from service.outputs import Outputs
from service.reports import digits
from service.reports.disclosure import Withheld
from service.reports.estimates import by_term, estimates_grid, main_rows
from service.reports.figures import NotDrawn, render_figure
from service.reports.grids import MOST_ROWS, WITHHELD, Grid, table_grid
from service.reports.redaction import redacted
from service.reports.remarks import Remark, Remarks

MOST_FIGURES = 24
UNDRAWN = "This figure could not be drawn."
# Past this size, as for a map of many points, a PNG is smaller and quicker to paint.
_LARGEST_SVG = 300_000
_LINE_WIDTH = 88
_ROWS_OF_A_SHORT_TERM = 4


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    height: int


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure, with the warnings that qualify it."""

    name: str
    title: str
    caption: str
    warnings: Sequence[Remark]
    grid: Grid | None = None
    picture: Picture | None = None


@dataclass(frozen=True)
class Step:
    name: str
    variable: str | None
    rows: int
    left_out: int | None


@dataclass(frozen=True)
class Source:
    """A dataset's file, and the overrides given when it was uploaded, or None where they are not known."""

    name: str
    overrides: Mapping[str, Any] | None = None
    is_table: bool = False


def render_report(
    outputs: Outputs, method: Method[Any], sources: Mapping[str, Source], lineage: Mapping[str, Any] | None = None
) -> str:
    """The HTML of a result's report. `sources` is by the dataset's id, and `lineage` is all that lies behind them."""
    titles = {name: figure.title for name, figure in outputs.figures.items()}
    outputs, withheld = redacted(outputs, method)
    document, labels = outputs.document, method.labels
    findings, remarks = document["findings"], Remarks(document["warnings"])
    headline = main_rows(findings, document["estimates"], method.headline)
    figures = _figures(outputs)
    terms = _terms(outputs, method) if findings or len(headline) < len(document["estimates"]) else []
    tables = _tables(outputs, labels, withheld)
    if len(headline) < len(findings):
        tables.insert(0, Exhibit(FINDINGS, "Every finding", "", [], estimates_grid(findings, labels, brief=True)))
    places = {*(exhibit.name for exhibit in [*figures, *tables]), *document["diagnostics"]}
    places |= {row["term"] for row in document["estimates"] if terms}
    return _template().render(
        method=method,
        document=document,
        label=document["provenance"]["spec"].get("label"),
        headline=estimates_grid(headline, labels, brief=bool(terms)) if headline else None,
        cautions=remarks.at_top(places - {row["term"] for row in headline}),
        notes=remarks.notes(places),
        figures=figures,
        undrawn={name: figure.title for name, figure in list(outputs.figures.items())[MOST_FIGURES:]},
        withheld_figures=[title for name, title in titles.items() if name not in outputs.figures],
        terms=terms,
        tables=tables,
        private_tables=[
            name
            for name, info in outputs.tables.items()
            if info.row_level or (info.rows and name not in (FINDINGS, *withheld.tables))
        ],
        diagnostics=_diagnostics(document["diagnostics"], labels),
        diagnostic_cautions=_about(outputs, *document["diagnostics"]),
        steps=_steps(document["sample"]),
        datasets=[(sources.get(id, Source(id)), id, sha) for id, sha in document["provenance"]["datasets"].items()],
        lineage=lineage if lineage and lineage["stages"] else None,
        request=_compact_json(document["provenance"]["spec"]),
        smallest_group=SMALLEST_GROUP,
        withheld=WITHHELD,
        not_drawn=UNDRAWN,
        empty=digits.EMPTY,
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("service.reports"),
        autoescape=True,
        extensions=["jinja2.ext.do"],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": digits.scalar, "capitalized": digits.capitalized, "json": _compact_json}
    environment.filters |= {"joined": joined, "percent": percent, "without_row_numbers": without_row_numbers}
    return environment.get_template("report.html")


def _about(outputs: Outputs, *names: str) -> list[Remark]:
    return Remarks(outputs.document["warnings"]).about(*names)


def _figures(outputs: Outputs) -> list[Exhibit]:
    return [
        Exhibit(name, figure.title, figure.caption, _about(outputs, name), picture=_picture(figure))
        for name, figure in list(outputs.figures.items())[:MOST_FIGURES]
    ]


def _picture(figure: Figure) -> Picture | None:
    """As an image, an SVG can run nothing. Its title is set in the page instead, where it wraps on a phone."""
    spec = {key: value for key, value in figure.spec.items() if key != "title"}
    # Labels for screen readers would spell out each mark's record, and no reader hears those of an image.
    spec["config"] = spec.get("config", {}) | {"aria": False}
    try:
        svg = render_figure(spec, "svg")
        kind, image = ("svg+xml", svg) if len(svg) <= _LARGEST_SVG else ("png", render_figure(spec, "png"))
    except NotDrawn:
        return None
    width, height = (round(float(size)) for size in re.findall(rb' (?:width|height)="([\d.]+)"', svg[:1000])[:2])
    return Picture(f"data:image/{kind};base64,{b64encode(image).decode()}", width, height)


def _terms(outputs: Outputs, method: Method[Any]) -> list[Exhibit]:
    """A table for each term of many rows, and one for all the others."""
    terms = by_term(outputs.document["estimates"], method.headline)
    few = [term for term, rows in terms.items() if len(rows) <= _ROWS_OF_A_SHORT_TERM]
    if len(few) == 1 or sum(len(terms[term]) for term in few) > MOST_ROWS:
        few = []
    exhibits = [
        Exhibit(
            term,
            digits.readable(term, method.labels),
            "",
            _about(outputs, term),
            replace(estimates_grid(rows, method.labels), bands=()),
        )
        for term, rows in terms.items()
        if term not in few
    ]
    if few:
        grid = estimates_grid([row for term in few for row in terms[term]], method.labels)
        title = "Other estimates" if exhibits else "Every estimate"
        exhibits.append(Exhibit("estimates", title, "", _about(outputs, *few), grid))
    return exhibits


def _tables(outputs: Outputs, labels: Mapping[str, str], withheld: Withheld) -> list[Exhibit]:
    return [
        Exhibit(
            name,
            info.title,
            info.description,
            _about(outputs, name),
            table_grid(outputs.read_table(name), withheld.tables[name], labels),
        )
        for name, info in outputs.tables.items()
        if name != "estimates" and name in withheld.tables
    ]


def _diagnostics(diagnostics: Mapping[str, Any], labels: Mapping[str, str]) -> list[tuple[str, str]]:
    return [
        (digits.readable(name, labels), digits.p_value(value) if digits.is_p_value(name) else digits.scalar(value))
        for name, value in diagnostics.items()
    ]


def _steps(sample: Sequence[Mapping[str, Any]]) -> list[Step]:
    """A step for one outcome narrows that outcome's last step, or else the whole sample as it then stood."""
    steps = []
    latest: dict[str | None, int] = {}
    for step in sample:
        variable, rows = step.get("variable"), step["rows"]
        before = latest.get(variable, latest.get(None))
        starts_afresh = before is None or before < rows or step["step"].endswith(" read")
        steps.append(Step(step["step"], variable, rows, None if starts_afresh or before is None else before - rows))
        latest = {**latest, variable: rows} if variable else {None: rows}
    return steps


def _compact_json(value: Any, indent: str = "") -> str:
    """JSON with each part on one line where it fits. A border's coordinates stay on one, however long."""
    line = json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if len(indent + line) > _LINE_WIDTH and isinstance(value, dict):
        fields = (f"{inner}{json.dumps(k, ensure_ascii=False)}: {_compact_json(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(fields) + f"\n{indent}}}"
    if len(indent + line) > _LINE_WIDTH and isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _compact_json(item, inner) for item in value) + f"\n{indent}]"
    return line
