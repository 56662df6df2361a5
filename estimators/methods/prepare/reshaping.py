"""The steps that make new rows from the old: `widen`, `lengthen` and `group`."""

import json
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.spec import ColumnIs
from estimators.data.answers import yes_no
from estimators.data.labels import labels
from estimators.methods.prepare import warnings
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.conditions import evaluate
from estimators.methods.prepare.data import (
    Rows,
    in_one_piece,
    is_empty,
    read_numbers,
    read_ordered,
    take,
    whole_numbers,
)
from estimators.methods.prepare.keys import Groups, groups_of, key_in_words, read_keys
from estimators.methods.prepare.merging import end_to_end
from estimators.methods.prepare.spec import MOST_COLUMNS, Condition, Group, Lengthen, Summary, Widen


def widen(table: Rows, step: Widen, work: Work) -> Rows:
    """Make a row for each id, in the order in which they first appear, and a column for each name."""
    ids, names = (_required_groups(table, columns, work) for columns in (step.id, step.names))
    if names.count > MOST_COLUMNS:
        raise DataError(
            f"{listing(step.names)} would name {names.count:,} columns, and the limit is {MOST_COLUMNS:,}. Check that "
            "'id' and 'names' are not swapped, or first 'filter' to the names that you need.",
            code="result_too_large",
        )
    row_bytes = names.count * (4 + table.row_bytes([table.name(step.values)]))
    work.require_room(ids.count, row_bytes, "First 'filter' to the names that you need.")
    wide, order = _one_row_each(table, step.id, ids, work)
    source, values = _cell_sources(table, step, ids, names), in_one_piece(table[step.values])
    for code, heading in _headings(table, step, names, work):
        work.context.check()
        if heading in wide.columns:
            raise DataError(
                f"A new column would be named '{heading}', as an id is. Give a 'prefix'.", code="column_exists"
            )
        wide.add(heading, take(values, source[code][order]))
    return wide


def _required_groups(table: Rows, columns: Sequence[str], work: Work) -> Groups:
    keys = read_keys(table, columns, work)
    for name, key in zip(columns, keys, strict=True):
        if (empty := key.codes < 0).any():
            cure = json.dumps({"filter": {"column": name, "missing": False}}, ensure_ascii=False)
            raise DataError(
                f"Column '{name}' is empty in {rows(empty)}, whose values would have no cell to go to. First 'fill' "
                f"it, or leave those rows out with {cure}.",
                code="missing_key",
            )
    return groups_of(keys, table.size)


def _one_row_each(table: Rows, columns: Sequence[str], groups: Groups, work: Work) -> tuple[Rows, Ints]:
    """A table of the groups' keys as they first appear, and the code of each of its rows."""
    is_first = np.zeros(table.size, dtype=bool)
    is_first[groups.first_rows()] = True
    first, made = np.flatnonzero(is_first), work.new_rows(table, groups.count)
    for name in dict.fromkeys(map(table.name, columns)):
        made.add(name, take(table.columns[name], first))
    return made, groups.codes[first]


def _cell_sources(table: Rows, step: Widen, ids: Groups, names: Groups) -> Ints:
    """The row that fills each cell, or -1, by the codes of its name and its id. An empty value gives way to another."""
    source = np.full(names.count * ids.count, -1, dtype=np.min_scalar_type(-table.size))
    cells = names.codes.astype(np.int64)
    cells *= ids.count
    cells += ids.codes
    source[cells] = np.arange(table.size, dtype=source.dtype)
    if np.count_nonzero(source >= 0) < table.size:
        held = np.flatnonzero(~is_empty(table[step.values]))
        source[cells[held]] = held
        if len(clashes := held[source[cells[held]] != held]):
            raise _two_values(table, step, np.union1d(clashes, source[cells[clashes]]))
    return source.reshape(names.count, ids.count)


def _two_values(table: Rows, step: Widen, positions: Ints) -> DataError:
    columns = [*step.id, *step.names]
    cure = json.dumps({"deduplicate": {"by": columns, "keep": {"highest": "…"}}}, ensure_ascii=False)
    return DataError(
        f"Column '{step.values}' has more than one value for a cell in {rows(positions)}, such as the cell of "
        f"{key_in_words(table, columns, int(positions[0]))}. First keep one with {cure}, or make one with 'group'. Or "
        "add to 'names' the column that tells them apart.",
        code="duplicate_cell",
    )


