"""The steps that make or change columns, and leave the rows as they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.columns import YES_NO_WORDS, parse_text
from estimators.data.labels import label_of
from estimators.engines.geography import zones
from estimators.engines.geography.warnings import FEATURES_WITHOUT_SHAPE
from estimators.methods.prepare import spec, warnings
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.conditions import empty_columns, evaluate, find_values
from estimators.methods.prepare.data import (
    Rows,
    as_column,
    is_empty,
    kind_of,
    read_days,
    read_numbers,
    read_ordered,
    take,
    whole_numbers,
)
from estimators.methods.prepare.keys import Groups, groups_of, read_key, read_keys
from estimators.methods.prepare.merging import in_one_type

# These errors number the rows of the map, and not of the table.
_OF_THE_MAP = ("invalid_zones", "invalid_geometry")


def flag(table: Rows, step: spec.Flag, work: Work) -> Rows:
    """Add a column of 1 and 0, which is empty where the condition is open."""
    answers = evaluate(table, step.when, work)
    if answers.unknown.any():
        columns = empty_columns(table, step.when, answers.unknown)
        work.warn(warnings.EMPTY_IN_FLAG, to=step.to, rows=table.rows(answers.unknown), columns=columns)
    return table.add(step.to, whole_numbers(answers.yes, answers.unknown))


def recode(table: Rows, step: spec.Recode, work: Work) -> Rows:
    """Replace each value by the one that the request gives for it."""
    key = read_key(table, step.column)
    found, absent = find_values(key.names, list(step.values))
    new, others = as_column([*step.values.values(), step.otherwise]), np.flatnonzero(found < 0)
    if absent:
        work.warn(warnings.RECODE_UNUSED, column=step.column, values=listing(absent))
    if len(others) and step.keep_others:
        kept = take(table[step.column], Groups(key.codes, len(found)).first_rows()[others])
        found[others] = len(new) + np.arange(len(others))
        new = _with_kept(new, kept)
    elif len(others):
        uncovered = np.append(found < 0, False)[key.codes]
        if not step.has_otherwise:
            raise DataError(
                f"Column '{step.column}' has {listing((name[:60] for name in key.names[others]), most=12)} in "
                f"{rows(uncovered)}, which 'values' does not cover. List them there, give 'otherwise' for all other "
                "values, or set 'keep_others'.",
                code="value_not_covered",
            )
        work.warn(warnings.RECODED_OTHERWISE, column=step.column, rows=table.rows(uncovered))
        found[others] = len(new) - 1
    return table.replace_or_add(step.column, step.to, take(new, np.append(found, -1)[key.codes]))


def _with_kept(new: pd.Series, kept: pd.Series) -> pd.Series:
    """The new values and then the kept ones. Once `K` has become 0, the other grades are numbers too."""
    if kind_of(kept) == "text" and kind_of(new) == "numbers":
        values, stray = parse_text(kept)
        as_numbers = [label_of(value) for value in values] == [label_of(text) for text in kept]
        if not stray.any() and (as_numbers or new.notna().any()) and np.abs(values).max() < 2**53:
            kept = pd.Series(values.astype(np.int64) if (values % 1 == 0).all() else values)
    if new.isna().all():
        return take(kept, np.arange(-len(new), len(kept)).clip(-1))
    return in_one_type([new, kept])


def standardize(table: Rows, step: spec.Standardize, work: Work) -> Rows:
    """Give each value as a z-score or a percentile among those of its group."""
    values = read_numbers(table, step.column)
    groups = groups_of(read_keys(table, step.within, work), table.size)
    if (keyless := groups.keyless & ~np.isnan(values)).any():
        work.warn(warnings.NO_GROUP_TO_SCALE_IN, rows=table.rows(keyless), columns=listing(step.within))
    own = pd.Series(np.where(keyless, np.nan, values))
    by_group = own.groupby(groups.codes)
    if step.scale == "z":
        flat = (by_group.transform("min") == by_group.transform("max")) & own.notna()
        scaled = ((own - by_group.transform("mean")) / by_group.transform("std")).mask(flat)
        if flat.any():
            work.warn(warnings.NO_SPREAD, rows=table.rows(flat.to_numpy()), column=step.column)
    else:
        scaled = 100 * (by_group.rank() - 0.5) / by_group.transform("count")
    if (few := scaled.notna() & (by_group.transform("count") < warnings.FEW_TO_SCALE)).any():
        work.warn(warnings.SMALL_GROUPS, rows=table.rows(few.to_numpy()), column=step.column)
    return table.replace_or_add(step.column, step.to, scaled)


def combine(table: Rows, step: spec.Combine, work: Work) -> Rows:
    """Add a weighted sum of some columns, or their lowest or highest."""
    figure, columns = step.chosen
    if figure == "sum":
        parts = [weight * read_numbers(table, name) for name, weight in columns.items()]
    elif all(kind_of(table[name]) == "dates" for name in columns):
        parts = [read_ordered(table, name).to_numpy() for name in columns]
    else:
        parts = [read_numbers(table, name, any_size=True) for name in columns]
    gaps = [np.isnan(part) for part in parts]
    some, every = np.logical_or.reduce(gaps), np.logical_and.reduce(gaps)
    if (partly := some & ~every).any():
        empty = listing(name for name, gap in zip(columns, gaps, strict=True) if (gap & partly).any())
        kind = warnings.COMBINED_FROM_FEWER if step.skip_empty else warnings.NOT_COMBINED
        work.warn(kind, to=step.to, rows=table.rows(partly), columns=empty)
    if figure == "sum":
        combined = reduce(np.add, map(np.nan_to_num, parts))
    else:
        combined = reduce(np.fmin if figure == "min" else np.fmax, parts)
    return table.add(step.to, pd.Series(combined).mask(every if step.skip_empty else some))


def age(table: Rows, step: spec.Age, work: Work) -> Rows:
    """Add the whole years since a date. Whoever was born on 29 February ages on 1 March in other years."""
    days = read_days(table, step.column)
    born, empty = pd.DatetimeIndex(days), np.isnat(days)
    to_come = born.month * 100 + born.day > step.on.month * 100 + step.on.day
    years = step.on.year - born.year.to_numpy() - to_come
    if (unlikely := (years < 0) | (years > warnings.OLDEST)).any():
        work.warn(warnings.UNLIKELY_AGE, to=step.to, rows=table.rows(unlikely), column=step.column)
    return table.add(step.to, whole_numbers(years, empty))


def fill(table: Rows, step: spec.Fill, work: Work) -> Rows:
    """Put one value in every empty cell of a column."""
    column, empty = table[step.column], is_empty(table[step.column])
    if step.value == "mean":
        if empty.all():
            raise DataError(f"Column '{step.column}' is wholly empty, so it has no mean. Give a value.", code="no_rows")
        column = pd.Series(read_numbers(table, step.column))
        filler = pd.Series([column.mean()])
    else:
        filler = as_column([step.value]) if empty.all() else _filler(step, kind_of(column))
    if empty.any():
        work.warn(warnings.CELLS_FILLED, column=step.column, rows=table.rows(empty), total=table.size)
        column = _filled(column, empty, filler)
    table.replace_or_add(step.column, None, column)
    return table if step.flag is None else table.add(step.flag, empty.astype(np.int64))


def _filler(step: spec.Fill, kind: str) -> pd.Series:
    """The value to fill with, as a column of the kind that it goes into."""
    value, word = step.value, label_of(step.value)
    try:
        if kind == "dates":
            return pd.Series([np.datetime64(spec.as_day(value), "s")])
        if kind == "yes and no":
            return pd.Series([bool({**YES_NO_WORDS, "1": 1, "0": 0}[word.casefold()])])
    except (KeyError, ValueError):
        pass
    if kind == "text" or (kind == "numbers" and not isinstance(value, str)):
        return as_column([word if kind == "text" else value])
    example = {"dates": "a date, as in '2008-11-04'", "numbers": "a number or 'mean'"}.get(kind, "true or false")
    raise DataError(
        f"Column '{step.column}' holds {kind}, and '{word[:60]}' is not of that kind. Fill it with {example}, or "
        "first 'recode' it as text.",
        code="wrong_column_type",
    )


def _filled(column: pd.Series, empty: Bools, filler: pd.Series) -> pd.Series:
    if empty.all():
        return take(filler, np.zeros(len(column), dtype=np.int64))
    return take(in_one_type([column, filler]), np.where(empty, len(column), np.arange(len(column))))


def locate(table: Rows, step: spec.Locate, work: Work) -> Rows:
    """Add the zone that holds each row, and perhaps the distance to its edge."""
    frame, notices = table.frame(*step.location.names), list[Notice]()
    try:
        found = zones.locate(
            frame,
            step.location,
            step.zones,
            step.name,
            work.inputs,
            notices,
            work.context,
            with_distances=step.distance_to is not None,
        )
    except DataError as error:
        with work.reading(None if error.code in _OF_THE_MAP else table):
            raise
    for notice in notices:
        message = notice.message if notice.code == FEATURES_WITHOUT_SHAPE.code else table.for_warning(notice.message)
        work.warnings.append(replace(notice, message=f"Step {work.account.step}: {message}"))
    if not found.known.all():
        work.warn(warnings.NO_LOCATION, to=step.to, rows=table.rows(~found.known))
    table.add(step.to, found.zone)
    return table if step.distance_to is None else table.add(step.distance_to, found.distance)


def rename(table: Rows, names: Mapping[str, str], work: Work) -> Rows:
    """Rename columns all at once, so that two may change places."""
    new, renamed = {table.name(old): name for old, name in names.items()}, table.with_columns({})
    for name, column in table.columns.items():
        renamed.add(new.get(name, name), column)
    return renamed


def select(table: Rows, names: Sequence[str], work: Work) -> Rows:
    """Keep these columns, in this order."""
    return table.with_columns({table.name(name): table[name] for name in names})
