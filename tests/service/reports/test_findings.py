"""The top of the report: the findings, and warnings by their severity."""

from dataclasses import replace

import pytest

from estimators.core.result import Notice
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding, findings_table
from estimators.output.wording import state, tally
from tests.service.reports.made_up import chart, effect, report, rows, section, text


def with_findings(estimates, **changes):
    findings = [Finding.of(row, Yardstick(), 0.95, **changes) for row in estimates]
    return report(estimates=estimates, tables={"findings": findings_table(findings)})


def test_the_table_under_the_summary_shows_the_findings_own_interval():
    page = with_findings([effect()], ci_low=-0.15, ci_high=0.65, p_value=0.22)
    assert rows(section(page, "finding")) == [["0.250", "−0.150 to 0.650", "0.220", "Unclear", "500"]]
    assert "0.054 to 0.446" in text(section(page, "estimates"))


def test_a_finding_is_withheld_with_its_estimate_and_its_complement():
    sizes = {"all": 500, "race=a": 400, "race=b": 96, "race=c": 4}
    shown = rows(section(with_findings([effect(group=group, n=n) for group, n in sizes.items()]), "finding"))
    assert [row[-2:] for row in shown] == [["Higher", "500"], ["Higher", "400"], ["•", "•"], ["•", "< 10"]]


@pytest.mark.parametrize(("scale", "side"), [(1, "two-sided"), (1000, "two-sided"), (-1, "greater")])
def test_the_summary_neither_states_nor_counts_the_verdict_of_a_withheld_finding(scale, side):
    sizes = {"all": (500, 0.0), "race=a": (400, 0.01), "race=b": (96, 0.777), "race=c": (4, 0.02)}
    estimates = [effect(estimate=scale * size, group=group, n=n) for group, (n, size) in sizes.items()]
    findings = [Finding.of(row, Yardstick(), 0.95) for row in estimates]
    findings[2] = replace(findings[2], side=side, **{"ci_high": None} if side == "greater" else {})
    everyone = state(findings[0], "The effect")
    summary = f"{everyone} {state(findings[2], 'For b it')} {tally(findings[1:3])} That is all."
    page = report(summary=summary, estimates=estimates, tables={"findings": findings_table(findings)})
    assert f'"summary">{everyone} One finding is withheld here. That is all.<' in page


def test_findings_past_the_top_table_have_a_table_of_their_own():
    page = with_findings([effect(variable=f"y{k}") for k in range(30)])
    assert len(rows(section(page, "finding"))) < 30
    assert len(rows(section(page, "details"))) == 30


def test_serious_warnings_all_stand_at_the_top_and_notes_do_not():
    grave = [Notice("a", f"Grave {k}.", "picture", "serious", "a doubt") for k in range(8)]
    others = [
        Notice("b", "Look closer."),
        Notice("c", "Bookkeeping.", None, "note"),
        Notice("d", "On the picture.", "picture", "note"),
    ]
    page = report(estimates=[effect()], figures={"picture": chart()}, warnings=[*others, *grave])
    unfolded = text(section(page, "finding").split("<details")[0])
    assert all(f"Serious. Grave {k}." in unfolded for k in range(8))
    assert "Caution. Look closer." in text(section(page, "finding"))
    assert "Bookkeeping" not in section(page, "finding")
    assert "Before relying on this" not in page
    assert "Bookkeeping." in section(page, "notes")
    assert "Note. On the picture." in text(section(page, "figures"))


def test_a_warning_stored_without_a_severity_reads_as_a_caution():
    assert "Caution. Old." in text(section(report(warnings=[Notice("a", "Old.", severity=None)]), "finding"))