def _headings(table: Rows, step: Widen, names: Groups, work: Work) -> list[tuple[int, str]]:
    """The code and the name of each new column, in the order of their parts: numbers by value, then text."""
    examples = table.frame(*step.names).iloc[names.first_rows()]
    parts = [labels(examples, name) for name in step.names]
    headings = [step.prefix + "_".join(words) for words in zip(*(part.text() for part in parts), strict=True)]
    if repeated := [heading for heading, count in Counter(headings).items() if count > 1]:
        message = f"Different values of {listing(step.names)} would give one name, {listing(repeated)}. 'recode' one."
        raise DataError(message, code="column_exists")
    if len({heading.casefold() for heading in headings}) < len(headings):
        work.warn(warnings.NAMES_ALIKE, columns=listing(step.names))
    return [(int(code), headings[code]) for code in np.lexsort([part.codes for part in reversed(parts)])]


def lengthen(table: Rows, step: Lengthen, work: Work) -> Rows:
    """Make a row for each cell of some columns, empty or not. Those of one old row stand together."""
    turned = dict.fromkeys(map(table.name, step.columns))
    others, count = [name for name in table.columns if name not in turned], len(turned)
    long = work.new_rows(table, table.size * count)
    row_bytes = table.row_bytes(others) + table.row_bytes(turned) / count + 8 + max(map(len, turned))
    work.require_room(long.size, row_bytes, "First 'select' fewer of the other columns.")
    row, column = np.divmod(np.arange(long.size), count)
    for name in others:
        work.context.check()
        long.add(name, take(table.columns[name], row))
    values = end_to_end([table.columns[name] for name in turned], step.value, work)
    long.add(step.name, take(pd.Series(list(turned), dtype="str"), column))
    return long.add(step.value, take(values, column * table.size + row))


def group(table: Rows, step: Group, work: Work) -> Rows:
    """Make a row for each group, in the order in which they first appear. An empty key is a group like any other."""
    keys = read_keys(table, step.by, work)
    if (keyless := np.logical_or.reduce([key.codes < 0 for key in keys])).any():
        work.warn(warnings.KEYLESS_ROWS_GROUPED, rows=table.rows(keyless), columns=listing(step.by))
    groups = groups_of(keys, table.size, with_empty=bool(keyless.any()))
    grouped, order = _one_row_each(table, step.by, groups, work)
    for name, summary in step.columns.items():
        work.context.check()
        figures, empty = _summarize(table, summary, groups, work)
        if empty.any():
            work.warn(warnings.EMPTY_IN_GROUPS, rows=table.rows(empty), column=str(summary.chosen[1]))
        grouped.add(name, take(figures, order))
    return grouped


def _summarize(table: Rows, summary: Summary, groups: Groups, work: Work) -> tuple[pd.Series, Bools]:
    """One figure for each group's code, and the rows that are passed over as empty."""
    figure, column = summary.chosen
    if figure in ("count", "first"):
        empty = is_empty(table[column])
        if figure == "count":
            return pd.Series(np.bincount(groups.codes[~empty], minlength=groups.count)), empty
        first = Groups(np.where(empty, -1, groups.codes), groups.count).first_rows()
        return take(table[column], np.where(first < table.size, first, -1)), empty
    if isinstance(column, ColumnIs):
        answers = evaluate(table, Condition.model_validate(column.model_dump()), work)
        values = pd.Series(np.where(answers.unknown, np.nan, answers.yes))
    elif figure == "any":
        values = pd.Series(yes_no(table.frame(column), column))
    else:
        values = read_ordered(table, column) if figure in ("min", "max") else pd.Series(read_numbers(table, column))
    by_code = values.groupby(groups.codes)
    figures = by_code.sum(min_count=1) if figure == "sum" else by_code.agg("max" if figure == "any" else figure)
    counts_units = types.is_integer_dtype(table[str(column)]) or types.is_bool_dtype(table[str(column)])
    if figure == "any" or (figure == "sum" and counts_units and not figures.abs().max() >= 2**53):
        figures = whole_numbers(figures.to_numpy(), figures.isna().to_numpy())
    return figures, values.isna().to_numpy()
