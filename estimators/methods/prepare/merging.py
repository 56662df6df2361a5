"""The steps that bring in another dataset: `join` and `stack`."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools
from estimators.core.errors import DataError
from estimators.core.phrasing import joined, listing, percent, rows
from estimators.data.labels import as_text, match_names, text_of
from estimators.methods.prepare import warnings
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.data import Rows, cell_bytes, kind_of, take, written_out
from estimators.methods.prepare.keys import Key, groups_of, key_in_words, matching_rows, read_key, read_keys
from estimators.methods.prepare.names import Named, on_both_sides
from estimators.methods.prepare.spec import Join


def join(table: Rows, step: Join, work: Work) -> Rows:
    """Add the other table's columns to each of our rows that has its key."""
    other = work.others[0]
    with work.reading(other):
        added = _columns_to_add(table, other, step)
        theirs = _unique_key(other, list(step.pairs.values()), work)
    ours = [read_key(table, name) for name in step.pairs]
    partner = matching_rows(ours, theirs)
    matched, used = partner >= 0, np.zeros(other.size + 1, dtype=bool)
    if not matched.any():
        raise _no_match(step, ours, theirs)
    used[partner] = True
    keyless = np.logical_or.reduce([key.codes < 0 for key in ours])
    _account_for_matches(table, step, matched, keyless, used[:-1], work)
    if step.keep == "matched":
        table, partner = table.where(matched), partner[matched]
    work.require_room(table.size, other.row_bytes(added), "List fewer 'columns', or leave rows out first.")
    for name in added:
        work.context.check()
        table.add(name, take(other.columns[name], partner))
    return table


def _columns_to_add(table: Rows, other: Rows, step: Join) -> list[str]:
    keys = {other.name(name) for name in step.pairs.values()}
    if step.columns is None:
        added = [name for name in other.columns if name not in keys]
    else:
        listed = dict.fromkeys(map(other.name, step.columns))
        added = [name for name in listed if name not in keys or name not in table.columns]
    if shared := [name for name in added if name in table.columns]:
        raise DataError(on_both_sides(shared), code="column_exists")
    return added


def _unique_key(other: Rows, columns: list[str], work: Work) -> list[Key]:
    keys = read_keys(other, columns, work)
    groups = groups_of(keys, other.size)
    keyless = groups.keyless
    if groups.count < other.size - np.count_nonzero(keyless):
        repeated, by = groups.repeated(), json.dumps(columns, ensure_ascii=False)
        raise DataError(
            f"The other dataset repeats a key in {rows(repeated)}, such as "
            f"{key_in_words(other, columns, int(repeated.argmax()))}, so a row of ours could match several. In the "
            f"""join's 'steps', keep one row for each key with {{"deduplicate": {{"by": {by}, "keep": {{"highest": """
            """"…"}}}, or make one with 'group' or 'widen'. Or add to 'on' the column that tells them apart.""",
            code="duplicate_key",
        )
    if keyless.any():
        work.warn(warnings.OTHER_KEY_EMPTY, rows=other.rows(keyless), columns=listing(columns))
    return keys


def _no_match(step: Join, ours: Sequence[Key], theirs: Sequence[Key]) -> DataError:
    def examples(key: Key) -> str:
        return listing(name[:60] for name in key.values[:3].astype("str")) or "nothing"

    sides = " ".join(
        f"Our '{own}' holds {examples(own_key)}, and their '{other}' holds {examples(other_key)}."
        for (own, other), own_key, other_key in zip(step.pairs.items(), ours, theirs, strict=True)
    )
    cure = "Check that 'on' names the same ids on both sides, or make them alike with 'recode'."
    return DataError(f"No row has a match in the other dataset. {sides} {cure}", code="no_match")


