"""Reading the tie-breakers, and ranking each school's applicants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.data.labels import combine
from estimators.engines.admissions.lotteries import best_of_twins, drawn_numbers, hexadecimal, weighted
from estimators.engines.admissions.market import (
    UNRANKED,
    Choices,
    Families,
    Intakes,
    People,
    Ranking,
    TieBreakerValues,
    key_span,
)
from estimators.engines.admissions.spec import Admissions, TieBreaker, shared_is_implied, shared_is_needed
from estimators.engines.admissions.warnings import MISSING_SCORE


@dataclass(frozen=True)
class RankingInputs:
    """What a ranking is read from. Of the two tables in which a column may stand, one that is not given has none.

    `seed` draws the lotteries, and `any_size` is for a method that computes nothing from the scores but their order.
    """

    applicants: pd.DataFrame
    applications: pd.DataFrame
    people: People
    intakes: Intakes
    choices: Choices
    families: Families | None
    seed: int
    any_size: bool

    def of_applications(self, spec: TieBreaker) -> bool:
        """A column that stands in both tables is the applications' only if `shared` says that it varies."""
        if spec.column in self.applicants and not (spec.column in self.applications and spec.shared is False):
            if spec.shared is False:
                raise DataError(shared_is_implied(spec.column), code="shared_tie_breaker")
            return False
        if spec.shared is None:
            raise DataError(shared_is_needed(spec.column), code="shared_not_stated")
        return True

    def for_people(self, column: str, any_size: bool = True) -> Floats:
        return numbers(self.applicants, column, any_size=any_size)[self.people.row]

    def for_choices(self, column: str, chosen: Ints, any_size: bool = True) -> Floats:
        if column in self.applications:
            return numbers(self.applications, column, any_size=any_size)[self.choices.row[chosen]]
        return self.for_people(column, any_size)[self.choices.applicant[chosen]]


def rank_applicants(
    admissions: Admissions, tables: RankingInputs, priorities: Floats, warnings: list[Notice]
) -> tuple[tuple[TieBreakerValues, ...], Ranking]:
    """Rank every choice at its school by guarantee, priority, tie-breaker, `then_by` and a lottery drawn from `seed`.

    `priorities` lists every priority once, best first.
    """
    choices = tables.choices
    draw = np.random.default_rng(tables.seed).permutation(len(tables.people))
    value, standing, order = np.empty(len(choices)), np.empty_like(choices.row), np.empty_like(choices.row)
    used = tables.intakes.tie_breaker[choices.intake]
    rules = []
    for position, spec in enumerate(admissions.rankings):
        chosen = np.flatnonzero(used == position)
        rule, part = _rank_by(spec, position == len(admissions.tie_breakers), tables, chosen, draw)
        _report_missing(spec, tables, chosen, part.value, warnings)
        value[chosen], standing[chosen], order[chosen] = part.value, part.standing, part.order
        rules.append(rule)
    level = 1 + np.searchsorted(priorities, choices.priority) if len(priorities) > 1 else 1
    lead = np.where(choices.guaranteed, 0, level * key_span(tables.people, choices))
    standing, order = standing + lead, order + lead
    value[~choices.eligible] = np.nan
    unranked = np.isnan(value) & ~choices.guaranteed
    standing[unranked] = order[unranked] = UNRANKED
    return tuple(rules), Ranking(value, standing, order)


def _rank_by(
    spec: TieBreaker, drawn: bool, tables: RankingInputs, chosen: Ints, draw: Ints
) -> tuple[TieBreakerValues, Ranking]:
    """One tie-breaker's ranking of the choices that it decides, before priorities."""
    shared = bool(spec.shared) if drawn else not tables.of_applications(spec) or bool(spec.shared)
    sign, owner = -1.0 if spec.higher_is_better else 1.0, tables.choices.applicant[chosen]
    tickets = None if spec.weight is None else _tickets(spec.weight, shared, tables, chosen)
    own, written = (_draw(shared, tickets, tables, chosen), None) if drawn else _read(spec, shared, tables, chosen)
    keys = [sign * own]
    twins = _twins(shared, keys[0], tables, chosen) if spec.lottery else None
    if twins is not None:
        # Twins who share a number stand in the order of their own.
        keys.insert(0, best_of_twins(keys[0], twins))
    if not shared:
        tickets, twins = (_by_choice(each, chosen, tables, none) for each, none in ((tickets, 1), (twins, -1)))
    rule = TieBreakerValues(spec, keys[0] if shared else None, tickets, twins, written, drawn)
    if shared and all(column in tables.applicants for column in spec.then_by):
        standing, order = _ranks([*keys, *(sign * tables.for_people(column) for column in spec.then_by)], draw)
        return rule, Ranking(keys[0][owner], standing[owner], order[owner])
    keys = [key[owner] for key in keys] if shared else keys
    later = [sign * tables.for_choices(column, chosen) for column in spec.then_by]
    return rule, Ranking(keys[0], *_ranks([*keys, *later], draw[owner]))


def _by_choice(values: np.ndarray | None, chosen: Ints, tables: RankingInputs, none: int) -> Any:
    if values is None:
        return None
    spread = np.full(len(tables.choices), none, dtype=values.dtype)
    spread[chosen] = values
    return spread


