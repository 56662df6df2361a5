"""The tables of `school-effects`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.disclosure import BY_GROUP
from estimators.core.result import Table
from estimators.engines.admissions.market import pick
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.scores import global_scores
from estimators.engines.admissions.tables import cutoffs_frame, cutoffs_table, exceptions_table, over_all_markets
from estimators.methods.school_effects.data import SectorData
from estimators.methods.school_effects.diagnostics import OFFER_COUNTS, BalanceChecks
from estimators.methods.school_effects.estimate import ModelFit
from estimators.output.frames import typed_frame

_CHECK_LABELS = {"smallest_group": "In the smaller group", "std_difference": "In standard deviations"}
_CHECKS: dict[str, Any] = {"keys": ("outcome", "variable", "model", "market"), "counts": OFFER_COUNTS, "sums": ()}
_WINDOW_COUNTS = {
    "sharp_missed": "Missed the cutoff",
    "sharp_cleared": "Cleared it",
    "window_missed": "Missed, in the window",
    "window_cleared": "Cleared, in the window",
}


def build_tables(
    data: SectorData, risks: Sequence[OfferRisk], fits: Sequence[ModelFit], checks: BalanceChecks
) -> dict[str, Table]:
    """Build the result's tables."""
    mechanism = data.mechanism
    tables = {
        "cutoffs": cutoffs_table(cutoffs_frame(data.market, mechanism.cutoffs)),
        "bandwidths": Table(
            _by_outcome(risks, [risk.windows.frame for risk in risks]),
            "Windows",
            "Half the width of the window round each screened cutoff: for the models of school offers, and with the "
            "edge kernel for the others. The counts are of its sharp sample, in all and within the first window.",
            keys=("variable", "market", "school", "block", "no_window"),
            counts=tuple(_WINDOW_COUNTS),
            sums=(),
            labels=_WINDOW_COUNTS | {"no_window": "Why there is no window"},
        ),
        "balance": Table(
            checks.balance,
            "Balance",
            "The difference that a sector offer makes to traits fixed beforehand, in each outcome's windows. It "
            "should be near 0, except in the naive comparison of all applicants.",
            **_CHECKS,
            labels=_CHECK_LABELS,
        ),
        "attrition": Table(
            checks.attrition,
            "Attrition",
            "The share of applicants whose outcome is present, and the difference that a sector offer makes to it.",
            **_CHECKS,
            labels={"mean": "Share with the outcome", **_CHECK_LABELS},
        ),
        "first_stages": Table(
            _first_stages(fits),
            "First stage of each school's offer",
            "The effect of each school's offer on enrolment anywhere in the sector, in the model of school offers. "
            "It is empty where the controls leave that offer no variation of its own.",
            keys=("variable", "group", "school", "market"),
            counts=("offers",),
            sums=(BY_GROUP,),
        ),
        "scores": Table(
            _scores(data, risks),
            "Propensity scores",
            "For each school that an applicant ranks: the offer that the cutoffs imply, the most forgiving cutoff "
            "among preferred schools (MID), and the local and global chances of that offer.",
            row_level=True,
        ),
        "any_offer_scores": Table(
            _by_outcome(risks, [_any_offer_scores(data, risk) for risk in risks]),
            "Chances of any sector offer",
            "Whether the cutoffs imply a sector offer for each applicant, their qualifying cutoff, and its chance.",
            row_level=True,
        ),
    }
    if len(checks.lottery_balance):
        tables["lottery_balance"] = Table(
            checks.lottery_balance,
            "Balance of the lottery numbers",
            "The difference in traits fixed beforehand between the best lottery number and the worst, along a line "
            "fitted to all who entered. It should be near 0.",
            keys=("tie_breaker", "variable", "market"),
            counts=("n",),
            sums=(),
            labels={"tie_breaker": "Lottery", "std_difference": _CHECK_LABELS["std_difference"]},
        )
    if data.market.real_offer is not None:
        tables["exceptions"] = exceptions_table(mechanism)
    return over_all_markets(tables)


def _by_outcome(risks: Sequence[OfferRisk], frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(frames, ignore_index=True)
    names = pd.Index([risk.variable for risk in risks], dtype="str")
    stacked.insert(0, "variable", names.repeat([len(frame) for frame in frames]))
    return stacked


def _first_stages(fits: Sequence[ModelFit]) -> pd.DataFrame:
    types = dict.fromkeys(("variable", "group", "school"), "str")
    types |= {"offers": "int64", "estimate": "float64", "std_error": "float64"}
    rows = ((fit.effect.variable, fit.effect.group, *stage) for fit in fits for stage in fit.first_stages)
    return typed_frame(rows, types)


def _scores(data: SectorData, risks: Sequence[OfferRisk]) -> pd.DataFrame:
    market, cutoffs = data.market, risks[0].cutoffs
    choices = market.choices
    # After a school that takes the applicant whatever their tie-breaker, no cutoff is informative.
    reached = cutoffs.product_before((cutoffs.marginal | ~cutoffs.clears).astype(float)) > 0
    mid = market.signs()[choices.intake] * pick(cutoffs.cutoff, cutoffs.mid, np.nan)
    common = pd.DataFrame(
        {
            "market": market.people.market.text(choices.applicant),
            "applicant": market.people.ids.text(choices.applicant),
            "school": market.school_text(choices.school),
            "offered": data.mechanism.qualification.offer[choices.applicant] == np.arange(len(choices)),
            "mid": np.where(reached, mid, np.nan),
        }
    )
    if risks[0].simulated:
        return _by_outcome(
            risks, [common.assign(mid=np.nan, score=risk.local.score, global_score=np.nan) for risk in risks]
        )
    pooled = global_scores(cutoffs)
    return _by_outcome(risks, [common.assign(score=risk.local.score, global_score=pooled) for risk in risks])


def _any_offer_scores(data: SectorData, risk: OfferRisk) -> pd.DataFrame:
    market = data.market
    qualifying = np.full(len(market.people), -1) if risk.simulated else _qualifying_choice(data, risk)
    cutoff = market.signs()[market.choices.intake] * risk.cutoffs.cutoff
    return pd.DataFrame(
        {
            "market": market.people.market.text(),
            "applicant": market.people.ids.text(),
            "offered": data.offered > 0,
            "qualifying_school": market.school_text(market.school_of(qualifying)),
            "qualifying_cutoff": pick(cutoff, qualifying, np.nan),
            "score": risk.any_offer.score,
        }
    )


def _qualifying_choice(data: SectorData, risk: OfferRisk) -> Ints:
    """The choice whose cutoff is the applicant's coin. Failing that, their most forgiving in the sector, if those
    all rest on one tie-breaker and no sector school takes them regardless."""
    choices, cutoffs = data.market.choices, risk.cutoffs
    owner, counted = choices.applicant, cutoffs.marginal & data.in_sector
    widest = np.full(len(data.enrolled), -np.inf)
    np.maximum.at(widest, owner[counted], cutoffs.cutoff[counted])
    forgiving = choices.first(counted & (cutoffs.cutoff == widest[owner]))
    elsewhere = np.where(cutoffs.marginal, cutoffs.draw != cutoffs.draw[forgiving[owner]], cutoffs.clears)
    forgiving[owner[elsewhere & data.in_sector]] = -1
    coin = choices.first(risk.any_offer.windows)
    return np.where(coin >= 0, coin, forgiving)
