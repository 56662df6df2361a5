import html
import json
import re
from dataclasses import replace

import pandas as pd
import pytest

from estimators.core.result import Estimate, Figure, Notice, RobustSet, Table
from estimators.core.sample import SampleStep
from service.reports import page
from tests.service.reports.made_up import chart, effect, report, rows, section, text


def test_the_finding_comes_first_with_the_headline_terms_only():
    markup = report(estimates=[effect("first_stage", 0.8), effect()], figures={"a": chart()})
    assert re.findall(r'<section id="(\w+)"', markup)[0] == "finding"
    assert "Scores rose." in section(markup, "finding")
    assert rows(section(markup, "finding")) == [["0.250", "0.054 to 0.446", "0.012", "500"]]
    assert "Effect of an offer on attending" in section(markup, "estimates")


@pytest.mark.parametrize(
    ("about", "place"),
    [
        (None, "finding"),
        ("effect", "finding"),
        ("people", "finding"),
        ("empty", "finding"),
        ("something unknown", "finding"),
        ("first_stage", "estimates"),
        ("plot", "figures"),
        ("balance", "details"),
        ("fit", "details"),
    ],
)
def test_a_warning_stands_beside_what_it_qualifies_or_else_beside_the_finding(about, place):
    frame = pd.DataFrame({"x": [1.5]})
    markup = report(
        estimates=[effect(), effect("first_stage")],
        figures={"plot": chart()} if about == "plot" else {},
        tables={
            "balance": Table(frame, "B", keys=()),
            "people": Table(frame, "P", row_level=True),
            "empty": Table(frame[:0], "E", keys=()),
        },
        diagnostics={"fit": 0.5},
        warnings=[Notice("code", "Take care.", about)],
    )
    assert "Take care." in section(markup, place)
    assert ('<a href="#' in section(markup, "finding")) == (place != "finding")


def test_an_unbounded_robust_set_is_shown_with_the_finding():
    weak = effect(first_stage_f=1.2, robust_set=RobustSet("anderson_rubin", ((None, -2.0), (3.0, None))))
    assert (
        "−2.000 or less; 3.000 or more" in rows(section(report(estimates=[weak, effect("first_stage")]), "finding"))[0]
    )


def test_an_interval_at_another_level_says_so():
    bounds = Estimate(term="effect", variable="c", estimate=33, ci_low=0, ci_high=69, level=0.9)
    finding = section(report(estimates=[effect(variable="a"), effect(variable="b"), bounds]), "finding")
    assert "95% interval" in text(finding)
    assert rows(finding)[2][2] == "0 to 69 (90%)"


def test_each_step_counts_who_it_left_out_from_its_own_starting_point():
    steps = [("rows read", 100), ("score present", 90), ("present", 80, "a"), ("near", 50, "a"), ("present", 85, "b")]
    markup = section(report(sample=[SampleStep(*step) for step in steps]), "sample")
    assert [row[1:] for row in rows(markup)] == [["–", "100"], ["10", "90"], ["10", "80"], ["30", "50"], ["5", "85"]]


def test_a_long_result_is_cut_with_everyone_first_and_says_what_is_not_shown(monkeypatch):
    monkeypatch.setattr(page, "MOST_FIGURES", 1)
    markup = report(
        estimates=[*(effect(group=f"school={number}") for number in range(699)), effect(estimate=0.123)],
        tables={"bins": Table(pd.DataFrame({"bin": range(700)}), "Bins", keys=("bin",))},
        figures={"first": chart("maths"), "second": chart("reading")},
        warnings=[Notice("code", "About the second.", "second")],
    )
    assert [row[0] for row in rows(section(markup, "finding"))] == ["0.123"]
    assert rows(section(markup, "estimates"))[0][:2] == ["All", "0.123"]
    assert text(markup).count("120 of 700 rows are shown") == 2
    assert markup.count("<img") == 1
    assert "Effect on reading" in markup
    assert "About the second." in section(markup, "finding")


def test_a_figure_that_cannot_be_drawn_does_not_cost_the_report():
    markup = report(figures={"bad": Figure("Bad", "", {"mark": "no such mark"}, ()), "good": chart()})
    assert "could not be drawn" in markup
    assert markup.count("<img") == 1


