"""Running steps on DataFrames, and reading what comes of them."""

from datetime import date

import pandas as pd
import pytest

import estimators
from estimators.core.errors import CutlineError


def prepare(frame, *steps):
    return estimators.run("prepare", dataset=frame, steps=list(steps))


def data(frame, *steps):
    return prepare(frame, *steps).table("data")


def refusal(frame, *steps):
    with pytest.raises(CutlineError) as raised:
        prepare(frame, *steps)
    return raised.value


def warned(result):
    """The messages under each code."""
    codes = {warning.code for warning in result.warnings}
    return {code: " ".join(each.message for each in result.warnings if each.code == code) for code in codes}


def cells(column):
    return [None if pd.isna(value) else pd.Timestamp(value) if isinstance(value, date) else value for value in column]


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    for name in expected:
        own, other = cells(found[name]), cells(expected[name])
        assert own == (pytest.approx(other, abs=1e-9) if expected[name].dtype.kind == "f" else other), name
