"""Each step gives what plain pandas gives, on small tables with gaps, in each form in which a column may be held."""

import operator
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.estimators.methods.prepare.chains import assert_same, cells, data, prepare, refusal, warned

WORDS = ["ash", "elm", "fir", "oak"]
COMPARISONS = {"at_least": operator.ge, "at_most": operator.le, "above": operator.gt, "below": operator.lt}


@st.composite
def tables(draw, gaps=True):
    """`id` is a whole number, near or far from the others, or text. `tree` is text, and `x` and `n` are numbers."""
    rng, size = np.random.default_rng(draw(st.integers(0, 10_000))), draw(st.integers(1, 30))
    frame = pd.DataFrame(
        {
            "id": pd.array(rng.integers(-2, draw(st.sampled_from([3, 40])), size), dtype="Int64"),
            "tree": pd.array(rng.choice(WORDS, size), dtype="str"),
            "x": rng.normal(size=size).round(1),
            "n": pd.array(rng.integers(0, 4, size), dtype="Int64"),
            "day": pd.Timestamp("2000-02-27") + pd.to_timedelta(rng.integers(0, 5, size), unit="D"),
        }
    )
    form = draw(st.shared(st.sampled_from(["near", "far", "text"]), key="ids"))
    frame["id"] = {"near": frame["id"], "far": frame["id"] * (10**16 + 1), "text": "s" + frame["id"].astype("str")}[
        form
    ]
    for name in frame if gaps else ("x", "n", "day"):
        frame[name] = frame[name].mask(rng.random(size) < draw(st.sampled_from([0, 0.25])))
    return frame


def as_held(frame, coded):
    """As a worker reads it: whole numbers without gaps are numpy's, and text may be categorical."""
    types = {name: "int64" for name, column in frame.items() if column.dtype == "Int64" and not column.hasnans}
    return frame.astype(types | {name: "category" for name, column in frame.items() if coded and column.dtype == "str"})


tests_of_a_column = st.one_of(
    st.builds(
        lambda test, values: {"column": "tree", test: values},
        st.sampled_from(["is", "is_not"]),
        st.lists(st.sampled_from(WORDS), min_size=1, max_size=3),
    ),
    st.builds(lambda values: {"column": "n", "is": values}, st.lists(st.integers(0, 4), min_size=1, max_size=3)),
    st.builds(
        lambda test, pair: {"column": pair[0], test: pair[1]},
        st.sampled_from(list(COMPARISONS)),
        st.sampled_from([("x", 0.1), ("n", 2), ("day", "2000-02-29")]),
    ),
    st.fixed_dictionaries({"column": st.sampled_from(["id", "tree", "x", "day"]), "missing": st.booleans()}),
)
conditions = st.recursive(
    tests_of_a_column,
    lambda parts: st.dictionaries(
        st.sampled_from(["all", "any"]), st.lists(parts, min_size=1, max_size=3), min_size=1, max_size=1
    ),
    max_leaves=5,
)
keys = st.sampled_from([["id"], ["tree"], ["id", "tree"]])


def holds(frame, condition):
    """By pandas' own logic of three values."""
    test, value = next((key, value) for key, value in condition.items() if key != "column")
    if test in ("all", "any"):
        return reduce(operator.and_ if test == "all" else operator.or_, (holds(frame, part) for part in value))
    column = frame[condition["column"]]
    if test == "missing":
        return (column.isna() == value).astype("boolean")
    answers = COMPARISONS[test](column, value) if test in COMPARISONS else column.isin(value) == (test == "is")
    return answers.astype("boolean").mask(column.isna())


@given(tables(), st.booleans(), conditions)
def test_filter_keeps_the_rows_for_which_the_condition_is_known_to_hold(frame, coded, condition):
    answers = holds(frame, condition)
    if not answers.any():
        assert refusal(as_held(frame, coded), {"filter": condition}).code == "no_rows"
        return
    result = prepare(as_held(frame, coded), {"filter": condition})
    assert_same(result.table("data"), frame[answers.fillna(False)])
    assert result.table("steps")["left_out"].tolist() == [len(frame) - answers.sum()]
    assert ("empty_in_condition" in warned(result)) == answers.hasnans


@given(tables(), st.booleans(), conditions)
def test_flag_is_one_zero_or_empty(frame, coded, condition):
    flagged = data(as_held(frame, coded), {"flag": {"to": "flag", "when": condition}})
    assert_same(flagged, frame.assign(flag=holds(frame, condition).astype("Int64")))


