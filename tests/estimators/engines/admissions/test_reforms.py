import pandas as pd
import pytest

from estimators.core.errors import DataError
from tests.estimators.engines.admissions.markets import assign, drawn, warning, wide, with_real_offers

ADMISSIONS = wide(["AB"] * 5, [90, 80, 70, 60, 50], {"A": 2, "B": 1}, tier=[2, 2, 2, 1, 1])
BLOCKS = [{"name": "merit", "share": 0.5}, {"name": "poor", "share": 0.5, "column": "tier", "values": [1]}]


def test_a_reform_gives_who_moves_and_how_cutoffs_and_composition_change():
    result = assign(ADMISSIONS, reforms=[{"name": "tiers", "seat_blocks": BLOCKS, "by": "tier"}])
    offers = result.table("offers").fillna({"reform": "today", "school": "-"})
    assert offers.groupby("reform")["school"].sum().to_dict() == {"today": "AAB--", "tiers": "AB-A-"}
    moves = result.table("transitions").fillna("-")
    assert set(moves["actual"] + moves["counterfactual"]) == {"AA", "AB", "B-", "-A", "--"}
    assert moves["applicants"].tolist() == [1] * 5
    poor = result.table("composition").set_index(["school", "group"]).loc["A", "tier=1"]
    assert (poor["actual"], poor["counterfactual"], poor["counterfactual_share"]) == (0, 1, 0.5)
    cutoffs = result.table("cutoffs").query("reform == 'tiers' and school == 'A'")
    assert cutoffs[["cutoff", "actual_cutoff"]].to_numpy().tolist() == [[90, 80], [60, 80]]
    assert result.summary.startswith("Under 'tiers', 1 of 5 applicants would get a better offer and 2 a worse one")


def test_a_reform_gives_the_offers_of_a_district_that_had_its_rules():
    market = drawn(3, blocks=True)
    rules = {name: market.admissions.pop(name) for name in ("seat_blocks", "unfilled")}
    reformed = assign(market.admissions, reforms=[{"name": "blocks", **rules}]).table("offers").dropna(subset="reform")
    expected = assign(market.admissions | rules).table("offers")
    pd.testing.assert_frame_equal(reformed.drop(columns="reform").reset_index(drop=True), expected)


def test_new_capacities_change_only_the_schools_named():
    offers = assign(ADMISSIONS, reforms=[{"name": "grow", "capacities": {"A": 3}}]).table("offers")
    assert "".join(offers.loc[offers["reform"] == "grow", "school"].fillna("-")) == "AAAB-"
    with pytest.raises(DataError, match=r"Reform 'grow'.*has no 'Z'"):
        assign(ADMISSIONS, reforms=[{"name": "grow", "capacities": {"Z": 3}}])


def test_a_reform_that_changes_nothing_moves_nobody_despite_ties_and_stray_offers():
    result = assign(with_real_offers(wide("A" * 8, [5] * 8, {"A": 3}), "A  A  AA"), reforms=[{"name": "same"}])
    moves = result.table("transitions").fillna("-")
    assert (moves["actual"] == moves["counterfactual"]).all()
    assert "replay" in warning(result, "reform_baseline_is_replay")
