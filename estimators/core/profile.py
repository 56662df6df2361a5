"""Checking a request against what is known of its datasets' columns, before any row is read."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from estimators.core.errors import FieldError, SpecError
from estimators.core.phrasing import listing, nearest_name, numbered_rows
from estimators.core.spec import ColumnUse

ColumnType = Literal["integer", "number", "boolean", "text", "date"]

RECODE = "Numbers are needed here: choose another column, or write its values as numbers or as yes and no."


@dataclass(frozen=True)
class ColumnProfile:
    """`not_numeric` says why a text column cannot be read as numbers, and the cure. `mostly_numeric` marks text
    that was meant as numbers, which must not turn into indicators unasked."""

    name: str
    type: ColumnType
    missing: int
    not_numeric: str | None = None
    mostly_numeric: bool = False


def stray_text_message(
    column: str,
    count: int,
    first_rows: Sequence[int],
    examples: Sequence[str],
    *,
    among_values: bool,
    marked: Sequence[str] = (),
) -> str:
    """Why a column is not numeric. `examples` are its distinct texts, or the first six of them.

    Only `among_values`, where the other cells differ from one another, may the text be a mark for a missing value.
    Otherwise the column is one of words, and its cure depends on its use. `marked` already mean missing.
    """
    where = numbered_rows(count, first_rows)
    if not among_values:
        return f"Column '{column}' holds words in {where}, such as {listing(text[:60] for text in examples[:3])}."
    found = f"Column '{column}' has text in {where}, such as '{examples[0][:60]}'."
    if len(examples) > 5:
        return f"{found} Correct those rows, or choose another column."
    return f"{found} If that marks a missing value, upload it again with {missing_values([*marked, *examples])}."


def missing_values(marks: Sequence[str]) -> str:
    """The override, as it is typed. It replaces any that was given before."""
    listed = json.dumps(marks, ensure_ascii=False) if any("," in mark for mark in marks) else ",".join(marks)
    return f"missing_values={listed}"


def name_the_yeses(column: str) -> str:
    """The cure for a yes/no column that is written in other words or codes."""
    form = json.dumps({"column": column, "is": ["…"]}, ensure_ascii=False)
    return f"To read other values as yes and no, give {form} in place of its name, with those that mean yes in 'is'."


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
        spellings = "A yes/no column holds 0/1, true/false, yes/no or Y/N."
        return f"{spellings} {column.not_numeric} {name_the_yeses(use.column)}"
    if use.role == "number":
        return column.not_numeric if column.mostly_numeric else f"{column.not_numeric} {use.if_words or RECODE}"
    if column.mostly_numeric:
        return f"{column.not_numeric} To treat its values as categories instead, list it in 'categorical'."
    return None
