"""What a reader of the report can and cannot learn about fewer than ten people."""

import re
from base64 import b64decode
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import estimators
from estimators.core.disclosure import BY_GROUP, Sum, TableRows
from estimators.core.phrasing import numbered_rows
from estimators.core.result import Notice, Table
from estimators.methods.lottery.simulate import simulate_lotteries
from estimators.methods.rd.simulate import simulate_applicants
from estimators.output import charts
from estimators.registry import find_method
from service.outputs import outputs_of
from service.reports import grids, page
from tests.service.reports.made_up import chart, effect, report, rows, section, table, text


@pytest.fixture
def drawn(monkeypatch):
    """The records of every figure that the page asks to have drawn."""
    records = []

    def collect(spec):
        records.extend(record for _, data in charts.chart_data(spec) for record in data["values"])

    monkeypatch.setattr(page, "_picture", lambda figure: collect(figure.spec))
    return records


def real_report(name, **request):
    result = estimators.run(name, **request)
    return result, page.render_report(outputs_of(name, result.origin.spec, result, {}), find_method(name), {})


def shown_counts(columns, *sums, **declared):
    declared = {"keys": tuple(columns)[:-1], "counts": ("n",), "sums": sums} | declared
    return [row[-1] for row in table(report(tables={"t": Table(pd.DataFrame(columns), "T", **declared)}), "t")]


def pinned_down(counts, shown, totals):
    """The small counts that have one value in all tables of whole numbers with these totals and these marks."""
    ranges = [(int(cell),) * 2 if cell.isdigit() else (1, 9) if cell == "< 10" else (10, np.inf) for cell in shown]
    sums = LinearConstraint(totals, totals @ counts, totals @ counts)
    known = {"constraints": sums, "bounds": Bounds(*np.transpose(ranges)), "integrality": 1}
    small = np.flatnonzero((counts > 0) & (counts < 10))
    unit = np.eye(len(counts))
    return [k for k in small if all(abs(milp(way * unit[k], **known).x[k] - counts[k]) < 0.5 for way in (1, -1))]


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
    markup = report(tables={"cells": Table(frame, "Cells", counts=("all", "left"), keys=("year", "kind"), sums=())})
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


@pytest.mark.parametrize("name", ["tier", "cohort"])
@pytest.mark.parametrize(("adds_up", "last"), [(True, "•"), (False, "60")])
def test_a_complement_follows_from_the_declaration_and_not_from_a_columns_name(name, adds_up, last):
    sums = [Sum(name)] if adds_up else []
    assert shown_counts({name: [1, 2, 3], "n": [4, 200, 60]}, *sums) == ["< 10", "200", last]


def test_a_sum_can_keep_to_the_rows_whose_names_start_alike():
    columns = {"cell": ["in_a", "in_b", "in_c", "out_a", "out_b"], "n": [3, 80, 40, 20, 30]}
    assert shown_counts(columns, Sum("cell", starts="in_"), Sum("cell", starts="out_")) == [
        "< 10",
        "80",
        "•",
        "20",
        "30",
    ]


def test_the_row_of_a_total_is_no_part_of_its_sum():
    columns = {"kind": ["any", "a", "b"], "n": [83, 3, 80]}
    assert shown_counts(columns, Sum("kind", total={"kind": "any"})) == ["83", "< 10", "•"]


@pytest.mark.parametrize("silent_on", [{"sums": None}, {"counts": (), "sums": None}])
def test_undeclared_whole_numbers_count_people_and_undeclared_rows_add_up(silent_on):
    assert shown_counts({"cohort": list("abc"), "n": [4, 200, 60]}, **silent_on) == ["< 10", "200", "•"]


def test_whole_numbers_that_count_no_people_are_shown():
    assert shown_counts({"test": list("ab"), "df": [1, 2]}, counts=(), not_people=("df",)) == ["1", "2"]