@given(
    tables(),
    st.booleans(),
    st.sampled_from([st.integers(0, 3), st.floats(0, 1), st.booleans(), st.sampled_from(WORDS)]).flatmap(
        lambda new: st.tuples(st.dictionaries(st.sampled_from(WORDS), st.none() | new, min_size=1), st.none() | new)
    ),
)
def test_recode_is_a_map_with_a_default(frame, coded, rule):
    values, otherwise = rule
    step = {"column": "tree", "to": "new", "values": values}
    expected = [None if old is None else values.get(old, otherwise) for old in cells(frame["tree"])]
    assert cells(data(as_held(frame, coded), {"recode": step | {"otherwise": otherwise}})["new"]) == expected
    if frame["tree"].dropna().isin(values).all():
        assert cells(data(as_held(frame, coded), {"recode": step})["new"]) == expected
    else:
        assert refusal(as_held(frame, coded), {"recode": step}).code == "value_not_covered"


@given(tables(), tables(), st.booleans(), keys, st.sampled_from(["all", "matched"]))
def test_join_is_a_merge_of_many_to_one_in_which_empty_keys_match_nothing(ours, theirs, coded, on, keep):
    theirs = theirs.drop_duplicates(on).rename(columns=lambda name: name if name in on else f"their_{name}")
    step = {"join": {"dataset": as_held(theirs, coded), "on": on, "keep": keep}}
    merged = ours.merge(theirs.dropna(subset=on), on=on, how="left", validate="many_to_one", indicator=True)
    matched = merged.pop("_merge") == "both"
    if not matched.any():
        assert refusal(as_held(ours, coded), step).code == "no_match"
        return
    result = prepare(as_held(ours, coded), step)
    assert_same(result.table("data"), merged if keep == "all" else merged[matched])
    account, used = result.table("steps").iloc[0], len(merged[matched].drop_duplicates(on))
    assert (account.matched, account.match_rate) == (matched.sum(), matched.mean())
    assert (account.other_matched, account.other_match_rate) == (used, used / len(theirs))
    assert account.left_out == len(ours) - len(result.table("data"))


@given(tables(), st.booleans(), keys)
def test_join_fails_exactly_when_a_key_repeats(theirs, coded, on):
    repeated = theirs.dropna(subset=on).duplicated(on, keep=False)
    assume(repeated.any())
    error = refusal(theirs[on], {"join": {"dataset": as_held(theirs, coded), "on": on}})
    assert error.code == "duplicate_key"
    assert f"{repeated.sum()} rows ({repeated.idxmax() + 1}, " in error.detail


@given(tables(), tables(), tables(), st.booleans())
def test_stack_is_concat(first, second, third, coded):
    second, third = second.drop(columns=["n", "day"]), third.iloc[:, ::-1].assign(more=7)
    others = [{"dataset": as_held(frame, coded)} for frame in (second, third)]
    assert_same(data(as_held(first, coded), {"stack": {"datasets": others}}), pd.concat([first, second, third]))


@given(
    tables(gaps=False), st.booleans(), st.sampled_from(["x", "n", "day"]), st.sampled_from([["tree"], ["tree", "k"]])
)
def test_widen_is_pivot(frame, coded, values, names):
    frame["k"] = np.arange(len(frame)) % 3 * 5
    step = {"widen": {"id": ["id"], "names": names, "values": values}}
    if frame.dropna(subset=values).duplicated(["id", *names]).any():
        assert refusal(as_held(frame, coded), step).code == "duplicate_cell"
        frame = frame.drop_duplicates(["id", *names])
    wide = frame.groupby(["id", *names], as_index=False)[values].first().pivot(index="id", columns=names, values=values)
    wide = wide.sort_index(axis=1).reindex(frame["id"].unique())
    wide.columns = [name if len(names) == 1 else f"{name[0]}_{name[1]}" for name in wide.columns]
    result = prepare(as_held(frame, coded), step)
    assert_same(result.table("data"), wide.rename_axis("id").reset_index())
    assert result.table("steps")["left_out"].tolist() == [0]


@given(tables(), st.booleans())
def test_lengthen_is_melt(frame, coded):
    melted = frame.melt(["id", "tree", "day"], ["n", "x"], "which", "size", ignore_index=False)
    long = data(as_held(frame, coded), {"lengthen": {"columns": ["n", "x"], "name": "which", "value": "size"}})
    assert_same(long, melted.sort_index(kind="stable"))


