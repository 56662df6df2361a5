import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from service.outputs import outputs_of
from service.reports.disclosure import find_withheld
from service.reports.grids import table_grid
from tests.estimators.engines.admissions.cities import ORDER, RULES, city, placements
from tests.estimators.engines.admissions.markets import assign, wide, with_real_offers


@settings(max_examples=20)
@given(RULES)
def test_each_explanation_and_wait_list_agrees_with_the_offers_and_the_cutoffs(rules):
    town = city(**rules)
    result = town.run()
    placed, cutoffs, found = placements(result), result.table("cutoffs"), result.table("explanations")
    keys, rank = town.keys(placed), town.rows.set_index(["id", "school"])["rank"]
    assert len(found) == len(town.rows)
    waiting = []
    for row in found.itertuples():
        who, reason = int(row.applicant), row.reason
        ahead = rank[who, placed[who]] - rank[who, row.school] if who in placed else 1
        key = keys.get((who, row.school))
        assert row.outcome == (
            "offered" if not ahead else "placed_higher" if ahead < 0 else "refused" if key else "ineligible"
        )
        assert f"{row.school}, your {row.rank}" in reason
        assert "review" not in reason
        assert ("you were offered " + placed.get(who, "?") in reason) == (ahead < 0)
        if ahead < 0 or key is None or key[0] < 0:
            assert ("guaranteed seat" in reason) == (ahead == 0)
            continue
        waiting += [(row.school, key, row.applicant)] if ahead > 0 else []
        said = re.search(r"you had priority '(\w+)'.*? and (?:lottery number )?([\d.]+)", reason)
        assert (said[1], float(said[2])) == (ORDER[key[0]], pytest.approx(abs(key[1]), abs=1e-8))
        own = cutoffs[(cutoffs["school"] == row.school) & ((cutoffs["block"] != "reserved") | town.people["poor"][who])]
        last = re.search(r"went to an applicant with priority '(\w+)' and (?:.*percentile )?(\d+\.\d+)", reason)
        assert bool(last) == (own["filled"].all() and own["cutoff"].notna().any())
        if last:
            own = own.assign(value=own["cutoff"] * (-1 if row.school[0] == "A" else 1)).dropna(subset="value")
            cutoff = own.sort_values(["priority", "value"]).iloc[-1]
            shown = (
                pytest.approx(cutoff["cutoff"])
                if row.school[0] == "A"
                else pytest.approx(cutoff["percentile"], abs=0.1)
            )
            assert (last[1], float(last[2])) == (cutoff["priority_name"], shown)
            assert ("priority comes before yours" in reason) == (cutoff["priority"] - 1 < key[0])
            margin = (key[0] - cutoff["priority"] + 1) or round(key[1] - cutoff["value"], 12)
            assert margin >= 0 if ahead else margin <= 0
    lists = result.table("waitlists")
    assert list(zip(lists["school"], lists["applicant"], strict=True)) == [(s, who) for s, _, who in sorted(waiting)]
    assert lists["position"].tolist() == (lists.groupby("school").cumcount() + 1).tolist()


def test_an_explanation_names_no_applicant_and_tells_of_ties_and_missing_scores():
    names = ["Ada Obi", "Bo Chen", "Cy Diaz"]
    found = assign(wide("AAA", [7, 7, None], {"A": 1}, id=names)).table("explanations")
    assert not found["reason"].str.contains("|".join(names)).any()
    reasons = found.set_index("outcome")["reason"]
    assert reasons["refused"].endswith(
        "with 7 for 'score'. You were tied with that applicant, and a lottery settled the tie."
    )
    assert reasons["ineligible"].endswith("because no value of 'score' is on file for you.")


def test_the_audit_names_the_school_that_broke_the_rules_and_the_families_are_told_their_real_offer():
    admissions = wide(["A"] * 40 + ["B"] * 5, range(45, 0, -1), {"A": 30, "B": 2})
    real = [*"AAA", None, *"A" * 26, *[None] * 9, "A", *"BB", *[None] * 3]
    result = assign(with_real_offers(admissions, real))
    assert result.summary.startswith("The real offers depart from the stated rules at 1 of 2 schools: 'A'.")
    assert result.table("audit").iloc[:, -4:].to_numpy().tolist() == [[1, 1, 0, 0], [0, 0, 0, 0]]
    name, figure = next(iter(result.figures.items()))
    assert (name, figure.title) == ("audit", "The real offers depart from the stated rules at 1 of 2 schools")
    found = result.table("explanations")
    doubted = found[found["reason"].str.contains("review")]
    assert doubted[["applicant", "outcome"]].to_numpy().tolist() == [["4", "refused"], ["40", "offered"]]
    assert result.table("waitlists")["applicant"].iloc[0] == "4"


