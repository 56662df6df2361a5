"""Each applicant's chance of each offer: the one way in for a method that uses offers as instruments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from estimators.core.arrays import Bools, Floats
from estimators.core.method import Context
from estimators.core.result import Notice
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.scores import (
    AnyOfferScores,
    ChoiceCutoffs,
    LocalScores,
    any_offer_scores,
    find_choice_cutoffs,
    is_uncertain,
    local_scores,
)
from estimators.engines.admissions.windows import Windows, choose_windows, in_window

ScoreMethod = Literal["formula", "simulated"]


@dataclass(frozen=True)
class OfferRisk:
    """One outcome's windows and scores. `at_risk` marks the applicants for whom some sector offer is in doubt.

    `local.score` is each choice's chance of being the offer that the cutoffs imply, `Mechanism.qualification.offer`.
    `local` has the uniform kernel's windows and `any_offer` the edge kernel's. `tosses` is `any_offer` in the former,
    and is needed only where a list can rest on several draws. `cutoffs` is the same for every outcome. Take chances
    from `local` and `any_offer` alone, because those that `cutoffs` can compute are always the formula's.
    """

    variable: str
    cutoffs: ChoiceCutoffs
    windows: Windows
    local: LocalScores
    any_offer: AnyOfferScores
    tosses: AnyOfferScores | None
    at_risk: Bools


def assess_risk(
    mechanism: Mechanism,
    outcomes: Mapping[str, Floats],
    context: Context,
    warnings: list[Notice],
    *,
    sector: Bools | None = None,
    bandwidth: float | str = "ik",
    scores: ScoreMethod = "formula",
) -> list[OfferRisk]:
    """Choose each outcome's windows, and score each applicant's chances of an offer within them.

    outcomes: each outcome by name, in applicant order, with NaN for none. The result has an entry for each.
    warnings: the list to add to. Their kinds are in the catalogue `admissions.warnings.WARNINGS`.
    sector: marks the schools, in the order of `Intakes.names`, that count for `any_offer` and `at_risk`. None is all.
    bandwidth: half the width of every window in the tie-breaker's units, or `ik` to choose each one.
    scores: how the chances are to be found.
    """
    market, cutoffs, risks = mechanism.market, find_choice_cutoffs(mechanism), []
    in_sector = market.choices.school >= 0 if sector is None else sector[market.choices.school]
    running, rules = mechanism.qualification.running, market.tie_breakers
    for variable, outcome in outcomes.items():
        windows = choose_windows(mechanism, outcome, bandwidth, context)
        near = in_window(mechanism, windows.uniform)
        local = local_scores(cutoffs, near)
        context.check()
        any_offer = any_offer_scores(cutoffs, in_window(mechanism, windows.edge), running, in_sector)
        at_risk = market.choices.first(is_uncertain(local.score) & in_sector) >= 0
        context.check()
        tosses = None if len(rules) == 1 and rules[0].shared else any_offer_scores(cutoffs, near, running, in_sector)
        risks.append(OfferRisk(variable, cutoffs, windows, local, any_offer, tosses, at_risk))
    return risks