@given(tables(), st.booleans(), keys)
def test_group_is_groupby_in_which_an_empty_key_is_a_group(frame, coded, by):
    frame["yes"] = frame["n"] > 1
    asked = [("count", "tree"), ("first", "tree"), ("sum", "n"), ("sum", "x"), ("mean", "x"), ("any", "yes")]
    asked += [(end, column) for end in ("min", "max") for column in ("x", "n", "day")]
    columns = {f"{figure}_{column}": {figure: column} for figure, column in asked}
    columns["any_three"] = {"any": {"column": "n", "is": [2, 3]}}
    how = {"sum": lambda values: values.sum(min_count=1), "any": "max"}
    figures = {f"{figure}_{column}": (column, how.get(figure, figure)) for figure, column in asked}
    expected = frame.groupby(by, sort=False, dropna=False).agg(**figures, any_three=("yes", "max")).reset_index()
    assert_same(data(as_held(frame, coded), {"group": {"by": by, "columns": columns}}), expected)


@given(
    tables(),
    st.booleans(),
    keys,
    st.sampled_from(["first", "last", *({end: name} for end in ("highest", "lowest") for name in ("x", "n", "day"))]),
)
def test_deduplicate_is_a_stable_sort_and_drop_duplicates(frame, coded, by, keep):
    ordered = frame
    if isinstance(keep, dict):
        ordered = frame.sort_values(*keep.values(), ascending="lowest" in keep, kind="stable")
    kept = ~ordered.duplicated(by, keep="last" if keep == "last" else "first") | ordered[by].isna().any(axis=1)
    result = prepare(as_held(frame, coded), {"deduplicate": {"by": by, "keep": keep}})
    assert_same(result.table("data"), ordered[kept].sort_index())
    assert result.table("steps")["left_out"].tolist() == [(~kept).sum()]


@given(tables(), st.booleans(), st.sampled_from([[], ["tree"], ["tree", "n"]]), st.sampled_from(["z", "percentile"]))
def test_standardize_works_within_each_group(frame, coded, within, scale):
    def scaled(values):
        if scale == "z":
            return (values - values.mean()) / values.std() if values.nunique() > 1 else values * np.nan
        return values.dropna().map(
            lambda own: 100 * ((values < own).sum() + (values == own).sum() / 2) / values.count()
        )

    groups = [values for _, values in frame.groupby(within or np.zeros(len(frame)))["x"]]
    expected = frame.assign(x=pd.concat(map(scaled, groups)) if groups else np.nan)
    assert_same(data(as_held(frame, coded), {"standardize": {"column": "x", "within": within, "as": scale}}), expected)


@given(tables(), st.floats(-5, 5), st.booleans())
def test_combine_is_a_weighted_sum_or_an_extreme(frame, weight, skip):
    parts = frame[["x", "n"]].astype(float)
    rules = {"sum": {"x": weight, "n": 2}, "min": ["x", "n"], "max": ["x", "n"]}
    steps = [{"combine": {"to": name, name: rule, "skip_empty": skip}} for name, rule in rules.items()]
    expected = frame.assign(
        sum=(parts * [weight, 2]).sum(axis=1, skipna=skip, min_count=1),
        min=parts.min(axis=1, skipna=skip),
        max=parts.max(axis=1, skipna=skip),
    )
    assert_same(data(as_held(frame, False), *steps), expected)


@given(
    st.lists(st.none() | st.dates(date(1999, 12, 1), date(2000, 4, 1)) | st.dates(date(1800, 1, 1)), min_size=1),
    st.dates(date(2008, 2, 1), date(2008, 3, 9)) | st.dates(date(2009, 2, 26), date(2009, 3, 2)),
    st.sampled_from([lambda day: day, str, lambda day: int(f"{day:%Y%m%d}"), np.datetime64]),
)
def test_age_counts_the_birthdays_that_have_come(births, on, written):
    frame = pd.DataFrame({"born": [day and written(day) for day in births]})
    expected = [day and (int(f"{on:%Y%m%d}") - int(f"{day:%Y%m%d}")) // 10_000 for day in births]
    assert cells(data(frame, {"age": {"column": "born", "on": str(on), "to": "age"}})["age"]) == expected


@given(
    tables(),
    st.booleans(),
    st.sampled_from(
        [("x", 0), ("x", "mean"), ("n", 9), ("n", 0.5), ("n", "mean"), ("tree", "yew"), ("day", "1999-01-01")]
    ),
)
def test_fill_is_fillna(frame, coded, rule):
    name, value = rule
    assume(frame[name].notna().any())
    column = frame[name].astype(float) if name == "n" else frame[name]
    expected = frame.assign(**{name: column.fillna(column.mean() if value == "mean" else value)}, was=column.isna())
    assert_same(data(as_held(frame, coded), {"fill": {"column": name, "with": value, "flag": "was"}}), expected)


@given(tables(), st.permutations(["id", "tree", "x", "n"]))
def test_rename_and_select_are_those_of_pandas(frame, order):
    names = dict(zip(["id", "tree", "x", "n"], order, strict=True))
    assert_same(data(frame, {"rename": names}, {"select": order[:3]}), frame.rename(columns=names)[order[:3]])
