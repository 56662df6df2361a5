"""Each applicant's chance of each offer: the one way in for a method that uses offers as instruments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Notice
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.redraws import Redraws
from estimators.engines.admissions.scores import (
    AnyOfferScores,
    ChoiceCutoffs,
    LocalScores,
    any_offer_scores,
    find_choice_cutoffs,
    is_uncertain,
    local_scores,
)
from estimators.engines.admissions.warnings import SIMULATED_SCORES
from estimators.engines.admissions.windows import Windows, choose_windows, in_window, no_windows

ScoreMethod = Literal["formula", "simulated"]
# The real draw is one of them. That makes the shares exact chances given the draws, so more would add only precision.
SIMULATED_DRAWS = 500


@dataclass(frozen=True)
class OfferRisk:
    """One outcome's windows and scores. `at_risk` marks the applicants for whom some sector offer is in doubt.

    `local.score` is each choice's chance of being `mechanism.qualification.offer`, which is the instrument. Take that
    from this `mechanism`: where chances are `simulated`, it is the replay's, whatever the real offers were.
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
    mechanism: Mechanism
    simulated: bool = False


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
    warnings: the list to add to. Their kinds are in the catalogue `admissions.warnings.RISK_WARNINGS`.
    sector: marks the schools, in the order of `Intakes.names`, that count for `any_offer` and `at_risk`. None is all.
    bandwidth: half the width of every window in the tie-breaker's units, or `ik` to choose each one.
    scores: how the chances are to be found. Where the formula does not hold they are simulated whatever this says,
        with a warning, and if there is no lottery to simulate that is an `EstimationError`.
    """
    market = mechanism.market
    in_sector = market.choices.school >= 0 if sector is None else sector[market.choices.school]
    if (reason := why_no_formula(market)) or scores == "simulated":
        simulated = _simulate(mechanism, in_sector, reason or "'scores' is 'simulated'", context, warnings)
        return [replace(simulated, variable=variable) for variable in outcomes]
    cutoffs, risks = find_choice_cutoffs(mechanism), []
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
        risks.append(OfferRisk(variable, cutoffs, windows, local, any_offer, tosses, at_risk, mechanism))
    return risks


def why_no_formula(market: Market) -> str | None:
    """The formula takes each applicant's priorities as given, and their lottery numbers as uniform and their own."""
    if market.families is not None and (len(market.families.older) or (market.families.twins >= 0).any()):
        return "The formula for chances does not hold with siblings"
    if any(rule.tickets is not None and np.ptp(rule.tickets) > 0 for rule in market.tie_breakers):
        return "The formula for chances does not hold with weighted tickets"
    return None


def _simulate(
    mechanism: Mechanism, in_sector: Bools, reason: str, context: Context, warnings: list[Notice]
) -> OfferRisk:
    """Redraw the lotteries and hold all else fixed: scores, and the order of any ties between them."""
    stated, choices, offer = mechanism.stated, mechanism.market.choices, mechanism.replay.choice
    in_lottery = stated.by_lottery()[choices.intake]
    if not in_lottery.any():
        raise EstimationError(
            f"{reason}, and no school ranks by a lottery from which chances could be simulated. If a tie-breaker was "
            "drawn at random, set its 'lottery' to true. To compare applicants at cutoffs, use the formula: leave out "
            "'siblings', and state the priorities that siblings really had in 'applications.priority'.",
            code="no_lottery",
        )
    plan, offered = Redraws.of(stated, ties=False), np.bincount(offer[offer >= 0], minlength=len(choices))
    for number in range(1, SIMULATED_DRAWS):
        context.progress(number / SIMULATED_DRAWS, "simulating the chances of an offer")
        drawn = plan.draw(stated.seed, number)[0].choice
        offered[drawn[drawn >= 0]] += 1
    screens = (
        "" if in_lottery.all() else " Scores are held fixed, so the cutoffs of screened schools add no comparison."
    )
    warnings.append(SIMULATED_SCORES(reason=reason, draws=SIMULATED_DRAWS, screens=screens))
    replayed = mechanism.as_replayed
    replayed = replace(replayed, qualification=replace(replayed.qualification, offer=offer))
    nowhere, score = np.zeros(len(choices), dtype=bool), offered / SIMULATED_DRAWS
    any_offer = np.bincount(choices.applicant, offered * in_sector, len(stated.people)) / SIMULATED_DRAWS
    return OfferRisk(
        variable="",
        cutoffs=find_choice_cutoffs(replayed),
        windows=no_windows(replayed),
        local=LocalScores(score, nowhere, nowhere),
        any_offer=AnyOfferScores(any_offer, nowhere, np.zeros(len(choices))),
        tosses=None,
        at_risk=choices.first(is_uncertain(score) & in_sector) >= 0,
        mechanism=replayed,
        simulated=True,
    )
