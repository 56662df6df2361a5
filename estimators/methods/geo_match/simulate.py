"""A city and its suburb, where a ballot initiative in the city raises turnout by a known amount.

Two things mislead a comparison of the sides. City voters are older, have voted more and live in dearer houses, which
the file records. Most also live east of the park, where everyone is keener to vote, which matching is not told.
Matching on covariates removes the first bias, matching on distance the second, and the combined design both.
"""

from typing import Any

import numpy as np
import pandas as pd
from pyproj import Proj

from estimators.core.arrays import Floats

EFFECT = 0.06
LENGTH = 6000.0
PARK = 0.2  # the middle share of the border, where nobody lives
DEPTH = 900.0
VOTERS_A_HOME = 2

# The border bends at these shares of its length, at these metres north.
_CORNERS = np.array([0, 0.25, 0.5, 0.75, 1])
_BENDS = np.array([0, 300, -100, 200, 0])


def simulate_border(
    voters: int = 8000, sales: int = 2500, effect: float = EFFECT, seed: int = 0
) -> dict[str, pd.DataFrame]:
    """The `voters` and the house `sales` within 900 m of `simulated_border`. The city lies to the north."""
    rng = np.random.default_rng(seed)
    homes = max(2, voters // VOTERS_A_HOME)
    home_in_city = rng.uniform(size=homes) < 0.45
    home_east = rng.uniform(size=homes) < np.where(home_in_city, 0.65, 0.35)
    home_along = home_east * (1 + PARK) / 2 + rng.uniform(0, (1 - PARK) / 2, homes)
    home_north = np.where(home_in_city, 1, -1) * rng.uniform(15, DEPTH, homes)
    home = rng.integers(homes, size=voters)
    in_city, along, north = home_in_city[home], home_along[home], home_north[home]
    age = np.clip(rng.normal(44 + 6 * in_city, 15), 18, 90).round()
    past_votes = rng.binomial(2, 0.42 + 0.14 * in_city)
    chance = (
        0.18
        + 0.28 * (along > 0.5)
        + 0.14 * past_votes
        + 0.002 * (age - 45)
        + 0.04 * (_house_value(along, north) - 200_000) / 50_000
    )
    voted = rng.uniform(size=voters) < np.clip(chance, 0.02, 0.9) + effect * in_city
    sale_along, sale_north = rng.uniform(size=sales), rng.uniform(-DEPTH, DEPTH, sales)
    price = _house_value(sale_along, sale_north) * rng.lognormal(0, 0.2, sales)
    people = {
        "voter": np.arange(100_001, 100_001 + voters),
        **_degrees(along, north),
        "in_city": in_city.astype(np.int64),
        "district": np.where(along < 0.5, "west", "east"),
        "sex": rng.choice(["F", "M"], voters),
        "age": age.astype(np.int64),
        "past_votes": past_votes,
        "voted": voted.astype(np.int64),
    }
    sold = {**_degrees(sale_along, sale_north), "price": price.round(-2).astype(np.int64)}
    return {"voters": pd.DataFrame(people), "sales": pd.DataFrame(sold)}


def simulated_border() -> dict[str, Any]:
    """The line between the simulated city and its suburb, as GeoJSON."""
    return {"type": "LineString", "coordinates": _positions(_CORNERS, np.zeros(len(_CORNERS))).tolist()}


def _house_value(along: Floats, north: Floats) -> Floats:
    return 200_000 + 35_000 * np.sin(5 * np.pi * along) + 6_000 * np.sign(north)


def _positions(along: Floats, north: Floats) -> Floats:
    projection = Proj(proj="aeqd", lon_0=-88.05, lat_0=43.0, ellps="WGS84")
    metres = along * LENGTH, north + np.interp(along, _CORNERS, _BENDS)
    return np.column_stack(projection(*metres, inverse=True)).round(5)


def _degrees(along: Floats, north: Floats) -> dict[str, Floats]:
    longitude, latitude = _positions(along, north).T
    return {"lat": latitude, "lon": longitude}
