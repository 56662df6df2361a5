"""Districts' lottery files, from the types and covariates of Engberg and others' Table 5."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.methods.lottery.simulate import EFFECT, TABLE_5_SHARES, UNTREATED_SCORES, simulate_lotteries

Shares = Mapping[str, float]


def applicants(
    rng: np.random.Generator,
    size: int = 2268,
    lotteries: int = 1,
    shares: Shares = TABLE_5_SHARES,
    win_rate: float = 0.65,
) -> pd.DataFrame:
    """With many lotteries, win rates run from 20% to 80%, and those who would leave crowd into the hardest."""
    rates, sorting = ((win_rate, win_rate), 0.0) if lotteries == 1 else ((0.2, 0.8), 0.3)
    seed = int(rng.integers(2**63))
    return simulate_lotteries(size, lotteries, shares=shares, win_rates=rates, sorting=sorting, seed=seed)


def at_risk_score_highest(
    rng: np.random.Generator, data: pd.DataFrame, shares: Shares = TABLE_5_SHARES, *, skewed: bool = False
) -> pd.DataFrame:
    """Every at-risk child outscores every `stay_attend` one, so the effect is exactly the lower bound.

    That is the hardest case for its interval: an effect between the bounds is covered almost always.
    """
    kept = shares["stay_attend"] / (shares["stay_attend"] + shares.get("at_risk", 0))
    kind, rank = data["type"].to_numpy(), rng.random(len(data))
    ability = ndtri(np.select([kind == "stay_attend", kind == "at_risk"], [kept * rank, 1 - (1 - kept) * rank], rank))
    score = (np.exp(ability) if skewed else ability) + EFFECT * data["attended"].to_numpy()
    return data.assign(score=np.where(data["stayed"].to_numpy() == 1, score, np.nan))


def with_siblings(rng: np.random.Generator, families: pd.DataFrame) -> pd.DataFrame:
    """One to three children a family, who share its draw and its decisions, and have scores near its own."""
    children = families.take(families.index.repeat(rng.integers(1, 4, len(families))))
    return children.assign(score=children["score"] + rng.normal(0, 0.3, len(children))).reset_index(names="family")


def in_neighbourhoods(rng: np.random.Generator, data: pd.DataFrame, count: int) -> pd.DataFrame:
    """Neighbourhoods of unequal size, which differ in scores and in the effect."""
    sizes = np.linspace(1, 5, count)
    home = rng.choice(count, len(data), p=sizes / sizes.sum())
    level, gain = rng.normal(0, 0.3, count), rng.normal(0, 0.2, count)
    return data.assign(home=home, score=data["score"] + level[home] + gain[home] * data["attended"])


def rigged(rng: np.random.Generator, data: pd.DataFrame, column: str, share: float) -> pd.DataFrame:
    """This share of the losers for whom the column is zero are recorded as winners, and act as winners do."""
    favoured = (data[column] == 0) & (rng.random(len(data)) < share)
    won = (data["won"] == 1) | favoured
    attended = won & data["type"].isin(["at_risk", "stay_attend"])
    return data.assign(won=won, attended=attended, stayed=attended | (data["stayed"] == 1))


def in_several_lotteries(rng: np.random.Generator, students: pd.DataFrame, *, one_number: bool) -> pd.DataFrame:
    """A row for each application. Each student enters one to three of twelve lotteries, whose seats are for 20% to
    60% of their entrants, and acts on winning any. `students` has each one's `type`."""
    size, kind = len(students), students["type"].to_numpy()
    entered = rng.random((size, 12)).argsort(axis=1).argsort(axis=1) < rng.integers(1, 4, size)[:, None]
    student, lottery = np.nonzero(entered)
    number = rng.random(size)[student] if one_number else rng.random(len(student))
    place = pd.Series(number).groupby(lottery).rank().to_numpy()
    won = place <= np.round(np.linspace(0.2, 0.6, 12) * entered.sum(axis=0))[lottery]
    won_any = np.bincount(student, won) > 0
    attended = won_any & np.isin(kind, ["at_risk", "stay_attend"])
    stayed = (kind != "leave") & (won_any | (kind != "at_risk"))
    untreated = pd.Series(kind).map(dict(zip(TABLE_5_SHARES, UNTREATED_SCORES, strict=True))) + rng.normal(size=size)
    people = students.drop(columns=["lottery", "won"]).assign(
        won_any=won_any, attended=attended, stayed=stayed, score=(untreated + EFFECT * attended).where(stayed)
    )
    return people.take(student).assign(lottery=1 + lottery, won=won).reset_index(names="student")
