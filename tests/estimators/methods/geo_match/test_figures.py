import json

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.methods.geo_match.figures import blur
from tests.estimators.methods.geo_match.towns import BORDER, match, members, town


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([30, 300, 30_000]))
def test_ten_homes_or_more_stand_behind_every_blurred_point(seed, spread):
    homes = np.random.default_rng(seed).standard_cauchy((60, 2)) * spread
    blurred = blur(homes, homes)
    for home, shown in zip(homes, blurred, strict=True):
        # Some square of the grid holds this home and nine others, and has its middle at the point shown.
        offsets = homes - homes.min(axis=0) // 200 * 200
        own = offsets[(homes == home).all(axis=1)][0]
        squares = [homes[(offsets // side == own // side).all(axis=1)] for side in 200 * 2.0 ** np.arange(40)]
        assert any(len(inside) >= 10 and np.abs(inside.mean(axis=0) - shown).max() <= 25 for inside in squares)


def test_the_map_shows_ten_pairs_a_design_and_no_id():
    people = town(60, 90)
    result = match(people, border=BORDER, buffer_m=500, covariates=["age", "party"], exact=["sex"])
    spec = result.figures["map"].spec
    points = pd.DataFrame(spec["data"]["values"]).query("kind == 'pair'")
    assert points.groupby("design").size().tolist() == [20, 20, 20]
    assert not any(f'"{name}"' in json.dumps(spec) for name in people["id"])


def test_the_map_is_the_same_when_every_home_moves_a_little():
    people = town(60, 90).assign(x=lambda rows: rows["x"] // 20 * 20 + 10, y=lambda rows: rows["y"] // 20 * 20 + 10)
    moved = people.assign(x=people["x"] + 0.001, y=people["y"] - 0.001)
    first, second = (match(rows, designs=["covariates"], covariates=["income"]) for rows in (people, moved))
    assert first.figures["map"].spec == second.figures["map"].spec


def test_few_addresses_get_no_map_and_few_people_no_figure():
    people = town(60, 90)
    assert "map" not in match(people.assign(x=np.sign(people["x"]), y=people["y"] // 200)).figures
    assert match(town(6, 9), covariates=["age"], border=BORDER).figures == {}


def test_the_map_holds_the_treated_fixed_and_draws_their_own_controls():
    # Ten people share each corner of a coarse grid, give or take a metre, so blurring hardly moves a point.
    people = town(60, 60).assign(x=lambda rows: 2000 * rows["treated"] + rows.index % 10 / 10)
    people["y"] = people.index // 10 % 6 * 1000
    result = match(people, covariates=["income"], designs=["covariates", "distance"], pair_reward="max_pairs")
    points = pd.DataFrame(result.figures["map"].spec["data"]["values"])
    north = points.pivot(index="path", columns=["design", "side"], values="north")
    assert north["covariates", "treated"].equals(north["distance", "treated"])
    assert north["distance", "treated"].equals(north["distance", "control"])
    treated, control = (side["y"].to_numpy() / 1000 for side in members(result, people, "covariates"))
    drawn = (north["covariates"] - north.min(axis=None)).round()
    assert set(zip(drawn["treated"], drawn["control"], strict=True)) <= set(zip(treated, control, strict=True))
    assert (drawn["treated"] != drawn["control"]).any()
