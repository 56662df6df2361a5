"""Who gains and who loses under a reform, and how segregated the schools are: the counts, tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.disclosure import BY_GROUP
from estimators.core.jit import compiled
from estimators.core.phrasing import count_of, joined
from estimators.core.result import SMALLEST_GROUP, Table
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.reforms import Counterfactual

COUNTS = {
    "applicants": "Applicants",
    "placed": "Placed",
    "first_choice": "First choice",
    "better": "Better off",
    "worse": "Worse off",
    "lost_offer": "Lose their offer",
}
INDICES = {"dissimilarity": "Dissimilarity", "isolation": "Isolation"}
MEASURES = (*COUNTS, *INDICES)
_MOST_TOLD, _MOST_DETAILED = 5, 2


class Scorecard(NamedTuple):
    """What an assignment is scored by. By choice: its `school`, and whether it is ranked `first`.

    Each row of `codes` gives every applicant a group's number, or -1. Group 0 is everyone.
    """

    codes: Ints
    school: Ints
    first: Bools

    @classmethod
    def of(cls, market: Market, groups: Mapping[str, Bools]) -> Self:
        layers: list[Ints] = []
        for code, members in enumerate(groups.values()):
            if not layers or (layers[-1][members] >= 0).any():
                layers.append(np.full(len(members), -1))
            layers[-1][members] = code
        return cls(np.array(layers), market.choices.school, market.choices.written_place == 0)

    def score(self, before: Ints, after: Ints, groups: int) -> Floats:
        """Each group's `MEASURES`, from every applicant's choice today and under the rules scored, or -1."""
        counts, offers = _count(*self, before, after, groups)
        own, others = offers[1:], offers[0] - offers[1:]
        with np.errstate(invalid="ignore"):
            shares, other_shares = (each / each.sum(axis=1, keepdims=True) for each in (own, others))
        indices = np.full((groups, len(INDICES)), np.nan)
        indices[1:, 0] = np.abs(shares - other_shares).sum(axis=1) / 2
        indices[1:, 1] = (shares * own / np.maximum(offers[0], 1)).sum(axis=1)
        return np.hstack([counts, indices])


@compiled
def _count(codes: Ints, school: Ints, first: Bools, before: Ints, after: Ints, groups: int) -> tuple[Ints, Ints]:
    """The `COUNTS` by group, and the offers by group and school. An earlier choice is a better one."""
    counts, offers = np.zeros((groups, 6), dtype=np.int64), np.zeros((groups, school.max() + 1), dtype=np.int64)
    for person in range(len(after)):
        was, now = before[person], after[person]
        better = now >= 0 and (was < 0 or now < was)
        lost = was >= 0 and now < 0
        worse = lost or (was >= 0 and now > was)
        for layer in range(len(codes)):
            group = codes[layer, person]
            if group < 0:
                continue
            counts[group, 0] += 1
            counts[group, 3] += better
            counts[group, 4] += worse
            counts[group, 5] += lost
            if now >= 0:
                counts[group, 1] += 1
                counts[group, 2] += first[now]
                offers[group, school[now]] += 1
    return counts, offers


def gains_frame(reforms: Sequence[str], groups: Sequence[str], scores: Floats) -> pd.DataFrame:
    """A row for each set of rules and group. `scores` is [rules, group, measure], with today's rules first."""
    frame = pd.DataFrame(scores.reshape(-1, len(MEASURES)), columns=list(MEASURES))
    frame.insert(0, "group", pd.Index(list(groups) * len(scores), dtype="str"))
    frame.insert(0, "reform", pd.Index([None, *reforms], dtype="str").repeat(len(groups)))
    return frame.astype({"applicants": "int64"})


def compare_reforms(today: Ints, counterfactuals: Sequence[Counterfactual]) -> pd.DataFrame:
    """Score today's choices and each reform's, all over the groups of every reform."""
    groups = {name: members for each in counterfactuals for name, members in each.composition.items()}
    card = Scorecard.of(counterfactuals[0].market, groups)
    choices = [today, *(each.assignment.choice for each in counterfactuals)]
    scores = np.array([card.score(today, choice, len(groups)) for choice in choices])
    frame = gains_frame([each.reform.name for each in counterfactuals], list(groups), scores)
    return frame.astype(dict.fromkeys(COUNTS, "int64"))


