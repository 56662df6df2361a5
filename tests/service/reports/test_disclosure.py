"""What a reader of the report can and cannot learn about fewer than ten people."""

import re
from base64 import b64decode
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import estimators
from estimators.core.phrasing import numbered_rows
from estimators.core.result import Notice, Table
from estimators.methods.lottery.simulate import simulate_lotteries
from estimators.methods.rd.simulate import simulate_applicants
from estimators.registry import find_method
from service.outputs import outputs_of
from service.reports import page
from tests.service.reports.made_up import chart, effect, report, rows, section, text


@pytest.fixture
def drawn(monkeypatch):
    """The records of every figure that the page asks to have drawn."""
    records = []

    def collect(node):
        if isinstance(node, dict):
            records.extend(node.get("data", {}).get("values", ()))
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            collect(child)

    monkeypatch.setattr(page, "_picture", lambda figure: collect(figure.spec))
    return records


def real_report(name, **request):
    result = estimators.run(name, **request)
    return result, page.render_report(outputs_of(name, result.origin.spec, result, {}), find_method(name), {})


def table(markup, name):
    return rows(re.search(rf'<details id="table-{name}".*?</details>', markup, re.S)[0])


def shown_counts(columns, counts=("n",)):
    markup = report(tables={"t": Table(pd.DataFrame(columns), "T", counts=counts)})
    return [row[-1] for row in table(markup, "t")]


def test_no_row_of_a_row_level_table_is_in_the_page():
    markup = report(tables={"offers": Table(pd.DataFrame({"id": ["pupil-4711"]}), "Offers", row_level=True)})
    assert "4711" not in markup
    assert "offers" in section(markup, "details")


def test_a_row_that_counts_fewer_than_ten_keeps_only_its_labels():
    frame = pd.DataFrame(
        {
            "year": [2018, 2019, 2020],
            "all": [30, 1400, 12],
            "left": [3, 10, 0],
            "mean": [0.5, 0.25, 0.75],
            "kind": list("abc"),
        }
    )
    markup = report(tables={"cells": Table(frame, "Cells", counts=("all", "left"))})
    assert rows(section(markup, "details")) == [
        ["2018", "•", "< 10", "•", "a"],
        ["2019", "1,400", "10", "0.25", "b"],
        ["2020", "12", "0", "0.75", "c"],
    ]


def test_an_estimate_from_many_people_that_describes_a_few_is_withheld():
    markup = report(estimates=[effect(estimate=0.777, n=500, smallest_group=3)])
    assert rows(section(markup, "finding")) == [["•"] * 5]


@pytest.mark.parametrize(
    ("total", "sizes", "shown"),
    [
        (110, [10, 100], ["110", "10", "100"]),
        (169, [9, 100, 60], ["169", "< 10", "100", "•"]),
        (165, [2, 3, 100, 60], ["165", "< 10", "< 10", "100", "•"]),
        (171, [5, 6, 100, 60], ["171", "< 10", "< 10", "100", "60"]),
        (164, [4, 0, 100, 60], ["164", "< 10", "0", "100", "•"]),
    ],
)
def test_what_a_total_leaves_after_the_groups_shown_is_nobody_or_ten_people_in_two_groups(total, sizes, shown):
    groups = [effect(group=f"tier={k}", estimate=0.777, n=size) for k, size in enumerate(sizes)]
    finding = rows(section(report(estimates=[effect(n=total), *groups]), "finding"))
    assert [row[-1] for row in finding] == shown
    assert [row[1] == "•" for row in finding] == [not count.isdigit() for count in shown]


@pytest.mark.parametrize(("warnings", "last"), [([], "60"), ([Notice("missing_group", "Empty in 36 rows.")], "•")])
def test_groups_that_fall_short_of_the_total_need_a_complement_only_if_the_rest_is_counted(warnings, last):
    sizes = {"all": 200, "tier=1": 4, "tier=2": 100, "tier=3": 60}
    estimates = [effect(group=group, n=size) for group, size in sizes.items()]
    estimates.append(effect("first_stage", group="tier=1", n=30))
    finding = rows(section(report(estimates=estimates, warnings=warnings), "finding"))
    assert [row[-1] for row in finding] == ["200", "< 10", "100", last]


@pytest.mark.parametrize(
    "labels",
    [
        {"category": list("abc")},
        {"lottery": list("abc")},
        {"tier": [1, 2, 3]},
        {"group": ["below", "above", "between"]},
        {"cell": ["won_left", "won_attended", "won_declined"]},
        {"school": [None, "North", "South"], "assignment": ["no offer", "offer", "offer"]},
    ],
    ids=" ".join,
)
def test_each_way_of_dividing_people_gets_its_complement(labels):
    assert shown_counts(labels | {"n": [3, 80, 40]}) == ["< 10", "80", "•"]


def test_rows_about_the_same_people_need_no_complement():
    assert shown_counts({"variable": list("abc"), "n": [3, 80, 40]}) == ["< 10", "80", "40"]


# Two withheld squares, and one small cell between them: each row and column hides two cells, yet it can be solved for.
BRIDGED = [[5, 6, 3, 40], [6, 5, 50, 60], [70, 80, 5, 6], [90, 30, 6, 5]]
# Nothing is left to withhold in the small cell's row, column or diagonal, and the corners still give it away.
CORNERED = [[40, 40, 90], [40, 2, 40], [90, 40, 40]]
RANDOM = np.random.default_rng(0).choice([2, 7, 15, 40, 90], (6, 5, 5), p=[0.1, 0.1, 0.2, 0.3, 0.3])


