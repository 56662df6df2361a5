"""The draws in a few plain sentences, and the counts behind them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.core.phrasing import count_of, level_name, number, percent
from estimators.core.state import State
from estimators.engines.admissions.gains import MEASURES, tell_gains
from estimators.methods.offer_chances.estimate import DrawnRules
from estimators.methods.offer_chances.spec import OfferChancesSpec
from estimators.methods.offer_chances.tables import chance_of_none


def diagnostics(state: State, today: DrawnRules) -> dict[str, Any]:
    """Count the applicants whose offer under today's rules varies between draws, and those who never have one."""
    draws, none = len(today.scores), chance_of_none(state, today)
    means = dict(zip(MEASURES, today.scores[:, 0].mean(axis=0).tolist(), strict=True))
    return {
        "applicants": len(none),
        "draws": draws,
        "mean_offers": means["placed"],
        "mean_first_choice_offers": means["first_choice"],
        "applicants_at_risk": int(len(none) - (today.offered == draws).sum() - (none == 1).sum()),
        "never_placed": int((none == 1).sum()),
    }


def summarize(spec: OfferChancesSpec, today: DrawnRules, found: dict[str, Any], gains: pd.DataFrame) -> Iterator[str]:
    """Say who gains under each reform, who is placed today, and for whom luck decides. `found` is the diagnostics."""
    yield from tell_gains(gains)
    applicants, placed, at_risk = found["applicants"], found["mean_offers"], found["applicants_at_risk"]
    tails = [(1 - spec.level) / 2, (1 + spec.level) / 2]
    low, high = np.quantile(today.scores[:, 0, MEASURES.index("placed")], tails, method="nearest").astype(int)
    spread = f", from {low:,} to {high:,} in {level_name(spec.level)} of draws" if low < high else ""
    yield (
        f"Over {count_of(spec.draws, 'draw')}, today's rules place on average {round(placed):,} of "
        f"{count_of(applicants, 'applicant')} ({percent(placed / applicants)}){spread}, and give "
        f"{round(found['mean_first_choice_offers']):,} their first choice."
    )
    yield (
        f"The offer varies between draws for {count_of(at_risk, 'applicant')} ({percent(at_risk / applicants)}), and "
        f"{count_of(found['never_placed'], 'is', 'are')} placed in no draw."
    )
    # The error of a share is largest at a half.
    margin = number(min(100, 100 * ndtri(tails[1]) * 0.5 / math.sqrt(spec.draws)), 2)
    yield f"With this number of draws, a chance has a margin of error of up to {margin} percentage points."
    if spec.reforms:
        yield "The reforms meet the same draws, and take lists and scores to stay as they are."
