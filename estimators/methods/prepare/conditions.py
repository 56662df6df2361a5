"""Conditions on rows, and finding a request's values among a column's."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.phrasing import listing
from estimators.data.columns import YES_NO_WORDS
from estimators.data.labels import label_of, match_names
from estimators.methods.prepare import warnings
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.data import Rows, is_empty, read_days, read_numbers
from estimators.methods.prepare.keys import read_key
from estimators.methods.prepare.spec import Condition

COMPARISONS = {"at_least": operator.ge, "at_most": operator.le, "above": operator.gt, "below": operator.lt}
_TRUTHS = {word: str(int(truth)) for word, truth in YES_NO_WORDS.items()} | {"1": "1", "0": "0"}


@dataclass(frozen=True)
class Answers:
    """The rows for which a condition holds, and those for which an empty cell leaves it open."""

    yes: Bools
    unknown: Bools


def evaluate(table: Rows, condition: Condition, work: Work) -> Answers:
    """An open part leaves `all` or `any` open only if the other parts do not settle it."""
    work.context.check()
    test, value = condition.chosen
    if condition.column is None:
        both = operator.and_ if test == "all" else operator.or_
        yes = possible = np.full(table.size, test == "all")
        for part in condition.parts:
            answers = evaluate(table, part, work)
            yes, possible = both(yes, answers.yes), both(possible, answers.yes | answers.unknown)
        return Answers(yes, possible & ~yes)
    if test == "missing":
        return Answers(is_empty(table[condition.column]) == value, np.zeros(table.size, dtype=bool))
    if test in COMPARISONS:
        is_date = isinstance(value, date)
        cells = read_days(table, condition.column) if is_date else read_numbers(table, condition.column, any_size=True)
        return Answers(COMPARISONS[test](cells, np.datetime64(value) if is_date else value), np.isnan(cells))
    key = read_key(table, condition.column)
    found, absent = find_values(key.names, value)
    if absent:
        work.warn(warnings.VALUE_NOT_FOUND, column=condition.column, values=listing(absent))
    return Answers(np.append((found >= 0) == (test == "is"), False)[key.codes], key.codes < 0)


def find_values(names: pd.Index, values: Sequence[object]) -> tuple[Ints, list[str]]:
    """For each of a column's labels, its position among a request's values or -1; and the values that match none.

    An exact match comes first. Failing one, leading zeros, letter case and the spelling of yes and no are ignored.
    """
    asked = pd.Index([label_of(value) for value in values], dtype="str")
    found = np.full(len(names), -1)
    loose_names, loose_asked = names.str.lower(), asked.str.lower()
    if len(names) <= len(_TRUTHS) and loose_names.isin(_TRUTHS).all():
        loose_names, loose_asked = (
            each.map(lambda word: _TRUTHS.get(word, word)) for each in (loose_names, loose_asked)
        )
    for own, among in ((names, asked), (loose_names, loose_asked)):
        lost, first = np.flatnonzero(found < 0), np.flatnonzero(~among.duplicated())
        found[lost] = np.append(first, -1)[match_names(own[lost].astype("str"), among[first].astype("str"))]
    return found, asked[~loose_asked.isin(loose_asked[np.unique(found[found >= 0])])].tolist()


def columns_of(condition: Condition) -> list[str]:
    """The columns whose empty cells can leave a condition open."""
    own = [condition.column] if condition.column and condition.missing is None else []
    return list(dict.fromkeys([*own, *(name for part in condition.parts for name in columns_of(part))]))


def empty_columns(table: Rows, condition: Condition, unknown: Bools) -> str:
    """Which of them are empty in the rows that were left open, in words."""
    empty = [f"'{name}'" for name in columns_of(condition) if is_empty(table[name][unknown]).any()]
    return " or ".join(empty)