@pytest.mark.parametrize("counts", [np.array(BRIDGED), np.array(CORNERED), *RANDOM])
def test_no_small_move_can_be_solved_for_from_every_total_of_the_moves(counts):
    before, after = np.array(list(product(range(len(counts)), repeat=2))).T
    shown = shown_counts({"actual": before.astype(str), "counterfactual": after.astype(str), "n": counts.ravel()})
    totals = np.array([*(side == school for side in (before, after) for school in range(len(counts))), before != after])
    bounds = [(int(cell),) * 2 if cell.isdigit() else (1, 9) if cell == "< 10" else (10, None) for cell in shown]
    for cell in np.eye(counts.size)[counts.ravel() < 10]:
        least, most = (
            linprog(sign * cell, A_eq=totals, b_eq=totals @ counts.ravel(), bounds=bounds) for sign in (1, -1)
        )
        assert -most.fun - least.fun > 0.99
    # Three schools leave so little freedom that one small cell can cost the whole table.
    assert len(counts) == 3 or sum(map(str.isdigit, shown)) >= counts.size / 3


def test_a_rare_category_is_not_named():
    frame = pd.DataFrame({"category": ["age 97", "age 30", "age 31"], "n": [1, 80, 40]})
    assert "age 97" not in report(tables={"t": Table(frame, "T", counts=("n",))})


def test_a_warning_counts_its_rows_and_does_not_number_them():
    message = f"Low in {numbered_rows(1, [4711])}, high in {numbered_rows(2000, range(4711, 4720))} (see above)."
    assert "Low in 1 row, high in 2,000 rows (see above)." in report(warnings=[Notice("code", message)])


def test_a_sentence_that_quotes_a_withheld_estimate_loses_its_numbers():
    estimates = [effect(variable="a"), effect(variable="b", estimate=-0.777, smallest_group=3)]
    said = "It is 0.250 for a. It is -77.7 points for b (p = 0.02)."
    markup = report(summary=said, estimates=estimates, warnings=[Notice("code", said)])
    assert section(markup, "finding").count("It is 0.250 for a. It is • points for b (p = •).") == 2


def test_a_figure_does_not_spell_out_its_records():
    markup = report(figures={"f": chart()})
    assert b"aria-label" not in b64decode(re.search(r'base64,(.*?)"', markup)[1])


def test_a_study_of_six_pairs_shows_no_number_of_theirs(drawn):
    pairs = pd.DataFrame({"pair": np.arange(12) // 2, "treated": [1, 0] * 6, "score": np.arange(12.0)[::-1] ** 2})
    _, markup = real_report("matched-pairs", dataset=pairs, pair="pair", treatment="treated", outcomes=["score"])
    assert {row[-1] for row in table(markup, "sensitivity")} == {"•"}
    assert not re.search(r"\d\.\d", text(section(markup, "finding")))
    assert drawn == []


def test_a_small_group_and_one_complement_are_gone_from_every_table_and_figure(drawn):
    applicants = simulate_applicants(1500).assign(home=np.repeat(["a", "b", "c"], [4, 496, 1000]))
    request = {"running": "exam_score", "cutoff": 650, "outcomes": ["act_math"], "by": "home", "bandwidth": 40}
    result, markup = real_report("rd", dataset=applicants, **request)
    assert result.find("effect", "home=b").estimate is not None
    with_numbers = {cell for row in rows(markup) if re.search(r"\d\.\d", str(row)) for cell in row}
    assert with_numbers & {"home = a", "home = b", "home = c"} == {"home = c"}
    assert {record.get("label") for record in drawn} & {"home=a", "home=b", "home=c"} == {"home=c"}


def test_three_winners_who_left_are_not_what_the_other_cells_and_shares_leave(drawn):
    applicants = simulate_lotteries(1500)
    left = applicants.index[(applicants["won"] == 1) & (applicants["stayed"] == 0)]
    request = {"won": "won", "stayed": "stayed", "attended": "attended", "covariates": ["poverty"]}
    result, markup = real_report("lottery", dataset=applicants.drop(left[3:]), **request)
    for name in ("cells", "cell_means"):
        assert ["•" in row for row in table(markup, name)][:3] == [False, True, True]
    for term in ("share_leave", "share_stay_decline"):
        share = 100 * result.find(term).estimate
        assert f"{share:.1f}%" not in section(markup, "finding")
        assert pytest.approx(share) not in [record.get("estimate") for record in drawn]
    assert pytest.approx(100 * result.find("share_stay_attend").estimate) in [r.get("estimate") for r in drawn]


def test_a_reforms_figures_do_not_give_the_complements_of_its_tables(drawn):
    score = np.arange(400)
    group = np.select([score >= 397, score % 4 == 0], ["few", "some"], "most")
    admissions = {
        "applicants": {
            "dataset": pd.DataFrame({"id": score, "score": score, "kind": group, "first": "North", "second": "South"}),
            "id": "id",
            "choices": ["first", "second"],
        },
        "schools": {"dataset": pd.DataFrame({"id": ["North", "South"], "seats": 100}), "id": "id", "capacity": "seats"},
        "tie_breakers": [{"column": "score", "higher_is_better": True}],
    }
    reform = {"name": "more", "capacities": {"North": 104, "South": 150}, "by": "kind"}
    result, markup = real_report("assignment", admissions=admissions, reforms=[reform])
    assert 54 in result.table("transitions")["applicants"].tolist()
    assert "54" not in [row[-1] for row in table(markup, "transitions")]
    assert [record for record in drawn if "move" in record] == [{"move": "no offer → South", "applicants": 50}]
    assert {record["group"] for record in drawn if "share" in record} == {"kind=most"}
