import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators
from estimators.core.method import Context
from estimators.engines.geography.border import distance_to_border
from estimators.engines.geography.geojson import read_border
from estimators.engines.geography.places import Places
from estimators.methods.geo_match.simulate import EFFECT
from tests.estimators.methods.geo_match.towns import members
from tests.examples import example_result
from tests.public_data import public_file


@pytest.fixture(scope="module")
def voters():
    return pd.read_csv(public_file("nj-voters.csv")).assign(id=lambda rows: rows.index + 1)


@pytest.fixture(scope="module")
def border():
    return json.loads(public_file("nj-border.geojson").read_text())


def test_the_combined_design_finds_the_simulated_effect_that_a_naive_comparison_misses():
    result = example_result("geo-match")
    row = result.find("risk_difference", model="combined")
    naive = result.table("outcome_means").set_index("design").loc["unmatched", "difference"]
    assert abs(row.estimate - EFFECT) < 3 * row.std_error < naive - EFFECT
    assert set(result.figures) == {"effect_voted", "balance", "buffer_balance", "map", "sensitivity_voted"}


def test_distances_to_the_new_jersey_border_are_the_published_ones(voters, border):
    places = Places("degrees", voters[["longitude", "latitude"]].to_numpy())
    distances = distance_to_border(places, read_border(border).lines, Context())
    assert np.abs(distances - 1000 * voters["perp_dist"]).max() < 10
    assert len(places.distinct()[0].values) == 7524


@pytest.mark.parametrize("buffer", [750, 2000])
def test_new_jersey_voters_run_through_all_three_designs(voters, border, buffer):
    result = estimators.run(
        "geo-match",
        dataset=voters,
        treatment="treated",
        outcomes=["e2008g"],
        location={"latitude": "latitude", "longitude": "longitude"},
        border=border,
        buffer_m=buffer,
        exact=["female"],
        fine=[{"column": column} for column in ("dem", "black", "hisp")],
        mean=[{"column": "age", "tolerance": 1}],
    )
    if buffer == 750:
        assert (result.diagnostics["treated"], result.diagnostics["controls"]) == (1089, 785)
    designs = result.table("designs")
    assert designs["status"].tolist() == ["optimal"] * 3
    assert ((designs["objective"] - designs["bound"]) / -designs["objective"]).between(0, 1e-4).all()
    for design in ("covariates", "combined"):
        treated, control = members(result, voters, design)
        assert treated["id"].is_unique
        assert control["id"].is_unique
        assert treated["female"].tolist() == control["female"].tolist()
        assert treated[["dem", "black", "hisp"]].sum().tolist() == control[["dem", "black", "hisp"]].sum().tolist()
        assert abs(treated["age"].sum() - control["age"].sum()) <= len(treated)


def test_lalonde_is_matched_on_a_text_covariate_and_tested_on_earnings():
    people = pd.read_csv(public_file("lalonde.csv")).rename(columns={"rownames": "id"})
    result = estimators.run(
        "geo-match",
        dataset=people,
        id="id",
        treatment="treat",
        outcomes=["re78"],
        covariates=["age", "educ", "race", "married", "nodegree", "re74", "re75"],
        fine=[{"column": "race"}],
        mean=[{"column": "re74", "std_tolerance": 0.05}],
    )
    treated, control = members(result, people, "covariates")
    assert (result.diagnostics["treated"], result.diagnostics["controls"]) == (185, 429)
    assert sorted(treated["race"]) == sorted(control["race"])
    differences = treated["re78"].to_numpy() - control["re78"].to_numpy()
    mean = result.find("mean_difference")
    assert (mean.ci_low, mean.ci_high) == pytest.approx(stats.ttest_1samp(differences, 0).confidence_interval())
    signed_rank = stats.wilcoxon(differences, alternative="greater", zero_method="pratt")
    assert result.find("hodges_lehmann").p_value == pytest.approx(signed_rank.pvalue)