def test_a_table_without_keys_is_named_and_not_shown():
    markup = report(tables={"silent": Table(pd.DataFrame({"mean": [0.4711]}), "Silent")})
    assert "<code>silent</code>" in markup
    assert "0.471" not in markup


@pytest.mark.parametrize(
    ("draws", "shown"),
    [
        (None, False),
        ((), True),
        ([TableRows("estimates", {"variable": "many"})], True),
        ([TableRows("estimates", {"variable": "few"})], False),
        ([TableRows("estimates", {"variable": "misspelt"})], False),
        ([TableRows("no such table")], False),
    ],
)
def test_a_figure_is_shown_only_if_all_that_it_declares_is(drawn, draws, shown):
    estimates = [effect(variable="many"), effect(variable="few", n=5)]
    markup = report(estimates=estimates, figures={"f": chart(draws=draws)})
    assert bool(drawn) == shown
    assert ("can be worked out: Effect on maths." in markup) != shown


@pytest.mark.parametrize("small", [[9, 9], [1] * 10, [1, 10]])
def test_small_counts_that_their_marks_alone_would_pin_down_get_a_complement(small):
    counts = [*small, 30, 50]
    assert shown_counts({"part": range(len(counts)), "n": counts}, Sum("part"))[-2:] == ["•", "50"]


# Two withheld squares, and one small cell between them: each row and column hides two cells, yet it can be solved for.
BRIDGED = [[5, 6, 3, 40], [6, 5, 50, 60], [70, 80, 5, 6], [90, 30, 6, 5]]
# Nothing is left to withhold in the small cell's row, column or diagonal, and the corners still give it away.
CORNERED = [[40, 40, 90], [40, 2, 40], [90, 40, 40]]
RANDOM = np.random.default_rng(0).choice([1, 2, 7, 9, 10, 15, 40, 90], (12, 5, 5), p=[0.05] * 5 + [0.15, 0.3, 0.3])


@pytest.mark.parametrize("counts", [np.array(BRIDGED), np.array(CORNERED), *RANDOM])
def test_no_small_move_can_be_solved_for_from_every_total_of_the_moves(counts):
    before, after = np.array(list(product(range(len(counts)), repeat=2))).T
    sums = Sum("before"), Sum("after"), Sum("before", "after", diagonal=("before", "after"))
    shown = shown_counts({"before": before, "after": after, "n": counts.ravel()}, *sums, cell_by_cell={"n": ()})
    totals = np.array([*(side == school for side in (before, after) for school in range(len(counts))), before != after])
    assert pinned_down(counts.ravel(), shown, totals.astype(int)) == []
    # Three schools leave so little freedom that one small cell can cost the whole table.
    assert len(counts) == 3 or sum(map(str.isdigit, shown)) >= counts.size / 3


def test_a_small_cell_costs_one_more_cell_of_its_own_school_and_column_and_the_caption_names_it(drawn):
    frame = pd.DataFrame(
        list(product(["North", "South"], ["all", "race=a", "race=b", "race=c"])), columns=["school", "group"]
    )
    frame["now"], frame["then"] = [100, 3, 37, 60, 100, 0, 70, 30], [100, 12, 28, 60, 100, 0, 70, 30]
    frame["now_share"] = frame["now"] / 100
    cells = {"now": ("now_share",), "then": ()}
    counts = Table(frame, "T", counts=tuple(cells), keys=("school", "group"), sums=(BY_GROUP,), cell_by_cell=cells)
    points = frame.loc[[2, 3, 6, 7], ["school", "group"]]
    points["draws"] = [TableRows("t", keys, "now") for keys in points.to_dict("records")]
    markup = report(tables={"t": counts}, figures={"f": charts.figure("F", "", {"data": charts.inline(points)})})
    shown = [row[2:] for row in table(markup, "t")]
    assert shown[:4] == [["100", "100", "1.00"], ["< 10", "12", "•"], ["•", "28", "•"], ["60", "60", "0.60"]]
    assert "•" not in str(shown[4:])
    assert [tuple(record.values()) for record in drawn] == [
        ("North", "race=c"),
        ("South", "race=b"),
        ("South", "race=c"),
    ]
    assert "points are also left out for race = b (North)." in markup


