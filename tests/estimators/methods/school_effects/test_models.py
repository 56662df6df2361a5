import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from scipy.linalg import qr
from scipy.stats import chi2_contingency

from estimators.engines.admissions.simulate import CHOICE_COLUMNS, exam_district
from estimators.methods.school_effects import estimate
from estimators.stats.local.bandwidths import ik_bandwidth
from estimators.stats.local.local_linear import local_linear
from tests.estimators.engines.admissions.markets import SCORE, wide
from tests.estimators.methods.school_effects.districts import codes, people_of, request, run, without_tiers
from validation.designs._districts import mixed_district

WIDTH = 25


@pytest.fixture(scope="module")
def fields():
    return request(without_tiers(2500)) | {"covariates": ["baseline"], "bandwidth": WIDTH}


@pytest.fixture(scope="module")
def result(fields):
    return run(fields)


@pytest.fixture(scope="module")
def people(fields, result):
    """The applicants, with the columns that equations 1 and 2 name."""
    frame = people_of(fields).set_index(people_of(fields)["student"].astype(str))
    frame = frame.join(result.table("any_offer_scores").set_index("applicant").drop(columns="variable"))
    kind = frame[CHOICE_COLUMNS].fillna("").sum(axis=1)
    return frame.assign(attends=frame["enrolled_school"].notna() * 1.0, kind=kind, classroom=frame["student"] % 60)


def dummies(values):
    return pd.get_dummies(values, dtype=float).to_numpy()


def oracle(outcome, treatment, instruments, controls, weights=None, clusters=None):
    exog = np.column_stack([np.ones(len(outcome)), *controls]).astype(float)
    basis, triangle, _ = qr(exog, mode="economic", pivoting=True)
    exog = basis[:, np.abs(np.diag(triangle)) > 1e-9 * abs(triangle[0, 0])]
    arrays = [
        None if values is None else np.asarray(values, float) for values in (outcome, treatment, instruments, weights)
    ]
    if instruments is None:
        model = IV2SLS(arrays[0], np.column_stack([exog, arrays[1]]), None, None, weights=arrays[3])
    else:
        model = IV2SLS(arrays[0], exog, arrays[1], arrays[2], weights=arrays[3])
    errors = {"cov_type": "robust"} if clusters is None else {"cov_type": "clustered", "clusters": clusters.to_numpy()}
    fit = model.fit(debiased=True, **errors)
    return pytest.approx((fit.params.iloc[-1], fit.std_errors.iloc[-1], len(outcome)), rel=1e-7)


def numbers(row):
    return row.estimate, row.std_error, row.n


def equation_one(result, people, quartic=False, by_type=False):
    """The paper's sample, instruments and controls, with dense indicators."""
    scores = result.table("scores").pivot(index="applicant", columns="school", values=["score", "offered"])
    score, offered = (scores[name].astype(float).fillna(0).loc[people.index] for name in ("score", "offered"))
    sample = people[(score == 0.5).any(axis=1)]
    if by_type:
        sample = sample[sample["offered_school"].fillna("").groupby(sample["kind"]).transform("nunique") > 1]
    r, cutoffs = (sample["composite"] - 650) / 50, (result.table("cutoffs")["cutoff"] - 650) / 50
    controls = [r**power for power in range(1, 5)] if quartic else [r, *(np.maximum(r - c, 0) for c in cutoffs)]
    controls += [score.loc[sample.index] == value for value in (0.5, 1)]
    if "overlapping_windows" in codes(result):
        near = np.abs(np.subtract.outer(r.to_numpy(), cutoffs.to_numpy())) < WIDTH / 50
        controls.append(near & (score.loc[sample.index] > 0))
    return sample, offered.loc[sample.index], controls + [dummies(sample["kind"])] * by_type


@pytest.mark.parametrize("model", ["school_offers", "school_offers_quartic", "school_offers_by_type"])
def test_equation_1_agrees_with_linearmodels(result, people, model):
    sample, offers, controls = equation_one(result, people.dropna(subset="math"), "quartic" in model, "type" in model)
    controls.append(sample["baseline"])
    assert numbers(result.find("effect", model=model)) == oracle(sample["math"], sample["attends"], offers, controls)
    first_stage = oracle(sample["attends"], offers.sum(axis=1), None, controls)
    assert numbers(result.find("first_stage", model=model)) == first_stage


def test_without_overlaps_equation_1_has_the_papers_controls_and_no_others(fields, result, people):
    narrow = run(fields, bandwidth=np.diff(np.sort(result.table("cutoffs")["cutoff"])).min() / 2)
    sample, offers, controls = equation_one(narrow, people.dropna(subset="math"))
    expected = oracle(sample["math"], sample["attends"], offers, [*controls, sample["baseline"]])
    assert "overlapping_windows" not in codes(narrow)
    assert numbers(narrow.find("effect", model="school_offers")) == expected


