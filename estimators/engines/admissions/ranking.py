"""Reading the tie-breakers, and ranking each school's applicants."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.engines.admissions.market import UNRANKED, Choices, Intakes, People, Ranking, TieBreakerValues
from estimators.engines.admissions.spec import Admissions, TieBreaker, shared_is_implied, shared_is_needed
from estimators.engines.admissions.warnings import MISSING_SCORE


@dataclass(frozen=True)
class _Tables:
    """The two tables in which a tie-breaker's columns may stand. One that is not given has no columns."""

    applicants: pd.DataFrame
    applications: pd.DataFrame
    people: People
    choices: Choices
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
    admissions: Admissions,
    inputs: Inputs,
    people: People,
    intakes: Intakes,
    choices: Choices,
    seed: int,
    warnings: list[Notice],
    any_size: bool,
) -> tuple[tuple[TieBreakerValues, ...], Ranking]:
    """Rank every choice at its school by priority, tie-breaker, `then_by` and a lottery drawn from `seed`."""
    frames = [inputs[t.dataset] if t else pd.DataFrame() for t in (admissions.applicants, admissions.applications)]
    tables = _Tables(frames[0], frames[1], people, choices, any_size)
    draw = np.random.default_rng(seed).permutation(len(people))
    value, standing, order = np.empty(len(choices)), np.empty_like(choices.row), np.empty_like(choices.row)
    used = intakes.tie_breaker[choices.intake]
    rules = []
    for position, spec in enumerate(admissions.tie_breakers):
        chosen = np.flatnonzero(used == position)
        rule, part = _rank_by(spec, tables, chosen, draw)
        _report_missing(spec, tables, chosen, part.value, warnings)
        value[chosen], standing[chosen], order[chosen] = part.value, part.standing, part.order
        rules.append(rule)
    if choices.priority.any():
        lead = pd.factorize(choices.priority, sort=True)[0] * max(len(choices), len(people))
        standing, order = standing + lead, order + lead
    standing[np.isnan(value)] = order[np.isnan(value)] = UNRANKED
    return tuple(rules), Ranking(value, standing, order)


def _rank_by(spec: TieBreaker, tables: _Tables, chosen: Ints, draw: Ints) -> tuple[TieBreakerValues, Ranking]:
    """One tie-breaker's ranking of the choices that it decides, before priorities."""
    sign, owner = -1.0 if spec.higher_is_better else 1.0, tables.choices.applicant[chosen]
    any_size = tables.any_size or spec.lottery
    if tables.of_applications(spec):
        own = sign * tables.for_choices(spec.column, chosen, any_size)
        rule = TieBreakerValues(spec, _one_value_each(spec, tables, chosen, own) if spec.shared else None)
    else:
        rule = TieBreakerValues(spec, sign * tables.for_people(spec.column, any_size))
    if rule.values is not None and all(column in tables.applicants for column in spec.then_by):
        later = [sign * tables.for_people(column) for column in spec.then_by]
        standing, order = _ranks([rule.values, *later], draw)
        return rule, Ranking(rule.values[owner], standing[owner], order[owner])
    value = own if rule.values is None else rule.values[owner]
    later = [sign * tables.for_choices(column, chosen) for column in spec.then_by]
    return rule, Ranking(value, *_ranks([value, *later], draw[owner]))


def _one_value_each(spec: TieBreaker, tables: _Tables, chosen: Ints, own: Floats) -> Floats:
    """A shared tie-breaker of the applications, by applicant. It need be written on only one of their rows."""
    present = ~np.isnan(own)
    owner = tables.choices.applicant[chosen][present]
    values = np.full(len(tables.people), np.nan)
    values[owner] = own[present]
    varies = np.isin(owner, owner[values[owner] != own[present]])
    if varies.any():
        raise DataError(
            f"Tie-breaker '{spec.column}' is 'shared', but differs between one applicant's applications in "
            f"{rows(tables.choices.row[chosen][present][varies])}. Correct those rows, or set 'shared' to false.",
            code="tie_breaker_not_shared",
        )
    return values


def _ranks(keys: list[Floats], draw: Ints) -> tuple[Ints, Ints]:
    """Ranks by the keys in turn, with missing values last: once with ties kept, and once settled by the draw."""
    standing = np.unique(keys[0], return_inverse=True)[1]
    for key in keys[1:]:
        standing = np.unique(standing * len(key) + np.unique(key, return_inverse=True)[1], return_inverse=True)[1]
    if standing.max(initial=-1) + 1 == len(standing):
        return standing, standing
    return standing, np.unique(standing * (draw.max() + 1) + draw, return_inverse=True)[1]


def _report_missing(spec: TieBreaker, tables: _Tables, chosen: Ints, value: Floats, warnings: list[Notice]) -> None:
    lacking = chosen[np.isnan(value)]
    if not len(lacking):
        return
    if len(lacking) == len(chosen):
        raise DataError(
            f"Tie-breaker '{spec.column}' is empty for everyone who ranks a school that uses it. "
            "Fill it in, or choose another column.",
            code="missing_score",
        )
    who = np.unique(tables.choices.applicant[lacking])
    where = tables.choices.row[lacking] if tables.of_applications(spec) else tables.people.row[who]
    warnings.append(MISSING_SCORE(column=spec.column, rows=rows(where), applicants=count_of(len(who), "applicant")))
