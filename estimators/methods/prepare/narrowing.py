"""The steps that leave rows out: `filter` and `deduplicate`."""

import numpy as np
import pandas as pd

from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, listing
from estimators.data.labels import labels
from estimators.methods.prepare import warnings
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.conditions import columns_of, empty_columns, evaluate
from estimators.methods.prepare.data import Rows, read_ordered
from estimators.methods.prepare.keys import Groups, groups_of, read_keys
from estimators.methods.prepare.spec import Condition, Deduplicate, Keep


def filter_rows(table: Rows, condition: Condition, work: Work) -> Rows:
    """Keep the rows for which the condition is known to hold."""
    answers = evaluate(table, condition, work)
    if not answers.yes.any():
        held = "".join(
            f" Column '{name}' holds {listing(text[:60] for text in found) or 'nothing'}."
            for name in columns_of(condition)[:3]
            for found in [labels(table.frame(name), name).names]
        )
        raise DataError(f"No row meets the condition, so nothing is left.{held} Change the condition.", code="no_rows")
    if answers.unknown.any():
        columns = empty_columns(table, condition, answers.unknown)
        work.warn(warnings.EMPTY_IN_FILTER, rows=table.rows(answers.unknown), columns=columns)
    return table.where(answers.yes)


def deduplicate(table: Rows, step: Deduplicate, work: Work) -> Rows:
    """Keep one row for each key. Rows without a key are nobody's repeats, and all stay."""
    groups = groups_of(read_keys(table, step.by, work), table.size)
    kept = groups.keyless
    if kept.any():
        work.warn(warnings.KEYLESS_ROWS_KEPT, rows=table.rows(kept), columns=listing(step.by))
    if isinstance(step.keep, Keep):
        end, column = step.keep.chosen
        values = read_ordered(table, column)
        best = values.groupby(groups.codes).transform("max" if end == "highest" else "min")
        wins = (values == best).to_numpy(dtype=bool, na_value=False) | best.isna().to_numpy()
        groups = Groups(np.where(wins, groups.codes, -1), groups.count)
    chosen = groups.first_rows() if step.keep != "last" else _last_rows(groups)
    kept[chosen] = True
    _check_ties(table, groups, np.flatnonzero(~kept & ~groups.keyless), chosen, work)
    return table.where(kept)


def _last_rows(groups: Groups) -> np.ndarray:
    return len(groups.codes) - 1 - Groups(groups.codes[::-1], groups.count).first_rows()


def _check_ties(table: Rows, groups: Groups, lost: np.ndarray, chosen: np.ndarray, work: Work) -> None:
    """Warn of rows that lost by their place in the file alone, and say something else than the row that is kept."""
    rivals, differ, columns = chosen[groups.codes[lost]], np.zeros(len(lost), dtype=bool), []
    for name, column in table.columns.items() if len(lost) else ():
        own, other = pd.factorize(column.array.take(np.concatenate([lost, rivals])))[0].reshape(2, -1)
        if (own != other).any():
            differ |= own != other
            columns.append(name)
    if columns:
        work.warn(warnings.TIES_DIFFER, rows=count_of(int(differ.sum()), "row"), columns=listing(columns))
