"""The tables of `value-added`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from estimators.core.disclosure import BY_GROUP
from estimators.core.result import Table
from estimators.methods.value_added.bias_test import Verdict
from estimators.methods.value_added.data import StudentData
from estimators.methods.value_added.estimate import SchoolFit
from estimators.output.frames import typed_frame

_INTERVAL = ("std_error", "ci_low", "ci_high")


def schools_table(data: StudentData, fits: Sequence[SchoolFit]) -> Table:
    """A row for each outcome, group and school, in the order of the schools' names. No school has a single rank."""
    frames = []
    for fit in fits:
        columns: dict[str, Any] = {"variable": fit.variable, "group": fit.group, "school": fit.names}
        if data.sectors is not None:
            columns["sector"] = data.sectors.text(fit.codes)
        columns |= {"students": fit.students, "average": fit.averages, "value_added": fit.shrunk.values}
        columns |= {name: [getattr(row, name) for row in fit.shrunk_rows] for name in _INTERVAL}
        best, worst = (pd.array(ends, dtype="Int64") for ends in fit.shrunk.ranks.T)
        raw = {"value_added_raw": fit.shrunk.raw, "reliability": fit.shrunk.reliability}
        frames.append(pd.DataFrame(columns | {"rank_low": best, "rank_high": worst} | raw))
    return Table(
        pd.concat(frames, ignore_index=True),
        "The schools",
        "In order of name. Value-added is against the school of the average student. Rank 1 is the highest, and two "
        "schools whose ranges of rank overlap should not be put in order. Reliability is the weight of a school's own "
        "data in its estimate.",
        keys=("variable", "group", "school", "sector"),
        counts=("students",),
        not_people=("rank_low", "rank_high"),
        sums=(BY_GROUP,),
        labels={
            "average": "Raw average",
            "value_added": "Value-added",
            "value_added_raw": "Before shrinking",
            "rank_low": "Best rank",
            "rank_high": "Worst rank",
        },
    )


def sector_differences_table(fits: Sequence[SchoolFit]) -> Table:
    """A row for each two sectors, which has none without `sector`."""
    keys, counts = ("variable", "group", "sector", "other"), ("n", "smallest_group")
    types = dict.fromkeys(keys, "str") | dict.fromkeys(("difference", *_INTERVAL, "p_value"), "float64")
    return Table(
        typed_frame((row for fit in fits for row in fit.sector_differences), types | dict.fromkeys(counts, "int64")),
        "Differences between sectors",
        "The value-added that one sector's students get, less the other's. It describes these schools, and not what "
        "a new school of either kind would add.",
        keys=keys,
        counts=counts,
        sums=(),
        labels={"other": "Against", "n": "Students", "smallest_group": "In the smaller sector"},
    )


def bias_tables(fits: Sequence[SchoolFit], verdicts: Mapping[str, Verdict]) -> dict[str, Table]:
    """The lottery test's two parts for each outcome, and the bins of offers behind the second."""
    tests = [(fit.variable, fit.test) for fit in fits if fit.test is not None]
    rows = [
        (variable, name, *test.parts.get(name, (None, None, None)), test.forecast.n, verdicts[variable])
        for variable, test in tests
        for name in ("forecast", "overidentification")
    ]
    types = {"variable": "str", "test": "str", "statistic": "float64", "df": "Int64", "p_value": "float64"}
    bins = {"variable": "str", "bin": "int64", "offers": "int64"}
    bins |= dict.fromkeys(("predicted", "actual", *_INTERVAL), "float64")
    return {
        "bias_test": Table(
            typed_frame(rows, types | {"n": "int64", "verdict": "str"}),
            "The lottery test",
            "The first test asks whether offers raise outcomes as much as value-added predicts, on average. The "
            "second asks whether that holds for every bin of schools. The verdict is of the two together.",
            keys=("variable", "test"),
            counts=("n",),
            not_people=("df",),
            sums=(),
            coded=("test", "verdict"),
            labels={"n": "Students whose offer was left to chance", "statistic": "Chi-squared"},
        ),
        "offer_bins": Table(
            typed_frame((row for _, test in tests for row in test.bins), bins),
            "Offers, in bins of value-added",
            "What an offer from a bin's schools should add to the outcome, given where it leads students to enrol, "
            "and what it does add. Bin 1 has the lowest value-added.",
            keys=("variable", "bin"),
            counts=("offers",),
            sums=(),
        ),
    }