def test_a_tie_settled_otherwise_is_no_breach():
    result = assign(with_real_offers(wide("A" * 40, [5] * 40, {"A": 20}), ["A", None] * 20))
    assert "No school's real offers break the stated rules" in result.summary


def test_a_lotterys_cutoff_is_drawn_as_a_percentile():
    numbers = np.random.default_rng(0).integers(10**14, 10**15, 200)
    rule = {"column": "score", "higher_is_better": True, "lottery": True}
    result = assign(wide("A" * 200, numbers, {"A": 50}) | {"tie_breakers": [rule]})
    assert result.table("cutoffs")[["percentile", "cutoff"]].iloc[0].tolist() == [25, np.sort(numbers)[-50]]
    assert [point["cutoff"] for point in result.figures["cutoffs"].spec["data"]["values"]] == [25]
    assert f"lottery number {numbers[0]} " in result.table("explanations")["reason"][0]


@settings(max_examples=10)
@given(RULES)
def test_gains_and_segregation_are_those_counted_from_the_offers(rules):
    town = city(**rules)
    result = town.run(reforms=[{"name": "new", "priority_order": [], "closed": ["C1"], "by": "poor"}])
    offers = result.table("offers").fillna({"reform": "today", "rank": 99}).astype({"rank": int})
    before = offers.query("reform == 'today'")["rank"].to_numpy()
    gains, indices = (
        result.table(n).fillna({"reform": "today"}).set_index(["reform", "group"])
        for n in ("reform_summary", "segregation")
    )
    poor = town.people["poor"].to_numpy()
    for reform, own in offers.groupby("reform"):
        after = own["rank"].to_numpy()
        marks = [after > 0, after < 99, after == 1, after < before, after > before, (after == 99) & (before < 99)]
        assert gains.loc[(reform, "poor=true"), :"lost_offer"].tolist() == [(mark & poor).sum() for mark in marks]
        counts = pd.crosstab(own["school"].to_numpy(), poor)
        shares = counts / counts.sum()
        expected = [
            (shares[True] - shares[False]).abs().sum() / 2,
            (shares[True] * counts[True] / counts.sum(axis=1)).sum(),
        ]
        assert indices.loc[(reform, "poor=true"), ["dissimilarity", "isolation"]].tolist() == pytest.approx(expected)


def test_the_summary_of_a_reserve_that_stays_empty_leads_with_the_placements_lost():
    blocks = [{"name": "open", "share": 0.5}, {"name": "poor", "share": 0.5, "column": "poor", "values": [1]}]
    admissions = wide("A" * 200, range(200, 0, -1), {"A": 100}, poor=[1] * 10 + [0] * 170 + [1] * 20)
    result = assign(admissions, reforms=[{"name": "reserve", "seat_blocks": blocks, "unfilled": "keep"}])
    assert result.summary.startswith(
        "Under 'reserve', 20 of 200 applicants would get a better offer and 50 a worse one, of whom 50 would lose "
        "their offer; 30 fewer would be placed, and 30 fewer would get their first choice. Placements would rise "
        "most for 'poor=1' (by 20) and fall most for 'poor=0' (by 50)."
    )


def test_the_report_shows_a_lotterys_percentile_and_not_its_long_number():
    numbers = np.random.default_rng(0).integers(10**14, 10**15, 200)
    rule = {"column": "score", "higher_is_better": False, "lottery": True}
    result = assign(wide("A" * 200, numbers, {"A": 50}) | {"tie_breakers": [rule]})
    outputs = outputs_of("assignment", result.origin.spec, result, {})
    grid = table_grid(outputs.read_table("cutoffs"), find_withheld(outputs).tables["cutoffs"], {})
    headings = [column.heading for column in grid.columns]
    assert "Lottery percentile" in headings
    assert "Cutoff" not in headings