def _account_for_matches(table: Rows, step: Join, matched: Bools, keyless: Bools, used: Bools, work: Work) -> None:
    account, other = work.account, work.others[0]
    account.matched, account.other_rows, account.other_matched = int(matched.sum()), other.size, int(used.sum())
    ours, theirs = account.matched / table.size, account.other_matched / other.size
    fate = "left out" if step.keep == "matched" else "kept, with the new columns empty"
    if keyless.any():
        work.warn(warnings.KEY_EMPTY, rows=table.rows(keyless), columns=listing(step.pairs), fate=fate)
    if max(ours, theirs) < warnings.FEW_MATCHED:
        work.warn(warnings.KEYS_DISAGREE, ours=percent(ours), theirs=percent(theirs), columns=listing(step.pairs))
    if (unmatched := ~matched & ~keyless).any():
        kind = warnings.MANY_UNMATCHED if ours < warnings.WELL_MATCHED else warnings.SOME_UNMATCHED
        work.warn(kind, rows=table.rows(unmatched), total=table.size, fate=fate)
    if not used.all():
        work.warn(warnings.OTHER_ROWS_UNUSED, rows=other.rows(~used), total=other.size)


def stack(table: Rows, step: object, work: Work) -> Rows:
    """Put the other tables' rows under ours, with their columns lined up by name."""
    tables = [table, *work.others]
    pieces: Named[dict[int, pd.Series]] = Named({})
    for position, part in enumerate(tables):
        lined_up = pieces.line_up(part.columns)
        if position and part.columns and table.columns and pieces.columns.keys().isdisjoint(lined_up.values()):
            raise DataError(
                f"The dataset '{part.dataset}' has no column in common with the rows above it. It has "
                f"{listing(part.columns)}, and they have {listing(pieces.columns)}. Give it 'steps' with a 'rename'.",
                code="no_common_columns",
            )
        for name, under in lined_up.items():
            pieces.put(under, pieces.columns.get(under, {}) | {position: part.columns[name]})
    stacked = work.new_rows(table, sum(part.size for part in tables))
    row_bytes = sum(max(map(cell_bytes, own.values())) for own in pieces.columns.values())
    work.require_room(stacked.size, row_bytes, "Stack fewer datasets, or 'select' fewer columns first.")
    if partial := [name for name, own in pieces.columns.items() if len(own) < len(tables)]:
        work.warn(warnings.COLUMNS_NOT_SHARED, columns=listing(partial))
    for name, own in pieces.columns.items():
        work.context.check()
        parts = [own[k] if k in own else pd.Series(np.full(part.size, np.nan)) for k, part in enumerate(tables)]
        stacked.add(name, end_to_end(parts, name, work))
    return stacked


def end_to_end(parts: Sequence[pd.Series], name: str, work: Work) -> pd.Series:
    """Several columns as one. If they hold different kinds of value, it is text, and a warning says so."""
    filled = [k for k, part in enumerate(parts) if part.notna().any()] or [0]
    kinds = sorted({kind_of(parts[k]) for k in filled})
    if len(kinds) > 1 and kinds != ["numbers", "yes and no"]:
        work.warn(warnings.TYPES_DIFFER, column=name, kinds=joined(kinds))
    whole = in_one_type([parts[k] for k in filled])
    if len(filled) == len(parts):
        return whole
    present = np.repeat(np.isin(np.arange(len(parts)), filled), [len(part) for part in parts])
    return take(whole, np.where(present, np.cumsum(present) - 1, -1))


def in_one_type(parts: Sequence[pd.Series]) -> pd.Series:
    """Columns end to end. Among numbers, yes is 1. Among text, the number 7 is written 007 if the text has it so."""
    kinds, parts = {kind_of(part) for part in parts}, [written_out(part) for part in parts]
    if kinds == {"numbers", "yes and no"}:
        parts = [part.astype("Int64") if kind_of(part) == "yes and no" else part for part in parts]
    elif kinds == {"text"}:
        parts = [part.astype("str") for part in parts]
    elif len(kinds) > 1:
        text = [part.astype("str") for part in parts if kind_of(part) == "text"]
        spelt = pd.Index(pd.concat(text).dropna().unique() if text else [], dtype="str")
        parts = [part.astype("str") if kind_of(part) == "text" else _spelt_as(part, spelt) for part in parts]
    whole: pd.Series = pd.concat(parts, ignore_index=True)
    return whole.astype("float64") if isinstance(whole.dtype, pd.Float64Dtype) else whole


def _spelt_as(column: pd.Series, spelt: pd.Index) -> pd.Series:
    codes, distinct = pd.factorize(column)
    names = as_text(distinct)
    same = match_names(names, spelt)
    return text_of(
        np.append(np.where(same < 0, np.arange(len(names)), len(names) + same), -1)[codes], names.append(spelt)
    )