def test_each_schools_first_stage_agrees_with_linearmodels(result, people):
    sample, offers, controls = equation_one(result, people.dropna(subset="math"))
    for row in result.table("first_stages").itertuples():
        others = [*controls, sample["baseline"], offers.drop(columns=row.school)]
        assert (row.estimate, row.std_error, len(sample)) == oracle(sample["attends"], offers[row.school], None, others)


def test_the_applicants_and_types_at_risk_are_those_with_a_score_of_one_half(result, people):
    sample = equation_one(result, people)[0]
    assert result.diagnostics["applicants_at_risk"] == len(sample)
    assert result.diagnostics["types_at_risk"] == sample["kind"].nunique()


def test_clustered_errors_agree_with_linearmodels(fields, people):
    applicants = fields["admissions"]["applicants"] | {"dataset": people}
    result = run(fields, admissions=fields["admissions"] | {"applicants": applicants}, cluster="classroom")
    sample, offers, controls = equation_one(result, people.dropna(subset="math"))
    expected = oracle(
        sample["math"], sample["attends"], offers, [*controls, sample["baseline"]], None, sample["classroom"]
    )
    assert numbers(result.find("effect", model="school_offers")) == expected


@pytest.mark.parametrize("model", ["any_offer", "any_offer_by_type"])
def test_equation_2_agrees_with_linearmodels(result, people, model):
    sample = people[(people["score"] == 0.5) & people["math"].notna()]
    if "type" in model:
        sample = sample[sample.groupby("kind")["offered"].transform("nunique") > 1]
    r, cells = (
        (sample["composite"] - sample["qualifying_cutoff"]).to_numpy()[:, None],
        dummies(sample["qualifying_school"]),
    )
    controls = [cells, cells * r, cells * np.maximum(r, 0), sample["baseline"]]
    controls += [dummies(sample["kind"])] * ("type" in model)
    expected = oracle(sample["math"], sample["attends"], sample["offered"], controls, 1 - np.abs(r[:, 0]) / WIDTH)
    assert numbers(result.find("effect", model=model)) == expected


def test_the_first_stage_for_real_offers_agrees_with_linearmodels(fields, people):
    real = people["offered_school"].mask(people["student"] % 12 == 0)
    applicants = fields["admissions"]["applicants"] | {"dataset": people.assign(real=real), "offer": "real"}
    result = run(fields, admissions=fields["admissions"] | {"applicants": applicants}, models=["any_offer"])
    scores = result.table("any_offer_scores").set_index("applicant").query("score == 0.5")
    sample = scores.join(people[["math", "composite", "baseline"]]).dropna(subset="math")
    r, cells = (
        sample[["composite"]].to_numpy() - sample[["qualifying_cutoff"]].to_numpy(),
        dummies(sample["qualifying_school"]),
    )
    controls = [cells, cells * r, cells * np.maximum(r, 0), sample["baseline"]]
    row = result.find("offer_first_stage")
    assert numbers(row) == oracle(
        real[sample.index].notna(), sample["offered"], None, controls, 1 - abs(r[:, 0]) / WIDTH
    )
    assert abs(row.estimate - 11 / 12) < 3 * row.std_error
    withdrawn = people.index[people["offered_school"].notna() & real.isna()]
    assert result.table("exceptions")["applicant"].tolist() == withdrawn.tolist()
    assert result.diagnostics["implied_offer_rate"] == pytest.approx(1 - len(withdrawn) / len(people))


def test_with_tiers_equation_1_has_an_indicator_for_each_tier_and_each_window():
    fields = request(exam_district(4000)) | {"bandwidth": WIDTH, "models": ["school_offers", "school_offers_quartic"]}
    result, people = run(fields), people_of(fields)
    scores = result.table("scores").pivot(index="applicant", columns="school", values=["score", "offered"])
    score, offered = (scores[name].astype(float).fillna(0).reset_index(drop=True) for name in ("score", "offered"))
    kept = (score == 0.5).any(axis=1) & people["math"].notna()
    sample, score, r = people[kept], score[kept], (people["composite"][kept] - 650) / 50
    controls = [score == 0.5, score == 1, dummies(sample["tier"]), *(r**power for power in range(1, 5))]
    for school, own in result.table("cutoffs").groupby("school"):
        by_block = own.set_index("block")["cutoff"]
        cutoff = np.minimum(by_block["merit"], sample["tier"].map("tier {}".format).map(by_block))
        near = ((sample["composite"] - cutoff).abs() < WIDTH) & (score[school] > 0)
        controls.append(dummies(cutoff) * near.to_numpy()[:, None])
    expected = oracle(sample["math"], sample["enrolled_school"].notna(), offered[kept], controls)
    assert numbers(result.find("effect", model="school_offers_quartic")) == expected


