"""Each example's whole result, frozen, so that no change to the code moves a number or a sentence unnoticed.

`python -m tests.compatibility.frozen [METHOD ...]` records them again, after a change that is meant to.
"""

import hashlib
import json
import math
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

from estimators.core.result import Estimate, jsonable
from estimators.registry import MODULES
from tests.examples import example_result

FOLDER = Path(__file__).with_name("results")
# A longer table, or a figure's longer data, is recorded by a fingerprint of each column.
MOST_ROWS = 40
# Processors differ in their last digits, and the factor model's search, which stops within a tolerance, magnifies that.
TOLERANCE = 1e-6
TOLERANCES = dict.fromkeys(("factors", "latent-rd", "reform"), 1e-3)


def frozen(name):
    result = example_result(name)
    parts = {part: getattr(result, part) for part in ("summary", "diagnostics", "sample", "warnings")}
    tables = {
        key: {"title": table.title, "description": table.description, "columns": columns_of(table.frame)}
        for key, table in result.tables.items()
    }
    figures = {
        key: {"title": figure.title, "caption": figure.caption, "data": list(data_of(figure.spec))}
        for key, figure in result.figures.items()
    }
    estimates = {field.name: [getattr(row, field.name) for row in result.estimates] for field in fields(Estimate)}
    return jsonable(parts | {"estimates": estimates, "tables": tables, "figures": figures})


def columns_of(frame, most_rows=MOST_ROWS):
    return {name: column.tolist() if len(frame) <= most_rows else fingerprint(column) for name, column in frame.items()}


def fingerprint(column):
    if column.dtype.kind != "f":
        return [len(column), hashlib.sha256(json.dumps(jsonable(column.tolist())).encode()).hexdigest()[:16]]
    values = column.to_numpy(float, na_value=np.nan)
    known, weights = np.isfinite(values), np.arange(1, len(values) + 1) / len(values)
    return [
        len(column),
        known.sum(),
        *(part[known] @ weights[known] for part in (values.clip(0), values.clip(None, 0))),
    ]


def data_of(node):
    if isinstance(node, dict) and node.get("data", {}).get("values"):
        yield columns_of(pd.DataFrame(node["data"]["values"]), most_rows=0)
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from (
            data_of(child) if isinstance(child, list) or (isinstance(child, dict) and "values" not in child) else ()
        )


def differences(then, now, tolerance=TOLERANCE, where=""):
    if isinstance(then, dict) and isinstance(now, dict):
        yield from (f"{where}/{key} is in one only" for key in then.keys() ^ now.keys())
        for key in then.keys() & now.keys():
            yield from differences(then[key], now[key], tolerance, f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{position}")
    elif not (then == now or (isinstance(then, float) and isinstance(now, float) and _close(then, now, tolerance))):
        yield f"{where} was {then!r} and is {now!r}"


def _close(then, now, tolerance):
    return math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance / 1000)


def _as_json(value, depth=0):
    """One line for each column or warning, so that a change shows in a diff."""
    if isinstance(value, dict) and value and depth < 4:
        fields = (f"{json.dumps(key)}: {_as_json(item, depth + 1)}" for key, item in value.items())
        return "{\n" + ",\n".join(fields) + "\n}"
    return json.dumps(value, ensure_ascii=False)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for method in sys.argv[1:] or MODULES:
        (FOLDER / f"{method}.json").write_text(_as_json(frozen(method)) + "\n")
