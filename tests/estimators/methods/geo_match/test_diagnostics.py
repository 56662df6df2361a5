import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators.core.phrasing import number
from tests.estimators.methods.geo_match.towns import codes, match, members, message, severity, town

BLOCKS, HOMES = 16, 20
HABITS = np.linspace(-2, 2, BLOCKS)


def blocks(habits):
    """Blocks far apart along a street, with homes on both sides. A block's habit moves its treated side alone."""
    block, home, treated = (each.ravel() for each in np.mgrid[:BLOCKS, :HOMES, :2])
    spent = np.random.default_rng(0).normal(size=len(block)) + treated * habits[block]
    columns = {"x": 20 * treated - 10, "y": 1000 * block + 5 * home, "block": block, "treated": treated}
    return pd.DataFrame(columns | {"id": np.arange(len(block)), "spent": spent})


@pytest.mark.parametrize(("effect", "expected"), [(0.4, "serious"), (3, "caution")])
def test_blocks_that_act_alike_get_the_interval_of_their_means_and_naming_them_cures_it(effect, expected):
    people, fields = blocks(effect + HABITS), {"designs": ["distance"], "outcomes": ["spent"]}
    result = match(people, **fields)
    means = people.pivot_table("spent", "block", "treated")
    low, high = stats.ttest_rel(means[1], means[0]).confidence_interval()
    assert severity(result, "dependent_neighbours") == expected
    assert f"{number(low)} to {number(high)}" in message(result, "dependent_neighbours")
    assert "dependent_neighbours" not in codes(match(people, cluster="block", **fields))


def test_blocks_with_no_habit_are_not_warned_of():
    result = match(blocks(np.full(BLOCKS, 0.4)), designs=["distance"], outcomes=["spent"])
    assert "dependent_neighbours" not in codes(result)


@pytest.fixture(scope="module")
def people():
    return town(60, 90)


def test_a_paired_t_test_at_a_shared_level_tells_imbalance_from_what_chance_could_leave(people):
    noise = np.random.default_rng(0).normal(size=len(people))
    shifted = {f"c{step:02}": noise + step / 10 * people["treated"] for step in range(-4, 12)}
    result = match(people.assign(**shifted), covariates=list(shifted), designs=["distance"])
    treated, control = (side[list(shifted)] for side in members(result, people.assign(**shifted), "distance"))
    spread = np.sqrt(pd.Series(noise).groupby(people["treated"]).var().mean())
    apart = (treated.mean() - control.mean()).abs() > 0.1 * spread
    certain = stats.ttest_rel(treated, control).pvalue < 0.05 / len(shifted)
    for code, expected in {"imbalance": apart & certain, "possible_imbalance": apart & ~certain}.items():
        assert [name for name in shifted if f"'{name}'" in message(result, code)] == expected.index[expected].tolist()
        assert expected.any()


def test_a_covariate_that_is_the_side_itself_is_imbalanced(people):
    result = match(people.assign(ward=people["treated"]), covariates=["ward"], designs=["distance"])
    assert codes(result) & {"imbalance", "possible_imbalance"} == {"imbalance"}