def sharp_sample(result, people, school):
    scores = result.table("scores").query("school == @school").set_index("applicant")
    sample = people.dropna(subset="math").join(scores["mid"], how="inner")
    sample = sample[~(sample["composite"] >= sample["mid"])]
    return sample.assign(r=sample["composite"] - result.table("cutoffs").set_index("school").loc[school, "cutoff"])


def test_a_sharp_sample_and_the_naive_comparison_agree_with_linearmodels(result, people):
    sample = sharp_sample(result, people, "Curie").query("abs(r) < @WIDTH")
    r, there = sample["r"], sample["enrolled_school"] == "Curie"
    rest = [r, np.maximum(r, 0), sample["first"] == "Curie", sample["baseline"]], 1 - r.abs() / WIDTH
    expected = {
        "effect": oracle(sample["math"], there, r >= 0, *rest),
        "first_stage": oracle(there, r >= 0, None, *rest),
        "reduced_form": oracle(sample["math"], r >= 0, None, *rest),
    }
    assert {term: numbers(result.find(term, school="Curie")) for term in expected} == expected
    known = people.dropna(subset="math")
    assert numbers(result.find("effect", model="ols")) == oracle(
        known["math"], known["attends"], None, [known["baseline"]]
    )


def test_at_one_cutoff_a_sharp_sample_gives_the_local_linear_estimate(result, people):
    sample = sharp_sample(result, people, "Curie")
    expected = local_linear(
        sample["r"].to_numpy(),
        sample["math"].to_numpy(),
        WIDTH,
        treatment=(sample["enrolled_school"] == "Curie").to_numpy(float),
        covariates=np.column_stack([sample["first"] == "Curie", sample["baseline"]]),
    )
    assert result.find("effect", school="Curie").estimate == pytest.approx(expected.effect)


def test_balance_and_attrition_use_the_controls_of_equation_1(result, people):
    sample, offers, controls = equation_one(result, people)
    offered, observed = offers.sum(axis=1), sample["math"].notna()
    balance, attrition = (
        tuple(result.table(name).set_index("model").loc["school_offers", ["difference", "std_error", "n"]])
        for name in ("balance", "attrition")
    )
    assert balance == oracle(sample["baseline"], offered, None, controls)
    standardized = result.table("balance").set_index("model").loc["school_offers", "std_difference"]
    assert standardized == pytest.approx(balance[0] / sample["baseline"].std(ddof=0))

    # A missing outcome is rare here, so its error is that of the score test, from the model without the offer.
    assert (~observed).sum() * min(offered.mean(), 1 - offered.mean()) < 20
    exog = np.column_stack([np.ones(len(sample)), *controls]).astype(float)
    both = np.column_stack([observed, offered]).astype(float)
    slopes, _, rank, _ = np.linalg.lstsq(exog, both, rcond=1e-9)
    left, varying = ((both - exog @ slopes) ** 2).sum(axis=0)
    difference, robust, n = oracle(observed, offered, None, controls).expected
    assert attrition == pytest.approx((difference, max(robust, np.sqrt(left / (n - rank) / varying)), n))


@pytest.mark.parametrize(("winners", "losers", "fires"), [(0, 10, False), (12, 0, True)])
def test_a_rare_trait_or_gap_that_no_winner_has_is_tested_with_the_pooled_variance(winners, losers, fires):
    """One in ten wins, so 35% of fair draws have no winner among ten applicants."""
    place = np.arange(1000)
    won, rare = place < 100, np.isin(place, [*range(winners), *range(145, 145 + 90 * losers, 90)])
    columns = {"rare": rare * 1.0, "y": np.where(rare, np.nan, place % 7), "at": np.where(won, "A", None)}
    admissions = wide("A" * 1000, -place, {"A": 100}, **columns) | {"tie_breakers": [SCORE | {"lottery": True}]}
    result = run({"admissions": admissions}, enrolled="at", outcomes=["y"], balance=["rare"], models=["any_offer"])
    assert ("imbalance" in codes(result), "differential_attrition" in codes(result)) == (fires, fires)
    pearson = chi2_contingency(pd.crosstab(won, rare), correction=False).statistic
    pooled = abs(winners / 100 - losers / 900) / np.sqrt(pearson * 999 / 1000)
    expected = max(pooled, oracle(rare, won, None, []).expected[1])
    for table in ("balance", "attrition"):
        assert result.table(table)["std_error"].tolist() == pytest.approx([expected] * 2)


