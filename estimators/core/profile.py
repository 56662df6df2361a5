"""Checking a request against what is known of its datasets' columns, before any row is read."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from estimators.core.errors import FieldError, SpecError
from estimators.core.phrasing import SHOWN, listing, nearest_name, numbered_rows
from estimators.core.spec import ColumnUse

ColumnType = Literal["integer", "number", "boolean", "text", "date", "geometry"]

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
    finders = {dataset: ColumnFinder(columns) for dataset, columns in profiles.items()}
    errors: list[FieldError] = []
    codes = []
    for use in needed:
        found = {dataset: finders[dataset].find(use.column) for dataset in use.datasets}
        if not any(found.values()):
            known = (column.name for dataset in use.datasets for column in profiles[dataset])
            hint = nearest_name(use.column, known) if len(errors) < SHOWN else ""
            errors.append(FieldError(use.field, f"The dataset has no column '{use.column}'. {hint}".strip()))
            codes.append("unknown_column")
        for dataset, column in found.items():
            if column is None:
                continue
            resolved[dataset][use.column] = column.name
            if unfit := misfit(use, column):
                errors.append(FieldError(use.field, unfit))
                codes.append("wrong_column_type")
    if errors:
        detail = " ".join(list(dict.fromkeys(error.message for error in errors))[:SHOWN])
        raise SpecError(detail, code=codes[0], errors=errors[:50])
    for dataset in whole:
        renamed = {stored: asked for asked, stored in resolved[dataset].items()}
        resolved[dataset] = {renamed.get(c.name, c.name): c.name for c in profiles[dataset]} | resolved[dataset]
    return resolved


class ColumnFinder:
    """Finds the column of a name, or the only one that differs from it in spaces and letter case alone."""

    def __init__(self, columns: Sequence[ColumnProfile]) -> None:
        self._exact = {column.name: column for column in columns}
        self._alike: dict[str, list[ColumnProfile]] = defaultdict(list)
        for column in columns:
            self._alike[folded_name(column.name)].append(column)

    def find(self, name: str) -> ColumnProfile | None:
        alike = self._alike.get(folded_name(name), [])
        return self._exact.get(name) or (alike[0] if len(alike) == 1 else None)


def folded_name(name: str) -> str:
    """A column's name without the differences of spaces and letter case."""
    return " ".join(name.casefold().split())


def misfit(use: ColumnUse, column: ColumnProfile) -> str | None:
    """Why a column cannot serve in this use, with the cure, or None if it may."""
    if use.role == "label":
        return None
    if column.type == "date":
        return f"Column '{column.name}' holds dates. Turn them into numbers, as the step 'age' of 'prepare' does."
    if column.type == "geometry":
        return (
            f"Column '{column.name}' holds the shapes of a map. Give its dataset as a 'border' or as 'zones', and "
            "choose another column here."
        )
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
