"""A reform's findings, and the sentences that tell them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.result import Estimate, Notice
from estimators.engines.admissions.gains import tell_reform
from estimators.methods.latent_rd.summary import can_be_told
from estimators.methods.reform.data import AFFECTED
from estimators.methods.reform.estimate import ReassignmentEffects
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import state, tally

_MOST_TOLD = 2


def list_findings(
    effects: Sequence[ReassignmentEffects],
    estimates: Sequence[Estimate],
    outcomes: dict[str, Floats],
    offered: Bools,
    level: float,
) -> list[Finding]:
    """One for each group in which someone moves, against that group's mean outcome under today's rules.

    `outcomes` and `offered` run over the people of the model.
    """
    rows = {(row.model, row.variable, row.group): row for row in estimates}
    findings = []
    for each in effects:
        values = outcomes[each.outcome]
        for k in np.flatnonzero(each.movers + each.left_out).tolist():
            own = values[each.members[:, k]]
            mean = float(own.mean()) if len(own) else None
            yardstick = Yardstick.of(values[offered], values[~offered], comparison_mean=mean)
            findings.append(Finding.of(rows[each.reform, each.outcome, each.groups[k]], yardstick, level))
    return findings


def leading_findings(findings: Sequence[Finding]) -> list[Finding]:
    """Those who move and then everyone, under the first reforms that have an estimate, each for its first outcome."""
    told = [each for each in findings if can_be_told(each)]
    leading = []
    for reform in list(dict.fromkeys(each.model for each in told))[:_MOST_TOLD]:
        own = [each for each in told if each.model == reform]
        outcome = next((each for each in own if each.group == AFFECTED), own[0]).variable
        own = [each for each in own if each.variable == outcome]
        leading += [each for group in (AFFECTED, "all") for each in own if each.group == group] or own[:1]
    return leading


def summarize(
    gains: pd.DataFrame,
    findings: Sequence[Finding],
    leading: Sequence[Finding],
    warnings: Sequence[Notice],
) -> list[str]:
    """Say who gains and loses under each leading reform, what that does to them, and what it assumes."""
    sentences = []
    for position, name in enumerate(gains["reform"].dropna().unique()):
        own = [finding for finding in leading if finding.model == name]
        if own or position < _MOST_TOLD:
            sentences.append(tell_reform(gains, name))
            sentences += [state(finding, _subject(finding)) for finding in own]
    sentences.append(tally([each for each in findings if can_be_told(each) and each not in leading]))
    if any(notice.code == "weak_overlap" for notice in warnings):
        sentences.append(
            "Many who move had almost no chance of their new offer before, so the model alone speaks for them."
        )
    sentences.append("This assumes the fitted model, and that neither applications nor the schools' effects respond.")
    return sentences


def _subject(finding: Finding) -> str:
    who = {AFFECTED: "Among those who move", "all": "Over all applicants"}.get(finding.group)
    return f"{who or f'In the group {finding.group!r}'}, its predicted effect on '{finding.variable}'"
