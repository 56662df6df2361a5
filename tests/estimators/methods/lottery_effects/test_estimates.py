import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import estimators
from estimators.core.errors import CutlineError
from estimators.methods.lottery_effects.simulate import simulate_charters
from service.outputs import outputs_of
from service.reports.disclosure import find_withheld
from tests.public_data import public_file
from tests.summaries import check_summary

REQUEST = {"student": "student", "lottery": ["school", "year"], "won": "won", "outcomes": ["math"]}


def applications(seed=0, students=900, **options):
    rows = simulate_charters(np.random.default_rng(seed), students, 4, **options)
    return rows.assign(sender=rows["student"] % 45)


def run(rows, **fields):
    result = estimators.run("lottery-effects", dataset=rows, **REQUEST | fields)
    check_summary(result)
    return result


def severities(result):
    return {warning.code: warning.severity for warning in result.warnings}


def by_student(rows):
    """One row a student, built by pandas alone."""
    each = rows.assign(name=rows["school"] + rows["year"].astype(str)).groupby("student")
    people = each.first().assign(won=each["won"].max(), later=each["wait_list_offer"].max())
    people["risk_set"] = each["name"].agg(lambda names: "+".join(sorted(names)))
    return people.assign(flag=people["baseline"].isna() * 1.0, filled=people["baseline"].fillna(0))


def contested(people, offers=("won",)):
    return people[people.groupby("risk_set")[list(offers)].transform("nunique").max(axis=1) > 1].copy()


def assert_same(row, fit, name):
    expected = fit.tidy().loc[name, ["Estimate", "Std. Error", "2.5%", "97.5%"]].to_numpy(float)
    assert_allclose([row.estimate, row.std_error, row.ci_low, row.ci_high], expected, rtol=1e-6)


@pytest.mark.parametrize(("treatment", "cluster"), [("attended", None), ("years_attended", "sender")])
def test_every_term_and_check_is_that_of_pyfixest_on_one_row_a_student(treatment, cluster):
    rows, vcov = applications(), {"CRV1": cluster} if cluster else "hetero"
    result = run(rows, treatment=treatment, covariates=["baseline", "low_income"], cluster=cluster)
    everyone = contested(by_student(rows)).assign(tested=lambda people: people["math"].notna() * 1.0)
    people = contested(everyone.dropna(subset="math"))
    people["none"] = (people[treatment] == 0) * 1.0
    people["untreated"] = people["math"] * people["none"]
    controls = "filled + flag + low_income | risk_set"
    for term, formula, name in [
        ("itt", f"math ~ won + {controls}", "won"),
        ("first_stage", f"{treatment} ~ won + {controls}", "won"),
        ("effect", f"math ~ {controls} | {treatment} ~ won", treatment),
        ("complier_mean_untreated", f"untreated ~ {controls} | none ~ won", "none"),
    ]:
        assert_same(result.find(term), pyfixest.feols(formula, people, vcov=vcov), name)
        assert result.find(term).n == len(people)
    for table, column, sample in [
        ("attrition", "tested", everyone),
        ("balance", "baseline", contested(everyone.dropna(subset="baseline"))),
    ]:
        fit = pyfixest.feols(f"{column} ~ won | risk_set", sample, vcov=vcov)
        found = result.table(table).loc[0, ["difference", "std_error"]].to_numpy(float)
        assert_allclose(found, [fit.coef()["won"], fit.se()["won"]], rtol=1e-6)
    assert result.table("risk_sets")["students"].sum() == rows["student"].nunique()


def test_several_offers_are_pyfixests_several_instruments():
    rows = applications()
    result = run(rows, treatment="attended", other_offers=["wait_list_offer"])
    people = contested(by_student(rows).dropna(subset="math"), ("won", "later"))
    fit = pyfixest.feols("math ~ 1 | risk_set | attended ~ won + later", people, vcov="hetero")
    assert_same(result.find("effect"), fit, "attended")
    stage = pyfixest.feols("attended ~ won + later | risk_set", people, vcov="hetero")
    assert_allclose(result.table("first_stages")["estimate"], stage.coef(), rtol=1e-6)
    assert "wait_list_offers" in severities(result)


def test_a_difference_between_groups_that_share_clusters_is_that_of_one_stacked_regression():
    rows = applications(students=2_000)
    rows["math"] += rows["attended"] * np.random.default_rng(1).normal(size=45)[rows["sender"]]
    [found] = run(rows, by="low_income", cluster="sender").table("group_differences").to_dict("records")
    people = by_student(rows).dropna(subset="math")
    people = contested(people.assign(risk_set=people["risk_set"] + people["low_income"]))
    people["extra"] = people["won"] * (people["low_income"] == "no")
    fit = pyfixest.feols("math ~ won + extra | risk_set", people, vcov={"CRV1": "sender"})
    assert (found["group"], found["other"]) == ("low_income=no", "low_income=yes")
    assert found["difference"] == pytest.approx(fit.coef()["extra"])
    # Each group has its own small-sample factor, and the stacked regression one for both.
    assert found["std_error"] == pytest.approx(fit.se()["extra"], rel=0.005)


@pytest.mark.parametrize(("cluster", "error"), [(None, 1.457292), ("schoolidk", 2.788136)])
def test_project_stars_small_classes_have_their_known_effect(cluster, error):
    pupils = pd.read_csv(public_file("star-kindergarten.csv")).query("stark in ['small', 'regular']")
    fields = {"won": {"column": "stark", "is": ["small"]}, "lottery": "schoolidk", "outcomes": ["mathk"]}
    result = run(pupils, student=None, cluster=cluster, **fields)
    assert result.find("itt").estimate == pytest.approx(8.8354785)
    # fixest counts the one school with no regular class in its small-sample factor, and we set that school aside.
    assert result.diagnostics["risk_sets_set_aside"] == 1
    assert result.find("itt").std_error == pytest.approx(error, rel=1e-4)