def _read(spec: TieBreaker, shared: bool, tables: RankingInputs, chosen: Ints) -> tuple[Floats, pd.Series | None]:
    """The column's values, by applicant if it is shared and else for the chosen, and any hexadecimal text."""
    long = tables.of_applications(spec)
    frame, written = tables.applications if long else tables.applicants, None
    if spec.format == "hex":
        values, written = hexadecimal(frame, spec.column)
    else:
        values = numbers(frame, spec.column, any_size=tables.any_size or spec.lottery)
    if not long:
        return values[tables.people.row], written
    own = values[tables.choices.row[chosen]]
    if shared:
        own, varies = _one_value_each(tables, chosen, own)
        if len(varies):
            raise DataError(
                f"Tie-breaker '{spec.column}' is 'shared', but differs between one applicant's applications in "
                f"{rows(varies)}. Correct those rows, or set 'shared' to false.",
                code="tie_breaker_not_shared",
            )
    return own, written


def _draw(shared: bool, tickets: Floats | None, tables: RankingInputs, chosen: Ints) -> Floats:
    choices, people = tables.choices, tables.people
    if shared:
        drawn = drawn_numbers(tables.seed, people, np.arange(len(people)))
    else:
        schools = tables.intakes.names[choices.school[chosen]].tolist()
        drawn = drawn_numbers(tables.seed, people, choices.applicant[chosen], schools)
    return drawn if tickets is None else weighted(drawn, tickets)


def _tickets(column: str, shared: bool, tables: RankingInputs, chosen: Ints) -> Floats:
    """The weights, by applicant if the lottery is shared and else for the chosen. One who does not enter has 1."""
    choices, long = tables.choices, column in tables.applications
    tickets, owner = tables.for_choices(column, chosen, any_size=False), choices.applicant[chosen]
    if shared:
        tickets, varies = _one_value_each(tables, chosen, tickets)
        if len(varies):
            raise DataError(
                f"Column '{column}' gives one applicant different tickets in {rows(varies)}, but they have one lottery "
                "number for all schools. Correct those rows, or give each school its own numbers.",
                code="invalid_weight",
            )
    valid = tickets > 0
    if (wrong := chosen[choices.eligible[chosen] & ~(valid[owner] if shared else valid)]).size:
        where = choices.row[wrong] if long else tables.people.row[choices.applicant[wrong]]
        raise DataError(
            f"Column '{column}' is empty or not a positive number of tickets in {rows(where)} of the "
            f"{'applications' if long else 'applicants'}. Write 1 for an ordinary chance. To keep someone out of the "
            "lottery, mark their choice in 'applications.eligible'.",
            code="invalid_weight",
        )
    # The numbers of those with a small fraction of a ticket would all round to 1.
    return np.where(valid, tickets / tickets[valid].min(initial=1), 1)


def _twins(shared: bool, own: Floats, tables: RankingInputs, chosen: Ints) -> Ints | None:
    """A code for the twins who hold a number in one lottery, and -1 for the rest."""
    if tables.families is None or (tables.families.twins < 0).all():
        return None
    twins, choices = tables.families.twins, tables.choices
    if not shared:
        at = np.where(choices.eligible[chosen], choices.intake[chosen], -1)
        twins = combine([twins[choices.applicant[chosen]], at], len(chosen))
    twins = np.where(np.isnan(own), -1, twins)
    return np.where(np.bincount(twins + 1)[twins + 1] > 1, twins, -1)


def _one_value_each(tables: RankingInputs, chosen: Ints, own: Floats) -> tuple[Floats, Ints]:
    """A value of the chosen, by applicant, and the rows in which it varies. It need stand in only one of their rows."""
    present = ~np.isnan(own)
    owner = tables.choices.applicant[chosen][present]
    values = np.full(len(tables.people), np.nan)
    values[owner] = own[present]
    varies = np.isin(owner, owner[values[owner] != own[present]])
    return values, tables.choices.row[chosen][present][varies]


def _ranks(keys: list[Floats], draw: Ints) -> tuple[Ints, Ints]:
    """Ranks by the keys in turn, with missing values last: once with ties kept, and once settled by the draw."""
    standing = np.unique(keys[0], return_inverse=True)[1]
    for key in keys[1:]:
        standing = np.unique(standing * len(key) + np.unique(key, return_inverse=True)[1], return_inverse=True)[1]
    if standing.max(initial=-1) + 1 == len(standing):
        return standing, standing
    return standing, np.unique(standing * (draw.max() + 1) + draw, return_inverse=True)[1]


def _report_missing(
    spec: TieBreaker, tables: RankingInputs, chosen: Ints, value: Floats, warnings: list[Notice]
) -> None:
    lacking = chosen[np.isnan(value)]
    everyone = len(lacking) == len(chosen)
    lacking = lacking[tables.choices.eligible[lacking] & ~tables.choices.guaranteed[lacking]]
    if not len(lacking):
        return
    if everyone:
        raise DataError(
            f"Tie-breaker '{spec.column}' is empty for everyone who ranks a school that uses it. "
            "Fill it in, or choose another column.",
            code="missing_score",
        )
    who = np.unique(tables.choices.applicant[lacking])
    where = tables.choices.row[lacking] if tables.of_applications(spec) else tables.people.row[who]
    warnings.append(MISSING_SCORE(column=spec.column, rows=rows(where), applicants=count_of(len(who), "applicant")))
