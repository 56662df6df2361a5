import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import estimators
from estimators.core.errors import CutlineError
from estimators.core.spec import replace_datasets
from estimators.methods.value_added.shrinkage import RawEstimates, shrink
from estimators.methods.value_added.simulate import ADMISSIONS, simulate_district
from service.outputs import outputs_of
from service.reports.disclosure import find_withheld
from tests.summaries import check_summary

FIELDS = {"outcomes": ["math"], "covariates": ["baseline", "low_income"]}


def district(seed=0, students=3_000, schools=20, **options):
    return simulate_district(np.random.default_rng(seed), students, schools, **options)


def students(seed=0):
    rows = district(seed).tables["students"]
    return rows.assign(year=rows["student"] % 3, math=rows["math"] + 0.2 * (rows["student"] % 3))


def run(rows, **fields):
    result = estimators.run("value-added", **{"dataset": rows, "school": "enrolled"} | FIELDS | fields)
    check_summary(result)
    return result


def run_match(tables, **fields):
    admissions = replace_datasets(ADMISSIONS, lambda name, field: tables[name])
    return run(None, school=None, admissions=admissions, enrolled="enrolled", **fields)


def severities(result):
    return {warning.code: warning.severity for warning in result.warnings}


def test_raw_estimates_and_sectors_are_least_squares_and_the_shrunk_follow_the_formula():
    rows = students()
    result, rows = run(rows, cohort="year", sector="sector"), rows.dropna(subset="math")
    schools = result.table("schools")
    fit = pyfixest.feols("math ~ 0 + C(enrolled) + baseline + low_income + C(year)", rows, vcov="hetero")
    regressors = pd.get_dummies(rows["enrolled"]).join(
        [rows[FIELDS["covariates"]], pd.get_dummies(rows["year"])[[1, 2]]]
    )
    covariance = sm.OLS(rows["math"], regressors.astype(float)).fit(cov_type="HC1").cov_params().to_numpy()[:20, :20]
    effects, sizes = fit.coef().filter(like="enrolled").to_numpy(), rows.groupby("enrolled").size().to_numpy()
    centring = np.eye(20) - sizes / sizes.sum()
    raw = result.table("estimates").query("term == 'value_added_raw'")
    assert_allclose(raw["estimate"], centring @ effects, atol=1e-9)
    # A school's own variance is pulled a little toward the common one, so its error is near HC1 and not equal to it.
    assert_allclose(raw["std_error"], np.sqrt(np.diag(centring @ covariance @ centring.T)), rtol=0.06)

    means = schools.groupby("sector")["value_added_raw"].transform("mean")
    noise = raw["std_error"].to_numpy() ** 2
    variance = np.mean((schools["value_added_raw"] - means) ** 2 - noise)
    assert_allclose(
        schools["value_added"], means + variance / (variance + noise) * (schools["value_added_raw"] - means)
    )
    assert result.find("value_added_sd").estimate == pytest.approx(np.sqrt(variance))

    charter, other = (sizes * (schools["sector"] == name).to_numpy() for name in ("Charter", "District"))
    contrast = charter / charter.sum() - other / other.sum()
    [found] = result.table("sector_differences").to_dict("records")
    assert found["difference"] == pytest.approx(contrast @ effects)
    assert found["std_error"] == pytest.approx(np.sqrt(contrast @ covariance @ contrast), rel=0.02)
    assert "rest on the controls alone" in result.summary


def test_with_a_match_the_controls_are_the_offer_chances_of_school_effects():
    tables = district(schools=12).tables
    admissions = replace_datasets(ADMISSIONS, lambda name, field: tables[name])
    fields = {
        "enrolled": "enrolled",
        "outcomes": ["math"],
        "sector": ["School 01", "School 02"],
        "models": ["any_offer"],
    }
    scores = estimators.run("school-effects", admissions=admissions, **fields).table("scores")
    rows = tables["students"].dropna(subset="math")
    chances = (
        scores.pivot(index="applicant", columns="school", values="score").fillna(0).loc[rows["student"].astype(str)]
    )
    regressors = np.column_stack([pd.get_dummies(rows["enrolled"]), chances, rows[FIELDS["covariates"]]]).astype(float)
    effects = np.linalg.lstsq(regressors, rows["math"], rcond=None)[0][:12]
    expected = effects - np.average(effects, weights=rows.groupby("enrolled").size())
    assert_allclose(run_match(tables).table("schools")["value_added_raw"], expected, atol=1e-8)


