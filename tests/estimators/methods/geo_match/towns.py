"""Small made-up towns, and ways to run and read a match of them."""

import numpy as np
import pandas as pd
import pytest

import estimators
from estimators.core.errors import CutlineError
from tests.summaries import check_summary

XY = {"x": "x", "y": "y"}
DEGREES = {"latitude": "lat", "longitude": "lon"}
BORDER = {"type": "LineString", "coordinates": [[0, -100], [0, 1100]]}
BORDER_IN_DEGREES = {"type": "LineString", "coordinates": [[10, 49.99], [10, 50.02]]}


def town(treated=30, controls=45, seed=0):
    """The treated live east of x = 0, which is also the meridian 10° E."""
    rng = np.random.default_rng(seed)
    size = treated + controls
    side = np.arange(size) < treated
    x, y = np.where(side, 1, -1) * rng.uniform(10, 500, size), rng.uniform(0, 1000, size)
    return pd.DataFrame(
        {
            "id": [f"p{number}" for number in range(size)],
            "treated": side.astype(int),
            "x": x,
            "y": y,
            "lon": 10 + x / 71_700,
            "lat": 50 + y / 111_200,
            "district": np.where(y < 500, "south", "north"),
            "sex": rng.choice(["F", "M"], size),
            "party": rng.choice(["red", "green", "blue"], size),
            "age": rng.integers(18, 70, size) + 8 * side,
            "income": rng.lognormal(10 + 0.2 * side, 0.4),
            "voted": rng.integers(2, size=size),
            "spent": rng.normal(size=size),
        }
    )


def match(people, **fields):
    request = {"dataset": people, "id": "id", "treatment": "treated", "location": XY, "outcomes": ["voted"]}
    result = estimators.run("geo-match", **request | fields)
    check_summary(result)
    return result


def refusal(people, **fields):
    with pytest.raises(CutlineError) as caught:
        match(people, **fields)
    return caught.value


def members(result, people, design):
    """The rows of the treated and of their controls, pair by pair."""
    pairs = result.table("pairs").query("design == @design")
    by_id = people.set_index(people["id"].astype(str))
    return by_id.loc[pairs["treated_id"]], by_id.loc[pairs["control_id"]]


def design_row(result, design):
    return result.table("designs").set_index("design").loc[design]


def codes(result):
    return {notice.code for notice in result.warnings}


def severity(result, code):
    return next((notice.severity for notice in result.warnings if notice.code == code), None)


def message(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)
