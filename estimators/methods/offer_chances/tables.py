"""The tables of chances, of the cutoffs' ranges, and of each set of rules on average."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.phrasing import level_name
from estimators.core.result import Table
from estimators.core.state import State
from estimators.data.labels import text_of
from estimators.engines.admissions.gains import MEASURES, gains_frame, gains_tables
from estimators.engines.admissions.tables import over_all_markets, priority_text
from estimators.methods.offer_chances.data import rules_arrays
from estimators.methods.offer_chances.estimate import DrawnRules
from estimators.methods.offer_chances.spec import OfferChancesSpec

_POINTS = {"strict": "Strict end", "median": "Median", "loose": "Loose end"}


def mean_gains(spec: OfferChancesSpec, state: State, drawn: Sequence[DrawnRules]) -> pd.DataFrame:
    """Each group's measures as means with their standard deviations, over the draws in which they are defined."""
    draws = [pd.DataFrame(each.scores.reshape(spec.draws, -1)) for each in drawn]
    shape = (len(drawn), -1, len(MEASURES))
    means = np.array([each.mean() for each in draws]).reshape(shape)
    frame = gains_frame([reform.name for reform in spec.reforms], state.values["groups"], means)
    spreads = np.array([each.std() for each in draws]).reshape(-1, len(MEASURES))
    return frame.assign(**{f"{name}_sd": spreads[:, k] for k, name in enumerate(MEASURES) if name != "applicants"})


def chance_of_none(state: State, drawn: DrawnRules) -> Floats:
    """Each applicant's chance of no offer."""
    offers, draws = np.diff(np.append(0, np.cumsum(drawn.offered))[state.arrays["starts"]]), len(drawn.scores)
    return (draws - offers) / draws


def make_tables(
    spec: OfferChancesSpec, state: State, drawn: Sequence[DrawnRules], gains: pd.DataFrame
) -> dict[str, Table]:
    """Build the result's tables, by name."""
    ranges = [_cutoff_ranges(state, position, each, spec.level) for position, each in enumerate(drawn)]
    labels = {"share_filled": "Share of draws in which it fills", "offers": "Offers, on average"}
    for point, label in _POINTS.items():
        labels |= {f"{point}_cutoff": label, f"{point}_priority": "in priority", f"{point}_priority_name": "named"}
    return over_all_markets(gains_tables(gains)) | {
        "cutoff_ranges": Table(
            _stacked(spec, ranges),
            "The range of each cutoff",
            f"The priority and tie-breaker of a block's last seat: the median, and the ends that hold "
            f"{level_name(spec.level)} of draws. A lottery's cutoff is a percentile: the chance in 100 that one ticket "
            "reaches it. An end is empty if seats are left there, or if nobody can enter.",
            counts=("offers",),
            labels=labels,
            keys=("reform", "market", "school", "block", "tie_breaker"),
            sums=(),
            not_people=("seats", *(f"{point}_priority" for point in _POINTS)),
        ),
        "chances": Table(
            _stacked(spec, _chances(state, drawn)),
            "Each applicant's chances",
            "The share of draws in which each applicant is offered each school on their list. An empty school is no "
            "offer.",
            row_level=True,
        ),
    }


def _stacked(spec: OfferChancesSpec, frames: list[pd.DataFrame]) -> pd.DataFrame:
    names = pd.Index([None, *(reform.name for reform in spec.reforms)], dtype="str")
    frame = pd.concat(frames, ignore_index=True)
    frame.insert(0, "reform", names.repeat([len(each) for each in frames]))
    return frame


def _chances(state: State, drawn: Sequence[DrawnRules]) -> list[pd.DataFrame]:
    """Each applicant's choices in order, and then a row for no offer."""
    starts, people = state.arrays["starts"], state.tables["people"]
    ends, owner = starts[1:], np.repeat(np.arange(len(people)), np.diff(starts) + 1)
    school = np.insert(state.arrays["school"], ends, -1)
    common = people.take(owner).reset_index(drop=True)
    common["school"] = text_of(school, pd.Index(state.values["schools"], dtype="str"))
    common["rank"] = pd.arrays.IntegerArray(np.insert(state.arrays["rank"], ends, 0), school < 0)
    chances = (np.insert(each.offered / len(each.scores), ends, chance_of_none(state, each)) for each in drawn)
    return [common.assign(chance=chance) for chance in chances]


def _cutoff_ranges(state: State, position: int, drawn: DrawnRules, level: float) -> pd.DataFrame:
    """The draws are put in order by priority and then by tie-breaker, so each point is some draw's own cutoff."""
    own, names = rules_arrays(state, position), state.values[f"{position}.priority_names"]
    draws, columns = len(drawn.scores), np.arange(drawn.level.shape[1])
    frame = state.tables[f"{position}.cutoffs"].assign(
        offers=drawn.held / draws, share_filled=np.isfinite(drawn.level).mean(axis=0)
    )
    order = np.lexsort((drawn.value, drawn.level), axis=0)
    for point, share in zip(_POINTS, ((1 - level) / 2, 0.5, (1 + level) / 2), strict=True):
        row = order[round(share * (draws - 1))]
        levels = np.nan_to_num(drawn.level[row, columns], posinf=0).astype(np.int64)
        priority = np.append(np.nan, own["priorities"])[levels]
        frame[f"{point}_priority"] = priority
        if names:
            frame[f"{point}_priority_name"] = priority_text(priority, names)
        frame[f"{point}_cutoff"] = drawn.value[row, columns] * np.where(own["lottery"], 100, own["sign"])
    return frame[(frame["seats"] > 0) | (drawn.held > 0)]