def test_errors_and_ranks_are_those_of_a_posterior_found_by_brute_force():
    """Flat priors on the mean and the spread, and correlated errors, by weighting draws from a wide proposal."""
    rng, values = np.random.default_rng(0), np.array([0.5, 0.1, 0.0, -0.2, -0.45, 0.3])
    loadings, sector = rng.normal(0, 0.08, (6, 1)), np.zeros(6, int)
    estimates = RawEstimates(values, np.linspace(0.01, 0.04, 6), loadings, np.full(6, 1 / 6), sector)
    found = shrink(estimates, 0.8, rng)
    truths = rng.multivariate_normal(values, estimates.covariance(), 200_000)
    truths -= truths.mean(axis=1, keepdims=True)
    # With the mean and the spread integrated out, the prior of J effects is their sum of squares to the -(J - 2)/2.
    weights = (truths**2).sum(axis=1) ** -2
    assert_allclose(found.errors, np.sqrt(np.average((truths - found.values) ** 2, 0, weights)), rtol=0.05)
    ranks = 1 + (-truths).argsort(axis=1).argsort(axis=1)
    ends = np.quantile(ranks, [0.1, 0.9], axis=0, weights=weights, method="inverted_cdf").T
    assert np.abs(found.ranks - ends).sum() <= 1


@pytest.mark.parametrize(
    ("options", "verdict", "words"),
    [
        ({"students": 20_000}, "passed", "passed"),
        ({"students": 20_000, "sorting": 0.5}, "failed", "Do not rely"),
        ({"students": 600}, "too_weak", "too weak to tell"),
    ],
)
def test_the_summary_says_how_the_lottery_test_came_out(options, verdict, words):
    result = run_match(district(**options).tables)
    assert set(result.table("bias_test")["verdict"]) == {verdict}
    assert words in result.summary
    assert len(result.table("schools")) == 20


def test_offers_that_everyone_takes_cannot_test_the_model_that_was_fitted_to_them():
    tables = district().tables
    admissions = replace_datasets(ADMISSIONS, lambda name, field: tables[name])
    offers = estimators.run("assignment", admissions=admissions).table("offers").set_index("applicant")["school"]
    tables["students"]["enrolled"] = offers[tables["students"]["student"].astype(str)].to_numpy()
    result = run_match(tables)
    assert "already fitted to those offers" in result.summary
    assert result.find("forecast_coefficient").estimate is None


@settings(max_examples=5)
@given(st.integers(0, 1_000), st.floats(0.01, 100), st.floats(-1e4, 1e4))
def test_the_order_of_rows_and_the_scores_units_change_nothing_but_the_unit(seed, scale, origin):
    rows = students(seed)
    moved = rows.assign(math=scale * rows["math"] + origin, baseline=rows["baseline"] / scale - origin)
    first, second = (run(each).table("schools") for each in (rows, moved.sample(frac=1, random_state=seed)))
    assert_allclose(scale * first[["value_added", "std_error"]], second[["value_added", "std_error"]], 1e-6, 1e-8)


def test_a_school_of_two_is_named_unranked_and_withheld_and_no_average_gives_it_away():
    rows = students().dropna(subset="math").reset_index(drop=True)
    rows.loc[:1, ["enrolled", "sector"]] = "Annex", "Charter"
    result = run(rows, sector="sector")
    assert "'Annex'" in next(each.message for each in result.warnings if each.code == "small_schools")
    schools = result.table("schools").set_index("school")
    assert schools["rank_low"].isna().tolist() == [True] + [False] * 20
    shown = schools.drop(index="Annex")
    assert shown["students"] @ shown["value_added_raw"] == pytest.approx(0, abs=1e-8)
    withheld = find_withheld(outputs_of("value-added", result.origin.spec, result, {}))
    assert withheld.tables["schools"].rows == {0}
    assert len(result.figures["caterpillar_math"].spec["data"]["values"]) == 20