def test_the_request_shown_is_the_one_that_was_made():
    markup = report(label='Spring "2024" <draft>')
    assert json.loads(html.unescape(re.search("<pre>(.*)</pre>", markup, re.S)[1])) == {
        "label": 'Spring "2024" <draft>'
    }
    assert "ab" * 32 in section(markup, "reproduce")


@pytest.mark.parametrize(("overrides", "said"), [({}, "with no overrides"), (None, "were not recorded")])
def test_no_overrides_and_unknown_overrides_are_told_apart(overrides, said):
    assert said in section(report(overrides=overrides), "reproduce")


def test_the_file_and_the_report_are_enough_to_repeat_an_analysis(user):
    def shown(pattern):
        return json.loads(html.unescape(re.search(pattern, markup, re.S)[1]))

    file = b"pair,treated,y\n" + b"".join(b"%d,1,%d\n%d,0,0\n" % (k, y, k) for k, y in enumerate([1, 2, 6, -99]))
    dataset = user.upload(file, missing_values='["-99", "<1,5"]', header_row=1)
    job = user.submit("matched-pairs", {"dataset": dataset, "pair": "pair", "treatment": "treated", "outcomes": ["y"]})
    first, markup = user.result(job), user.http.get(f"/v1/jobs/{job}/report").text
    overrides = shown('<code class="overrides">(.*?)</code>')
    assert overrides == {"header_row": 1, "missing_values": ["-99", "<1,5"]}

    again = user.upload(file, **{name: json.dumps(value) for name, value in overrides.items()})
    second = user.result(user.submit("matched-pairs", shown("<pre>(.*)</pre>") | {"dataset": again}))
    assert second["estimates"] == first["estimates"]
    assert first["estimates"][0]["estimate"] == pytest.approx((1 + 2 + 6) / 3)


def test_a_users_text_is_never_markup():
    odd = '"><script>alert(1)</script>'
    markup = report(
        label=odd,
        file=f"{odd}\n.csv",
        overrides={"sheet": odd},
        summary=odd,
        estimates=[effect(variable=odd, group=f"{odd}={odd}", school=odd), effect("first_stage", model=odd)],
        diagnostics={odd: odd},
        sample=[SampleStep(odd, 20, odd)],
        warnings=[Notice("code", odd)],
        tables={"t": Table(pd.DataFrame({odd: [odd, "b"]}), odd, odd, keys=(odd,))},
        figures={"f": replace(chart(odd), caption=odd)},
    )
    assert "<script" not in markup
    assert markup.count("&#34;&gt;&lt;script&gt;") > 15


def test_a_share_keeps_its_decimals_in_a_column_with_larger_variables():
    frame = pd.DataFrame({"variable": ["act", "act", "act", "enrolled"], "mean": [20.123, 21.456, 22.789, 0.04321]})
    shown = rows(section(report(tables={"bins": Table(frame, "Bins", keys=("variable",))}), "details"))
    assert [row[1] for row in shown] == ["20.1", "21.5", "22.8", "0.0432"]


def test_an_intervals_ends_stand_in_one_cell_with_the_same_decimals():
    columns = {"robust_ci_low": [-0.01234, 0.1, None], "robust_ci_high": [1.2345, 0.2, None], "n": [50, 5, 20]}
    frame = pd.DataFrame({"variable": list("abc"), **columns})
    details = section(report(tables={"t": Table(frame, "T", counts=("n",), keys=("variable",), sums=())}), "details")
    assert rows(details) == [["a", "−0.01 to 1.23", "50"], ["b", "•", "< 10"], ["c", "–", "20"]]
    assert "Variable Robust interval N" in text(details)


def test_a_table_too_wide_for_a_page_goes_on_below_with_its_labels_and_loses_no_cell():
    frame = pd.DataFrame({"school": ["North"], **{f"measure_{number}": [number + 0.5] for number in range(30)}})
    panels = rows(section(report(tables={"wide": Table(frame, "Wide", keys=("school",))}), "details"))
    assert len(panels) > 1
    assert {panel[0] for panel in panels} == {"North"}
    assert [cell for panel in panels for cell in panel[1:]] == [f"{number}.5" for number in range(30)]


def test_a_crowded_headline_drops_whole_outcomes_and_never_some_of_an_outcomes_schools():
    estimates = [effect(variable=outcome, school=str(school)) for outcome in "abc" for school in range(9)]
    shown = rows(section(report(estimates=estimates), "finding"))
    assert [row[:2] for row in shown] == [[outcome, str(school)] for outcome in "ab" for school in range(9)]