def test_a_rare_outcome_that_no_winner_has_gets_the_homoskedastic_error():
    place = np.arange(1000)
    won, event = place < 100, (place >= 100) & (place % 90 == 0)
    attends = won & (place % 5 > 0)
    columns = {"y": event * 1.0, "at": np.where(attends, "A", None)}
    admissions = wide("A" * 1000, -place, {"A": 100}, **columns) | {"tie_breakers": [SCORE | {"lottery": True}]}
    row = run({"admissions": admissions}, enrolled="at", outcomes=["y"], models=["any_offer"]).find("effect")
    plain = IV2SLS(event * 1.0, np.ones(1000), attends * 1.0, won * 1.0).fit(cov_type="unadjusted", debiased=True)
    assert (row.estimate, row.std_error) == pytest.approx((plain.params.iloc[-1], plain.std_errors.iloc[-1]), rel=1e-3)
    assert row.ci_low < 0 < row.ci_high


def test_each_bandwidth_is_ik_on_the_cutoffs_sharp_sample(fields, people):
    result = run(fields, bandwidth="ik")
    for row in result.table("bandwidths").itertuples():
        sample = sharp_sample(result, people, row.school)
        expected = [
            ik_bandwidth(sample["r"].to_numpy(), sample["math"].to_numpy(), k) for k in ("uniform", "triangular")
        ]
        assert [row.bandwidth, row.edge_bandwidth] == pytest.approx(expected)


def test_with_a_cutoff_in_each_market_each_has_its_own_level_and_lines():
    fields = request(without_tiers(3000)) | {"bandwidth": 3, "models": ["school_offers"]}
    people, admissions = people_of(fields), fields["admissions"]
    people["year"], people["attends"] = people["student"] % 2, people["enrolled_school"].notna()
    admissions["applicants"] |= {"market": "year", "offer": "offered_school"}
    result = run(fields)
    assert "overlapping_windows" not in codes(result)
    scores = result.table("scores").pivot(index="applicant", columns="school", values=["score", "offered"])
    score, offered = (scores[name].astype(float).fillna(0).to_numpy() for name in ("score", "offered"))
    kept = (score == 0.5).any(axis=1) & people["math"].notna()
    sample, score, offered = people[kept], score[kept], offered[kept]
    r, controls = sample["composite"] - 650, [score == 0.5, score == 1, sample["year"]]
    for row in result.table("bandwidths").itertuples():
        there, column = sample["year"] == int(row.market), list(scores["score"]).index(row.school)
        window = there & ((r + 650 - row.cutoff).abs() < row.bandwidth) & (score[:, column] > 0)
        controls += [there * r, there * np.maximum(r + 650 - row.cutoff, 0), window]
    assert numbers(result.find("effect", model="school_offers")) == oracle(
        sample["math"], sample["attends"], offered, controls
    )


def test_with_many_instruments_the_anderson_rubin_set_ends_where_their_sum_is_just_significant(
    monkeypatch, fields, people
):
    monkeypatch.setattr(estimate, "MOST_TESTED_JOINTLY", 5)
    result = run(fields, models=["school_offers"])
    sample, offers, controls = equation_one(result, people.dropna(subset="math"))
    ((low, high),) = result.find("effect", model="school_offers").robust_set.intervals
    for end in (low, high):
        net = sample["math"] - end * sample["attends"]
        slope, error, _ = oracle(net, offers.sum(axis=1), None, [*controls, sample["baseline"]]).expected
        assert abs(slope / error) == pytest.approx(1.959964)


@pytest.mark.parametrize("column", ["lottery", "audition"])
def test_the_balance_of_a_shared_or_a_per_school_lottery_is_a_traits_slope_in_the_rank_of_its_numbers(column):
    district = mixed_district(600, 4, 2)
    district.admissions["tie_breakers"][2]["lottery"] = True
    district.tables["schools"]["ranks_by"] = ["lottery", "audition", "test", "audition"]
    district.tables["schools"]["seats"] = 50
    fields = request(district)
    people = people_of(fields).set_index("student")
    entries = district.tables["applications"].merge(district.tables["schools"]).query("ranks_by == @column")
    if column == "lottery":
        draws = [-people.loc[entries["student"].unique(), "lottery"]]
    else:
        draws = [own.set_index("student")["audition"] for _, own in entries.groupby("school")]
    luck = pd.concat([(draw.rank() - 0.5) / len(draw) for draw in draws], axis=1).mean(axis=1)

    result = run(fields, balance=["baseline"], models=["any_offer"])
    row = result.table("lottery_balance").set_index("tie_breaker").loc[column]
    assert (row["difference"], row["std_error"], row["n"]) == oracle(people.loc[luck.index, "baseline"], luck, None, [])
    # The auditions follow ability, so as a lottery they are rigged.
    assert (row["p_value"] < 0.001) == (column == "audition")
    assert any(w.code == "imbalance" and "lottery numbers" in w.message for w in result.warnings)
