import numpy as np
import pytest
import statsmodels.formula.api as smf

from tests.estimators.methods.geo_match.towns import BORDER, codes, match, members, severity, town

FIELDS = {"designs": ["distance"], "outcomes": ["spent"], "balance_buffers_m": []}


@pytest.fixture(scope="module")
def people():
    return town(200, 200)


@pytest.mark.parametrize(
    "placing", [{"border": BORDER}, {"border_distance": "x"}, {"location": {"score": "x", "cutoff": 0}}, {}]
)
def test_a_steady_slope_is_a_serious_warning_and_a_jump_is_none(people, placing):
    sloped = match(people.assign(spent=people["spent"] + people["x"] / 250), **FIELDS, **placing)
    assert severity(sloped, "outcome_slope") == "serious"
    adjusted = sloped.find("slope_adjusted_difference")
    assert adjusted.ci_low < 0 < adjusted.ci_high < sloped.find("mean_difference").ci_low
    jump = match(people.assign(spent=people["spent"] + 2 * people["treated"]), **FIELDS, **placing)
    assert "outcome_slope" not in codes(jump)


def test_the_bias_is_each_sides_slope_over_the_pairs_distance_from_the_border(people):
    people = people.assign(home=people.index // 2)
    people[["x", "y"]] = people.groupby("home")[["x", "y"]].transform("first")
    result = match(people, border=BORDER, buffer_m=200, **FIELDS)
    treated, control = members(result, people, "distance")
    near = people[people["x"].abs() <= 2 * max(treated["x"].max(), -control["x"].min())]
    fit = smf.ols("spent ~ treated + x:C(treated)", near).fit(cov_type="cluster", cov_kwds={"groups": near["home"]})
    expected = fit.t_test([0, 0, -control["x"].mean(), treated["x"].mean()])
    row = result.find("slope_bias")
    assert (row.estimate, row.std_error) == pytest.approx((expected.effect.item(), expected.sd.item()))


def test_an_outcome_that_rises_alike_away_from_the_border_biases_nothing(people):
    mirrored = people.assign(x=np.r_[people["x"][:200], -people["x"][:200]], y=np.tile(people["y"][:200], 2))
    result = match(mirrored.assign(spent=people["spent"] + mirrored["x"].abs() / 100), border=BORDER, **FIELDS)
    assert "outcome_slope" not in codes(result)


def test_a_slope_that_a_balanced_covariate_explains_is_no_warning(people):
    older = (people["x"] / 300 + np.random.default_rng(1).normal(size=len(people)) > 0).astype(int)
    people = people.assign(older=older, spent=people["spent"] + 4 * older)
    fields = FIELDS | {"border": BORDER, "exact": ["older"]}
    assert "outcome_slope" in codes(match(people, **fields))
    assert "outcome_slope" not in codes(match(people, **fields | {"designs": ["combined"]}))
