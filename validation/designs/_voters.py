"""`geo-match` on the real New Jersey voters, whose addresses and neighbourhoods no simulation imitates."""

import json
import sys
from collections.abc import Iterator
from functools import cache, partial
from multiprocessing import parent_process

import numpy as np
import pandas as pd

import estimators
from tests.public_data import FOLDER
from validation.design import Design, Event, Observation, finding, interval, serious_warning, size, warning

VOTERS, BORDER = FOLDER / "nj-voters.csv", FOLDER / "nj-border.geojson"
REQUEST = {"treatment": "treated", "outcomes": ["e2008g"], "designs": ["distance"], "balance_buffers_m": []}


@cache
def voters() -> pd.DataFrame:
    rows = pd.read_csv(VOTERS)
    km = 111.195
    east, north = (rows["longitude"] + 74.6) * km * np.cos(np.radians(40.32)), (rows["latitude"] - 40.32) * km
    return rows.assign(x=1000 * east, y=1000 * north)


def false_border(rng: np.random.Generator, buffer: float) -> Iterator[Observation]:
    """Real turnout, and a straight line through one real side, in any direction and within 50 m of some voter.

    Where a design's name gives no buffer, it is 500 m.
    """
    rows = voters()
    anchor, angle = rows.iloc[rng.integers(len(rows))], rng.uniform(0, 2 * np.pi)
    side = rows[rows["treated"] == anchor["treated"]]
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    middle = anchor[["x", "y"]].to_numpy(float) + rng.uniform(-50, 50) * across
    result = estimators.run(
        "geo-match",
        dataset=side.assign(treated=(side[["x", "y"]].to_numpy() - middle) @ across > 0),
        location={"x": "x", "y": "y"},
        border={"type": "LineString", "coordinates": (middle + np.outer([-1e5, 1e5], along)).tolist()},
        buffer_m=buffer,
        **REQUEST,
    )
    yield size("the finding", finding(result).p_value)
    yield size("McNemar, which takes pairs as independent", result.find("attributable_effect").p_value, None)
    yield warning(result, "outcome_slope", deserved=False)
    yield warning(result, "wrong_side", deserved=False)
    yield warning(result, "dependent_neighbours", deserved=True)
    yield (doubted := serious_warning(result))
    clear = result.table("findings")["verdict"].item() != "unclear"
    yield Event("a clear finding with no serious warning", clear and not doubted.happened)


def smooth_slope(rng: np.random.Generator, a_km: float) -> Iterator[Observation]:
    """The real addresses and border, no effect, and turnout that rises steadily toward and into the treated side."""
    # Nobody further away enters the pairs or the test for a slope.
    rows = voters().query("perp_dist < 1.6")
    chance = 0.65 + a_km * rows["perp_dist"] * (2 * rows["treated"] - 1)
    result = estimators.run(
        "geo-match",
        dataset=rows.assign(e2008g=rng.uniform(size=len(rows)) < chance),
        location={"latitude": "latitude", "longitude": "longitude"},
        border=json.loads(BORDER.read_text()),
        buffer_m=750,
        **REQUEST,
    )
    found = finding(result)
    yield interval("the finding", found, 0)
    yield interval("`slope_adjusted_difference`", result.find("slope_adjusted_difference"), 0)
    yield warning(result, "outcome_slope", deserved=bool(a_km))
    yield warning(result, "dependent_neighbours", deserved=False)
    yield serious_warning(result)


DESIGNS = [
    *(
        Design("geo-match", name, partial(false_border, buffer=buffer))
        for name, buffer in {
            "New Jersey voters, false borders with a buffer of 300 m": 300,
            "New Jersey voters, false borders inside one side": 500,
        }.items()
    ),
    Design("geo-match", "New Jersey voters, a slope of 5 points a km, no effect", partial(smooth_slope, a_km=0.05)),
    Design("geo-match", "New Jersey voters, no slope, no effect", partial(smooth_slope, a_km=0)),
]
if not (VOTERS.exists() and BORDER.exists()):
    if parent_process() is None:
        print(f"Skipping the designs on New Jersey voters: they need {VOTERS} and {BORDER.name}.", file=sys.stderr)
    DESIGNS = []
