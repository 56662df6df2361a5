"""Checking a request against what is known of its datasets' columns, before any row is read."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from estimators.core.errors import FieldError, SpecError
from estimators.core.phrasing import nearest_name, numbered_rows
from estimators.core.spec import ColumnUse

ColumnType = Literal["integer", "number", "boolean", "text", "date"]


@dataclass(frozen=True)
class ColumnProfile:
    """`not_numeric` says why a text column cannot be read as numbers, and the cure. `mostly_numeric` marks text
    that was meant as numbers, which must not turn into indicators unasked."""

    name: str
    type: ColumnType
    missing: int
    not_numeric: str | None = None
    mostly_numeric: bool = False


def stray_text_message(column: str, count: int, first_rows: Sequence[int], examples: Sequence[str]) -> str:
    """Why a column is not numeric. `examples` are its distinct texts, or the first six of them."""
    found = f"Column '{column}' has text in {numbered_rows(count, first_rows)}, such as '{examples[0][:60]}'."
    if len(examples) > 5:
        return f"{found} Numbers are needed here: choose another column, or correct those rows."
    return f"{found} If that marks a missing value, upload it again with missing_values={','.join(examples)}."


def name_the_yeses(column: str) -> str:
    """The cure for a yes/no column that is written in other words or codes. It ends a sentence."""
    form = json.dumps({"column": column, "is": ["…"]}, ensure_ascii=False)
    return f"give {form} in place of its name, and list in 'is' the values that mean yes."


def resolve_columns(
    needed: Iterable[ColumnUse], profiles: Mapping[str, Sequence[ColumnProfile]], whole: Iterable[str] = ()
) -> dict[str, dict[str, str]]:
    """For each dataset, the stored name of each column under the name that the request gives it."""
    resolved: dict[str, dict[str, str]] = {dataset: {} for dataset in profiles}
    errors, codes = [], []
    for use in needed:
        found = {dataset: _find(use.column, profiles[dataset]) for dataset in use.datasets}
        if not any(found.values()):
            hint = nearest_name(use.column, [column.name for dataset in use.datasets for column in profiles[dataset]])
            errors.append(FieldError(use.field, f"The dataset has no column '{use.column}'. {hint}"))
            codes.append("unknown_column")
        for dataset, column in found.items():
            if column is None:
                continue
            resolved[dataset][use.column] = column.name
            if misfit := _misfit(use, column):
                errors.append(FieldError(use.field, misfit))
                codes.append("wrong_column_type")
    if errors:
        detail = " ".join(list(dict.fromkeys(error.message for error in errors))[:5])
        raise SpecError(detail, code=codes[0], errors=errors[:50])
    for dataset in whole:
        renamed = {stored: asked for asked, stored in resolved[dataset].items()}
        resolved[dataset] = {renamed.get(c.name, c.name): c.name for c in profiles[dataset]} | resolved[dataset]
    return resolved


def _find(name: str, columns: Sequence[ColumnProfile]) -> ColumnProfile | None:
    """The column of that name, or the only one that differs from it in spaces and letter case alone."""
    for column in columns:
        if column.name == name:
            return column
    wanted = name.casefold().split()
    alike = [column for column in columns if column.name.casefold().split() == wanted]
    return alike[0] if len(alike) == 1 else None


def _misfit(use: ColumnUse, column: ColumnProfile) -> str | None:
    if use.role == "label":
        return None
    if column.type == "date":
        return f"Column '{column.name}' holds dates. Turn them into numbers, such as age in years, and upload again."
    if column.not_numeric is None:
        return None
    if use.role == "yes_no":
        return f"A yes/no column holds 0/1, true/false, yes/no or Y/N. {column.not_numeric}"
    if use.role == "number":
        return column.not_numeric
    if column.mostly_numeric:
        return f"{column.not_numeric} To treat its values as categories instead, list it in 'categorical'."
    return None
