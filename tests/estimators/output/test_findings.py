import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.meta_analysis import effectsize_smd

from estimators.core.catalogue import Catalogue
from estimators.core.result import Estimate, Notice, Result, RobustSet
from estimators.output.conclusion import conclude
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import state, tally
from tests.summaries import check_summary


def finding(estimate, low, high, **others):
    return Finding(term="effect", estimate=estimate, ci_low=low, ci_high=high, level=0.95, **others)


def result_of(*findings, warnings=()):
    return conclude([state(each, "It") for each in findings], findings=findings, warnings=warnings, tables={})


@pytest.mark.parametrize(
    ("found", "sentence"),
    [
        (finding(2.5, 1, 4), "It is 2.50 (95% interval 1 to 4), a statistically significant rise."),
        (
            finding(-2.98, -7.77, 1.8),
            "It is -2.98 (95% interval -7.77 to 1.80); the interval includes zero, so its direction is unclear.",
        ),
        (
            finding(-0.161, -0.225, -0.097, yardstick=Yardstick(yes_no=True)),
            "It is -16.1 percentage points (95% interval -22.5 to -9.70), a statistically significant fall.",
        ),
        (
            finding(None, 1, 9, bound_low=2, bound_high=7),
            "It lies between 2 and 7 (95% interval 1 to 9), a statistically significant rise.",
        ),
        (finding(3, -math.inf, math.inf), "It is 3, but no interval limits it, so its direction is unclear."),
        (finding(math.nan, None, None), "It could not be estimated."),
    ],
)
def test_a_sentence_gives_one_estimate_its_interval_and_their_verdict(found, sentence):
    assert state(found, "It") == sentence


def test_a_one_sided_test_does_not_pass_a_harm_off_as_no_finding():
    sentence = state(finding(-16, -21, None, side="greater"), "It")
    assert "one-sided 95% interval -21 or more" in sentence
    assert sentence.endswith("tests for a rise only. The estimate points to a fall: run it two-sided to test that.")


@given(st.floats(-1e6, 1e6), st.floats(1e-9, 1e6), st.sampled_from([0.8, 0.95, 0.99]), st.booleans())
def test_a_sentence_reads_back_as_its_row(estimate, error, level, yes_no):
    row = Estimate.normal("effect", round(estimate, 12), error, level)
    check_summary(result_of(Finding.of(row, Yardstick(0.5, 1, 100, yes_no), level)))


@pytest.mark.parametrize(
    "summary",
    [
        "It is -2.98 (95% interval -7.77 to 1.80), a statistically significant rise.",
        "It is 2.98 (95% interval -7.77 to 1.80); the interval includes zero, so its direction is unclear.",
        "It is -2.98 (95% interval -7.77 to 1.80); the interval includes zero, so its direction is unclear. "
        "The rise is statistically significant.",
    ],
)
def test_the_check_of_summaries_catches_one_that_strays(summary):
    with pytest.raises(AssertionError):
        check_summary(Result(summary=summary, tables=result_of(finding(-2.98, -7.77, 1.8)).tables))


def test_a_weak_ratio_takes_its_verdict_from_its_robust_set():
    two_rays = RobustSet("fieller", ((None, -2.0), (3.0, None)))
    weak, strong = (Estimate.normal("effect", 9, 1, 0.95, first_stage_f=f, robust_set=two_rays) for f in (2, 50))
    assert Finding.of(weak, Yardstick(), 0.95).verdict == "unclear"
    assert Finding.of(weak, Yardstick(), 0.95).p_value is None
    assert Finding.of(strong, Yardstick(), 0.95).verdict == "higher"


def test_the_effect_size_is_hedges_g():
    rng = np.random.default_rng(0)
    treated, untreated = rng.normal(3, 4, 12), rng.normal(1, 2, 30)
    expected, _ = effectsize_smd(treated.mean(), treated.std(ddof=1), 12, untreated.mean(), untreated.std(ddof=1), 30)
    yardstick = Yardstick.of(np.append(treated, np.nan), untreated, comparison_mean=untreated.mean())
    assert yardstick.effect_size(treated.mean() - untreated.mean()) == pytest.approx(expected)


def test_the_effect_size_of_a_yes_no_outcome_is_coxs_index():
    yardstick = Yardstick.of(np.array([1.0, 1, 1, 0]), np.array([1.0, 0]), comparison_mean=0.5)
    assert yardstick.effect_size(0.25) == pytest.approx(math.log(3) / 1.65)
    assert yardstick.effect_size(0.6) is None
    assert yardstick.effect_size(0.5 - 1e-16) is None


def test_the_summary_opens_with_every_serious_warning_and_no_other():
    kinds = Catalogue()
    imbalance = kinds.caution("imbalance", "Message {k}.", doubt="doubt number {k}")
    grave = [imbalance(k=k, serious=True) for k in range(12)]
    result = result_of(finding(2, 1, 3), warnings=[kinds.note("a", "A note.")(), *grave, imbalance(k=12)])
    opening, _ = result.summary.split(" It is 2")
    assert opening.count("doubt number") == 12
    assert [warning.severity for warning in result.warnings] == ["serious"] * 12 + ["caution", "note"]
    assert result_of(finding(2, 1, 3), warnings=[Notice("b", "A caution.")]).summary.startswith("It is 2")


def test_the_findings_without_a_sentence_are_counted():
    rest = [finding(2, 1, 3), finding(0, -1, 1), finding(0, -2, 2), finding(-2, -3, -1)]
    assert tally(rest).startswith("The findings hold 4 other estimates: 1 higher, 1 lower, 2 unclear.")


def test_a_robust_set_that_misses_the_estimate_is_stretched_to_it():
    row = Estimate.normal("effect", -1, 1, 0.95, first_stage_f=2, robust_set=RobustSet("anderson_rubin", ((2.0, 5.0),)))
    found = Finding.of(row, Yardstick(), 0.95)
    assert (found.ci_low, found.ci_high, found.verdict) == (-1, 5, "unclear")


def test_a_users_braces_stay_text_in_a_warning():
    assert Catalogue().note("a", "Column '{name}'.")(name="{0} {name}").message == "Column '{0} {name}'."
