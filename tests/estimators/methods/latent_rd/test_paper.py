"""The paper's closed forms, loadings and figures, each against a few lines written from it."""

import numpy as np
import pandas as pd
import pytest

from estimators.core.sample import Sample
from estimators.data.covariates import covariate_matrix
from estimators.engines.factor_model import simulate
from estimators.engines.factor_model.data import read_measures
from estimators.engines.factor_model.spec import MeasurementSpec
from estimators.engines.factor_model.start import closed_forms
from tests.estimators.methods.latent_rd.districts import fit_cutoff, large, one_cutoff


def test_the_search_starts_from_the_closed_forms_of_appendix_c():
    table = simulate.pupils(20_000, np.random.default_rng(0)).table
    spec = MeasurementSpec(factors=simulate.FACTORS)
    measures, _ = read_measures(spec, table, covariate_matrix(table, []), Sample(len(table)), [])
    start, scales = closed_forms(measures, heteroskedastic=True), measures.scales
    covariance = table[simulate.MEASURES[:3]].cov(ddof=0).to_numpy()
    loadings = covariance[1, 2] / covariance[0, 2], covariance[1, 2] / covariance[0, 1]
    assert start.loadings[1:3] * scales[1:3] / scales[0] == pytest.approx(loadings)
    assert (start.root[0, 0] * scales[0]) ** 2 == pytest.approx(covariance[0, 1] / loadings[0])
    assert start.slopes / scales[[0, 0, 0, 3, 3, 3]] == pytest.approx(simulate.LOG_SD_SLOPES, abs=0.06)


def test_outcomes_load_on_abilities_as_simulated_under_each_assignment():
    """An offer from Latin, which 96% take, lowers each slope by 0.2."""
    rows = large()[1].table("outcome_loadings").query("response == 'outcome'").fillna({"school": "none"})
    rows = rows.set_index(["school", "factor"])
    for school, fall in (("none", 0), ("Latin", 0.96 * 0.2)):
        for factor, slope in (("english", 0.5), ("math", 0.55)):
            row = rows.loc[school, factor]
            assert row.std_error < 0.05
            assert row.estimate == pytest.approx(slope - fall, abs=3.5 * row.std_error)


def test_attendance_loads_on_ability_by_least_squares_under_each_assignment():
    """The ablest attend with no offer, and for them the response is staying away."""
    table = one_cutoff(1000).assign(took=lambda t: t.took | (t.gain < 0.1))
    result = fit_cutoff(table, 0, {"treatment": "took"})
    ability, offered = result.table("abilities").ability_mean, table.score >= 0.3
    expected = [np.polyfit(ability[side], (table.took == offered)[side], 1)[0] for side in (~offered, offered)]
    found = result.table("outcome_loadings").query("response == 'attendance'").estimate
    assert found.tolist() == pytest.approx(expected)


def test_the_figures_of_ability_show_its_true_distribution():
    truth, figures = simulate.pupils(12_000, np.random.default_rng(0)).abilities, large()[1].figures
    curve = pd.DataFrame(figures["ability_math"].spec["data"]["values"])
    mean = np.average(curve.ability, weights=curve.density)
    assert np.trapezoid(curve.density, curve.ability) == pytest.approx(1, abs=1e-3)
    assert np.cov(curve.ability, aweights=curve.density, ddof=0) ** 0.5 == pytest.approx(truth[1].std(), abs=0.02)
    assert mean == pytest.approx(truth[1].mean(), abs=0.02)
    points = pd.DataFrame(figures["abilities_english_math"].spec["data"]["values"])
    assert points.corr().iloc[0, 1] == pytest.approx(np.corrcoef(truth)[0, 1], abs=0.04)


@pytest.mark.parametrize(("figure", "term"), [("first_stage", "first_stage"), ("cutoff_fuzzy", "reduced_form")])
def test_the_gap_between_the_lines_at_the_cutoff_is_the_local_estimate(figure, term):
    result = fit_cutoff(one_cutoff(1000), 0, {"treatment": "took"}, outcomes=["fuzzy"])
    ends = pd.DataFrame(result.figures[figure].spec["data"]["values"]).query("running == 0.3").set_index("side").fit
    assert ends["above"] - ends["below"] == pytest.approx(result.find(term, model="local_rd").estimate)