def test_milwaukees_vouchers_have_their_known_effect():
    fields = {"student": "studyid", "won": "select", "lottery": "appyear", "outcomes": ["mnce"], "treatment": "choice"}
    row = run(pd.read_csv(public_file("milwaukee-voucher.csv")), **fields).find("effect")
    assert_allclose([row.estimate, row.std_error], [-3.0686904, 1.8471087], rtol=1e-6)


def test_when_attrition_differs_it_is_serious_and_lotterys_bounds_stand_beside_the_estimate():
    rows = applications(students=3_000, losers_leave=0.3)
    result = run(rows, treatment="attended")
    assert severities(result)["differential_attrition"] == "serious"
    rows = rows.assign(stayed=rows["math"].notna(), seen=rows["math"].notna() & rows["attended"])
    for cause, attended in (("effect", "seen"), ("itt", None)):
        theirs = estimators.run("lottery", dataset=rows, stayed="stayed", attended=attended, **REQUEST)
        for end, fields in (("lower", ["estimate"]), ("upper", ["estimate"]), ("bounds", ["ci_low", "ci_high"])):
            for field in fields:
                expected = getattr(theirs.find(f"effect_{end}"), field)
                assert getattr(result.find(f"{cause}_{end}"), field) == pytest.approx(expected)
    assert "Allowing for attrition, the effect of the treatment" in result.summary


def test_when_winners_leave_more_an_offers_bounds_are_the_same_with_the_sides_swapped():
    people = by_student(applications(students=3_000, losers_leave=0.3)).reset_index()
    usual, swapped = (run(people.assign(won=won), lottery="risk_set") for won in (people["won"], 1 - people["won"]))
    assert swapped.find("itt_lower").estimate == pytest.approx(-usual.find("itt_upper").estimate)
    assert swapped.find("itt_bounds").ci_high == pytest.approx(-usual.find("itt_bounds").ci_low)


@settings(max_examples=5)
@given(st.integers(0, 1_000))
def test_neither_the_order_of_rows_nor_a_repeated_one_changes_an_estimate(seed):
    rows, fields = applications(seed, 300), {"treatment": "attended", "covariates": ["baseline"]}
    shuffled = pd.concat([rows, rows.head(20)]).sample(frac=1, random_state=seed)
    first, second = (run(each, **fields).table("estimates")[["estimate", "std_error"]] for each in (rows, shuffled))
    assert_allclose(first, second, rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "fields", "code", "severity"),
    [
        ({"baseline": lambda rows: rows["baseline"] + rows.groupby("student")["won"].transform("max")},
         {"covariates": ["baseline"]}, "imbalance", "serious"),
        ({"baseline": lambda rows: rows["baseline"].where(rows["attended"] == 1)},
         {"covariates": ["baseline"]}, "imbalance", "serious"),
        ({"attended": lambda rows: 1 - rows["attended"]}, {"treatment": "attended"}, "negative_first_stage", "serious"),
        ({"attended": lambda rows: rows["student"] % 2}, {"treatment": "attended"}, "weak_first_stage", "caution"),
        ({"attended": 0}, {"treatment": "attended"}, "not_estimable", "caution"),
        ({"attended": lambda rows: rows["attended"].replace(0, np.nan)},
         {"treatment": "attended"}, "missing_treatment", "serious"),
        ({"math": lambda rows: rows["math"] + 50 * rows["year"]}, {}, "outcome_scale_differs", "serious"),
        ({"math": lambda rows: rows["student"] < 8}, {}, "few_events", "serious"),
        ({}, {"cluster": "year"}, "few_clusters", "serious"),
        ({}, {"student": None, "cluster": "student"}, "cluster_across_lotteries", "serious"),
        ({}, {"covariates": ["year"]}, "collinear_covariates", "note"),
    ],
)  # fmt: skip
def test_a_fault_in_the_file_raises_its_own_warning(change, fields, code, severity):
    assert severities(run(applications().assign(**change), **fields))[code] == severity


@pytest.mark.parametrize(
    ("change", "fields", "code"),
    [
        ({"won": 1}, {}, "no_contested_lottery"),
        ({"math": np.nan}, {}, "no_contested_lottery"),
        ({"math": 3}, {}, "constant_outcome"),
        ({"dose": lambda rows: 2 * rows["won"]}, {"treatment": "dose"}, "student_rows_disagree"),
        ({}, {"lottery": []}, "student_without_lottery"),
        ({}, {"other_offers": ["wait_list_offer"]}, "invalid_request"),
        ({}, {"covariates": ["math"]}, "invalid_request"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_a_code(change, fields, code):
    with pytest.raises(CutlineError) as raised:
        run(applications().assign(**change), **fields)
    assert raised.value.code == code


def test_the_report_shows_no_difference_from_which_a_withheld_group_would_follow():
    rows = by_student(applications()).reset_index()
    rows["ward"] = np.select([rows.index < 9, rows.index < 200, rows.index < 500], ["Rare", "West", "East"], "North")
    result = run(rows, lottery=[], by="ward")
    withheld = find_withheld(outputs_of("lottery-effects", result.origin.spec, result, {}))
    assert withheld.groups == {"ward=Rare", "ward=West"}
    shown = result.table("group_differences").drop(index=list(withheld.tables["group_differences"].rows))
    assert shown[["group", "other"]].to_numpy().tolist() == [["ward=East", "ward=North"]]
