"""The manual's tables of request fields and warnings, from the code.

`python -m tests.reference [PAGE ...]` rewrites them in `docs/methods/`, wherever a page has the two marks of a table.
"""

import json
import re
import sys
from typing import get_args

from pydantic import BaseModel

from estimators.core.result import Severity
from estimators.core.spec import ColumnIs, Spec
from estimators.engines.admissions.spec import Admissions
from estimators.registry import MODULES, find_method
from tests.manual import ROOT

PAGES = {name: ROOT / "docs" / "methods" / f"{name}.md" for name in [*MODULES, "admissions"]}
# These are described once, on pages of their own.
ELSEWHERE = (Admissions, ColumnIs)


def fields_table(name):
    model = Admissions if name == "admissions" else find_method(name).spec
    rows = [row for row in field_rows(model) if row[0].strip("`") not in Spec.model_fields]
    return table(("field", "default", "meaning"), rows)


def field_rows(model, prefix="", within=()):
    for name, field in model.model_fields.items():
        path = prefix + (field.alias or name)
        yield f"`{path}`", default_of(field), field.description
        for part, listed in parts_of(field.annotation):
            if part not in (*ELSEWHERE, *within):
                yield from field_rows(part, f"{path}{'[]' * listed}.", (*within, part))


def parts_of(annotation, listed=False):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, listed
    for argument in get_args(annotation):
        yield from parts_of(argument, listed or getattr(annotation, "__origin__", None) in (list, dict))


def default_of(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, [], {}, ()) or isinstance(value, BaseModel) else f"`{json.dumps(value)}`"


def warnings_table(name):
    by_code = {}
    for kind in find_method(name).warnings:
        by_code.setdefault(kind.code, []).append(kind)
    rows = []
    for code, kinds in by_code.items():
        possible = {kind.severity for kind in kinds} | {"serious" for kind in kinds if kind.doubt}
        severities = " or ".join(severity for severity in get_args(Severity) if severity in possible)
        rows.append((f"`{code}`", severities, " ".join(dict.fromkeys(kind.when for kind in kinds if kind.when))))
    return table(("warning", "severity", "when"), rows)


def table(headings, rows):
    lines = [" | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in [headings, *rows]]
    return "\n".join([f"| {lines[0]} |", "|---" * len(headings) + "|", *(f"| {line} |" for line in lines[1:])])


def regenerated(name):
    def fill(found):
        body = {"fields": fields_table, "warnings": warnings_table}[found[1]](name)
        return f"<!-- {found[1]} -->\n\n{body}\n\n<!-- /{found[1]} -->"

    return re.sub(r"<!-- (fields|warnings) -->.*?<!-- /\1 -->", fill, PAGES[name].read_text(), flags=re.S)


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES:
        PAGES[page].write_text(regenerated(page))