def test_schools_that_do_not_differ_get_intervals_of_some_width_and_no_order():
    rows = students()
    rows["math"] -= (rows["math"] - 0.75 * rows["baseline"]).groupby(rows["enrolled"]).transform("mean")
    result = run(rows, covariates=["baseline"])
    schools = result.table("schools")
    assert "no_spread" in severities(result)
    assert (schools["std_error"] > 0).all()
    assert schools["rank_low"].max() < schools["rank_high"].min()


def test_groups_are_fitted_as_their_own_files_and_compared_school_by_school():
    rows = students()
    result = run(rows, by="low_income", covariates=["baseline"])
    own = [run(part, covariates=["baseline"]).table("schools") for _, part in rows.groupby("low_income")]
    gaps = own[0]["value_added_raw"] - own[1]["value_added_raw"]
    assert_allclose(result.table("group_differences")["difference"], gaps, atol=1e-10)


def in_school(rows, name="School 03"):
    return rows["enrolled"] == name


@pytest.mark.parametrize(
    ("change", "fields", "code", "severity"),
    [
        ({}, {"covariates": ["low_income"]}, "no_baseline_score", "serious"),
        ({}, {"covariates": ["lottery_number"]}, "no_baseline_score", "serious"),
        ({"baseline": lambda rows: rows["baseline"].mask(rows.index < 40)}, {}, "missing_baseline", "caution"),
        ({"baseline": lambda rows: rows["baseline"].mask(in_school(rows))}, {}, "schools_left_out", "caution"),
        ({"low_income": lambda rows: rows["low_income"].mask(rows.index < 40)}, {}, "covariates_filled", "note"),
        ({"low_income": lambda rows: rows.groupby("enrolled")["low_income"].transform("mean")},
         {}, "covariate_is_school", "caution"),
        ({"low_income": lambda rows: in_school(rows) | (rows.index == 0)}, {}, "covariate_is_school", "caution"),
        ({"math": lambda rows: rows["math"] + 30 * rows["year"]},
         {"cohort": "year"}, "outcome_scale_differs", "serious"),
        ({"baseline": lambda rows: rows["baseline"] * 10 ** rows["year"]},
         {"cohort": "year"}, "outcome_scale_differs", "serious"),
        ({"math": lambda rows: rows["math"] + 200 * in_school(rows)}, {}, "school_scale_differs", "serious"),
        ({"year": lambda rows: rows["enrolled"] < "School 08"}, {"cohort": "year"}, "cohorts_not_linked", "serious"),
        ({"enrolled": lambda rows: rows["enrolled"].mask(rows.index < 5)}, {}, "missing_school_or_cohort", "caution"),
    ],
)  # fmt: skip
def test_a_fault_in_the_file_raises_its_own_warning(change, fields, code, severity):
    assert severities(run(students().assign(**change), **fields))[code] == severity


@pytest.mark.parametrize(
    ("change", "fields", "words"),
    [
        ({}, {"covariates": []}, "needs a baseline score"),
        ({}, {"school": None}, "Give either"),
        ({}, {"covariates": ["baseline", "enrolled"]}, "out of 'covariates'"),
        ({}, {"sector": "low_income"}, "more than one value"),
        ({}, {"school": "student"}, "Under two schools"),
        ({"enrolled": "Only"}, {}, "one school"),
        ({"math": np.nan}, {}, "Under two schools"),
        ({"math": lambda rows: rows["baseline"]}, {}, "a copy of it"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(change, fields, words):
    with pytest.raises(CutlineError, match=words):
        run(students().assign(**change), **fields)


def test_siblings_bring_simulated_chances_and_the_schools_table_may_give_the_sectors():
    tables = district(students=1_500, schools=8).tables
    admissions = replace_datasets(ADMISSIONS, lambda name, field: tables[name])
    admissions["schools"] |= {"dataset": tables["schools"].assign(kind=["A", "B"] * 4), "sector": "kind"}
    twins = pd.DataFrame(tables["students"]["student"][:200].to_numpy().reshape(-1, 2), columns=["one", "other"])
    admissions["siblings"] = {"dataset": twins, "applicant": "one", "sibling": "other", "same_grade": "best_number"}
    result = run(None, school=None, admissions=admissions, enrolled="enrolled")
    assert {"simulated_scores", "siblings_as_independent"} <= set(severities(result))
    assert {row.school for row in result.estimates if row.term == "sector_effect"} >= {"A", "B"}
