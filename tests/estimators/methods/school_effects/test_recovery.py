import numpy as np
import pytest

from estimators.engines.admissions.simulate import exam_district
from estimators.methods.school_effects import experiments
from estimators.methods.school_effects.estimate import many_instrument_bias
from estimators.methods.school_effects.experiments import MODELS
from estimators.methods.school_effects.simulate import EFFECT
from estimators.stats.instrumental import FirstStage
from estimators.stats.least_squares import Design
from tests.estimators.methods.school_effects.districts import codes, people_of, request, run, without_tiers
from validation.designs._districts import mixed_district


@pytest.mark.parametrize(
    ("district", "sector"),
    [
        (lambda: exam_district(30_000), None),
        (lambda: exam_district(30_000), ["Aldridge", "Curie"]),
        (lambda: without_tiers(30_000), ["Curie", "Douglass"]),
        (lambda: mixed_district(20_000, 8, 3), ["1", "2", "4"]),
    ],
    ids=["tiers", "part of the schools", "overlapping windows", "scores, lotteries and priorities"],
)
def test_the_true_effect_is_recovered_and_the_naive_comparison_misses_it(district, sector):
    result = run(request(district(), sector=sector), sector=sector, balance=["baseline"], models=[*MODELS, "ols"])
    for model in MODELS:
        row = result.find("effect", model=model)
        assert abs(row.estimate - EFFECT) < 3 * row.std_error < 0.2
    naive = result.find("effect", model="ols")
    assert naive.estimate - EFFECT > 5 * naive.std_error
    assert not codes(result) & {"imbalance", "differential_attrition", "many_instruments"}


def test_a_lottery_schools_sharp_sample_recovers_its_effect():
    result = run(request(mixed_district(8000, 8, 3), effect=0.5, sector=["3"]), sector=[3])
    row = result.find("effect", school="3")
    assert abs(row.estimate - 0.5) < 3 * row.std_error < 0.3
    assert "in a lottery" in result.summary


def test_a_line_in_rare_scores_removes_the_bias_that_indicators_do(monkeypatch):
    monkeypatch.setattr(experiments, "MOST_SCORE_INDICATORS", 1)
    result = run(request(mixed_district(12_000, 8, 3)), models=["school_offers"])
    row = result.find("effect", model="school_offers")
    assert abs(row.estimate - EFFECT) < 3 * row.std_error < 0.12
    assert "rare_scores_pooled" in codes(result)


def test_the_bias_reckoned_for_many_instruments_is_their_bias_over_repeated_samples():
    random, errors, reckoned = np.random.default_rng(0), [], []
    for _ in range(200):
        offers, keenness = random.normal(size=(600, 40)), random.normal(size=600)
        fit = FirstStage(0.15 * offers.sum(axis=1) + keenness, offers, Design(600)).two_stage(keenness)
        errors.append(fit.estimate)
        reckoned.append(many_instrument_bias(fit))
    # The reckoning uses residuals from the biased estimate, so it falls short by the bias's own share, about 7%.
    assert np.mean(reckoned) == pytest.approx(np.mean(errors), rel=0.2)


def test_many_small_lotteries_with_selective_take_up_are_flagged_and_the_summary_quotes_one_instrument():
    district = mixed_district(3000, 100, 1)
    district.tables["schools"]["ranks_by"] = "lottery"
    fields = request(district)
    people = people_of(fields)
    keen = people["baseline"] > 0
    people["math"] += 3 * keen
    people["enrolled_school"] = people["enrolled_school"].mask(keen, "1")
    result = run(fields, models=["school_offers", "any_offer"])
    assert "many_instruments" in codes(result)
    assert "from the any-offer model" in result.summary
