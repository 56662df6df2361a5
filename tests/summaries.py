"""Reads a summary as a reader would, and holds it against the result's findings and warnings."""

import math
import re

import pandas as pd

from estimators.core.result import SMALLEST_GROUP

FIGURE = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
STATED = re.compile(
    rf"(?:is (?P<estimate>{FIGURE})|lies between (?P<bound_low>{FIGURE}) and (?P<bound_high>{FIGURE}))"
    r"(?P<points> percentage points)?"
    rf"(?: \((?:one-sided )?[\d.]+% interval (?:(?P<ci_low>{FIGURE}) to (?P<ci_high>{FIGURE})"
    rf"|(?P<only_low>{FIGURE}) or more|(?P<only_high>{FIGURE}) or less)\))?"
    r"(?:, a statistically significant (?P<change>rise|fall)"
    r"|(?:; the interval includes zero|, but no interval limits it), so its direction is unclear)\."
)
VERDICTS = {"rise": "higher", "fall": "lower", None: "unclear"}
NUMBERS = ("estimate", "ci_low", "ci_high", "bound_low", "bound_high")


def check_summary(result):
    findings = result.table("findings")
    for row in findings.itertuples():
        check_finding(row)
    assert not findings.duplicated(["variable", "term", "model", "school", "group"]).any()

    stated = list(STATED.finditer(result.summary))
    large = findings[~(findings[["n", "smallest_group"]].fillna(SMALLEST_GROUP) < SMALLEST_GROUP).any(axis=1)]
    assert stated or large[["estimate", "bound_low"]].isna().all(axis=None), result.summary
    for sentence in stated:
        assert any(says(sentence, row) for row in findings.itertuples()), sentence[0]
    rest = STATED.sub("", result.summary)
    assert not re.search(r"significant|% interval", rest), rest

    for warning in result.warnings:
        assert (warning.severity == "serious") == bool(warning.doubt), warning
        assert not warning.doubt or warning.doubt in result.summary, warning


def check_finding(row):
    assert row.verdict == ("higher" if row.ci_low > 0 else "lower" if row.ci_high < 0 else "unclear"), row
    assert not row.ci_low > row.ci_high, row
    sign = {"higher": 1, "lower": -1, "unclear": 0}[row.verdict]
    assert not sign * row.estimate < 0, row
    assert not row.effect_size * row.estimate < 0, row
    if pd.notna(row.p_value) and not math.isclose(row.p_value, 1 - row.level, rel_tol=0.02):
        assert (row.p_value < 1 - row.level) == (row.verdict != "unclear"), row


def says(sentence, row):
    said = sentence.groupdict()
    said |= {"ci_low": said["ci_low"] or said["only_low"], "ci_high": said["ci_high"] or said["only_high"]}
    unit = 100 if said["points"] else 1
    for name in NUMBERS:
        value = getattr(row, name)
        if said[name] is None:
            if pd.notna(value) and name in ("estimate", "ci_low", "ci_high"):
                return False
        elif not math.isclose(float(said[name].replace(",", "")), unit * value, rel_tol=0.0051):
            return False
    return row.verdict == VERDICTS[said["change"]]