def test_a_rare_category_is_not_named():
    frame = pd.DataFrame({"category": ["age 97", "age 30", "age 31"], "n": [1, 80, 40]})
    assert "age 97" not in report(
        tables={"t": Table(frame, "T", counts=("n",), keys=("category",), private=("category",))}
    )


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
    # One decimal may be a key, such as the multiple of a bandwidth.
    with_numbers = {cell for row in rows(markup) if len(re.findall(r"\d\.\d", str(row))) > 1 for cell in row}
    assert with_numbers & {"home = a", "home = b", "home = c"} == {"home = c"}
    assert {record.get("label") for record in drawn} & {"home=a", "home=b", "home=c"} == {"home=c"}


def test_the_declarations_are_stored_with_a_result(user):
    applicants = simulate_applicants(1500).assign(home=np.repeat(list("abcd"), [4, 296, 500, 700]))
    request = {"running": "exam_score", "cutoff": 650, "outcomes": ["act_math"], "by": "home", "bandwidth": 40}
    job = user.submit("rd", request | {"dataset": user.upload(applicants)})
    user.result(job)
    markup = user.http.get(f"/v1/jobs/{job}/report").text
    assert {row[0]: "•" in row for row in table(markup, "density")}.items() >= {("home = b", True), ("home = d", False)}
    assert "points are also left out for home = b." in markup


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
    points = {(record["school"], record["group"]) for record in drawn if "share" in record}
    assert points == {("North", "kind=most"), ("South", "kind=most"), ("South", "kind=some")}


@pytest.mark.parametrize("seats", [250, 300], ids=["some have no offer", "all have an offer"])
def test_a_rare_group_in_a_large_district_costs_few_cells_and_none_can_be_solved_for(drawn, monkeypatch, seats):
    monkeypatch.setattr(grids, "MOST_ROWS", 2000)
    rng, schools = np.random.default_rng(0), [f"S{k:02}" for k in range(40)]
    choices = [f"choice_{k}" for k in range(40)]
    applicants = pd.DataFrame(rng.permuted(np.tile(schools, (12_000, 1)), axis=1), columns=choices)
    race = rng.choice(["Black", "Hispanic", "White", "Other"], 12_000, p=[0.3, 0.36, 0.339, 0.001])
    applicants = applicants.assign(id=np.arange(12_000), score=rng.normal(size=12_000), race=race)
    admissions = {
        "applicants": {"dataset": applicants, "id": "id", "choices": choices},
        "schools": {"dataset": pd.DataFrame({"id": schools, "seats": seats}), "id": "id", "capacity": "seats"},
        "tie_breakers": [{"column": "score", "higher_is_better": True}],
    }
    reform = {"name": "moved seats", "capacities": {"S00": seats + 50, "S01": seats - 50}, "by": "race"}
    result, markup = real_report("assignment", admissions=admissions, reforms=[reform])
    frame, shown = result.table("composition"), np.array(table(markup, "composition"))
    parts = (frame["group"] != "all").to_numpy()
    totals = [np.where(parts, 1, -1) * (frame["school"] == school) for school in schools]
    totals += [frame["group"] == group for group in frame["group"].unique()]
    for column, cells in (("actual", shown[:, -4]), ("counterfactual", shown[:, -2])):
        small = frame[column].between(1, 9).sum()
        assert 0 < small == (cells == "< 10").sum() <= (cells == "•").sum() <= small + 6
        assert pinned_down(frame[column].to_numpy(), cells, np.array(totals, dtype=int)) == []
    shares = [record for record in drawn if "share" in record]
    assert len({record["school"] for record in shares if record["group"] == "race=Black"}) >= 10