def gains_tables(gains: pd.DataFrame) -> dict[str, Table]:
    """Make `reform_summary` and `segregation` from `gains_frame`. Means have their spread in columns `NAME_sd`."""

    def with_spread(names: Mapping[str, str]) -> dict[str, str]:
        both = ({name: label, f"{name}_sd": "± SD"} for name, label in names.items())
        return {name: label for each in both for name, label in each.items() if name in gains}

    keys, counts, indices = ["reform", "group"], with_spread(COUNTS), with_spread(INDICES)
    means = " Each figure is a mean over the draws, beside its standard deviation." if "placed_sd" in gains else ""
    segregation = gains.loc[gains["group"] != "all", [*keys, "placed", *indices]].reset_index(drop=True)
    return {
        "reform_summary": Table(
            gains[[*keys, *counts]],
            "Who gains and who loses",
            "Better and worse off are by the applicant's own list, against today's rules, which have no reform. Those "
            f"who lose their offer are among the worse off.{means}",
            counts=tuple(COUNTS),
            labels=counts,
            keys=tuple(keys),
            sums=(BY_GROUP,),
            cell_by_cell={name: tuple(own for own in (f"{name}_sd",) if own in counts) for name in COUNTS},
        ),
        "segregation": Table(
            segregation,
            "Segregation",
            "Among those placed. Dissimilarity is the share of a group who would have to change school to be spread "
            f"as the others are. Isolation is the group's share of its average member's school.{means}",
            counts=("placed",),
            labels=indices,
            keys=tuple(keys),
            sums=(BY_GROUP,),
        ),
    }


def tell_gains(gains: pd.DataFrame) -> Iterator[str]:
    """Say who gains and who loses under each of the first reforms."""
    reforms = gains["reform"].dropna().unique()
    for position, name in enumerate(reforms[:_MOST_TOLD]):
        yield tell_reform(gains, name)
        if position < _MOST_DETAILED:
            yield from _tell_groups(*_before_and_after(gains, name))
    if len(reforms) > _MOST_TOLD:
        yield f"Table 'reform_summary' has all {len(reforms)} reforms."


def tell_reform(gains: pd.DataFrame, name: str) -> str:
    """Say in one sentence what a reform does to everyone. A mean over draws is told in whole applicants."""
    before, after = (each.iloc[0] for each in _before_and_after(gains, name))
    if not after["better"] + after["worse"]:
        return f"Under '{name}', nobody's offer would change."

    def change(column: str) -> str:
        gain = round(after[column] - before[column])
        return f"{abs(gain):,} {'more' if gain > 0 else 'fewer'}" if gain else "as many"

    better, worse, lost = (round(after[column]) for column in ("better", "worse", "lost_offer"))
    everyone = count_of(round(after["applicants"]), "applicant")
    losing = f", of whom {lost:,} would lose their offer" if worse else ""
    return (
        f"Under '{name}', {'on average ' * ('placed_sd' in gains)}{better:,} of {everyone} would get a better "
        f"offer and {worse:,} a worse one{losing}; {change('placed')} would be placed, and {change('first_choice')} "
        "would get their first choice."
    )


def _before_and_after(gains: pd.DataFrame, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    by_group = gains.set_index("group")
    return by_group[by_group["reform"].isna()], by_group[by_group["reform"] == name]


def _tell_groups(before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    """The groups that gain and lose the most. None is named if a report would withhold any group's count."""
    before, after = before.iloc[1:], after.iloc[1:]
    for column, what in (("placed", "Placements"), ("first_choice", "First choices")):
        if before.empty or min(before[column].min(), after[column].min()) < SMALLEST_GROUP:
            return
        gain = (after[column] - before[column]).round().astype(int)
        ends = {"rise": (gain.idxmax(), gain.max()), "fall": (gain.idxmin(), -gain.min())}
        if told := [f"{way} most for '{who}' (by {n:,})" for way, (who, n) in ends.items() if n >= SMALLEST_GROUP]:
            yield f"{what} would {joined(told)}."
            return
