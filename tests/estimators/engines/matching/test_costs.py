from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from estimators.core.errors import Interrupted
from estimators.core.method import Context
from estimators.engines.matching import costs
from estimators.engines.matching.program import BySide, Cost
from tests.estimators.engines.matching.oracles import cost_matrix
from tests.estimators.engines.matching.programs import EARTH_RADIUS_M, border_voters, on_the_globe


def test_distance_on_a_sphere_is_the_great_circle():
    latitudes, longitudes = np.array([40.3, -33.9, 40.3001, 51.5]), np.array([-74.6, 151.2, -74.6, -0.1])
    points = on_the_globe(latitudes, longitudes)
    cost = Cost(BySide(points[:2], points[2:]), sphere_radius=EARTH_RADIUS_M)
    metres = Geod(a=EARTH_RADIUS_M, f=0).inv(longitudes[:2], latitudes[:2], longitudes[2:], latitudes[2:])[2]
    assert costs.pair_distances(cost, np.arange(2), np.arange(2)) == pytest.approx(metres, rel=1e-9)


@pytest.mark.parametrize("bracket", [(0.2, 0.8), (0, 0.1), (0.9, 1)])
@pytest.mark.parametrize("cells", [1, 3, 4, 70])
def test_the_median_is_over_the_pairs_that_share_a_stratum(monkeypatch, bracket, cells):
    monkeypatch.setattr(costs, "BLOCK", 77)
    monkeypatch.setattr(costs, "BRACKET", bracket)
    program = border_voters(61, 91, cells=cells)
    program = replace(program, cost=replace(program.cost, far_beyond=1_000, far_weight=2))
    allowed = cost_matrix(program)
    assert costs.median_cost(program.cost, program.cells, seed=0) == pytest.approx(np.median(allowed[allowed < np.inf]))


def test_with_too_many_pairs_the_median_comes_from_a_seeded_sample(monkeypatch):
    monkeypatch.setattr(costs, "MOST_PAIRS_FOR_MEDIAN", 50_000)
    monkeypatch.setattr(costs, "SAMPLED_PAIRS", 20_000)
    program = border_voters(400, 900, cells=3)
    allowed = cost_matrix(program)
    first, again, other = (costs.median_cost(program.cost, program.cells, seed=seed) for seed in (0, 0, 1))
    assert first == again != other
    mean, spread = allowed[allowed < np.inf].mean(), allowed[allowed < np.inf].std()
    assert costs.mean_cost(program.cost, program.cells, seed=0) == pytest.approx(mean, abs=4 * spread / np.sqrt(20_000))
    assert np.mean(allowed[allowed < np.inf] < first) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(20_000))


def test_a_cancel_stops_the_median_between_blocks(monkeypatch):
    monkeypatch.setattr(costs, "BLOCK", 100)
    program, answers = border_voters(60, 90), iter([False, False, True])
    with pytest.raises(Interrupted):
        costs.median_cost(program.cost, program.cells, seed=0, check=Context(should_stop=answers.__next__).check)


def test_there_is_no_median_when_no_pair_shares_a_stratum():
    cost = Cost(BySide(np.zeros((1, 1)), np.ones((1, 1))))
    assert costs.median_cost(cost, BySide(np.array([0]), np.array([1])), seed=0) is None
