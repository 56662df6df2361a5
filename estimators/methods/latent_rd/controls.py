"""Everything besides scores on which an offer depends, as covariates.

The outcome step is valid only if the assignment depends on nothing but the measures and X.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.data.labels import combine
from estimators.engines.admissions.market import Market

MOST_SCHOOLS = 100
MOST_LISTS = 20
_MOST_PRIORITIES = 12


def admissions_controls(market: Market) -> list[dict[str, Floats]]:
    """Sets of columns over applicants: market, seat-block group, preferences and priorities."""
    schools = len(market.intakes.names)
    if schools > MOST_SCHOOLS:
        raise DataError(
            f"The market has {schools:,} schools, and the model, which has an equation and two preference "
            f"indicators for each, takes at most {MOST_SCHOOLS}. Study the selective schools' round alone.",
            code="too_many_schools",
        )
    seats = market.seats
    groups = [" and ".join(np.array(seats.names[:-1])[blocks[:-1]]) or "none" for blocks in seats.open_to]
    sets = [
        _categories(market.people.market.codes, [f"market {name}" for name in market.people.market.names]),
        _categories(seats.group, [f"seat blocks {names}" for names in groups]),
        *_preferences(market),
        *(_priorities(market) if market.has_priorities else ()),
    ]
    return [varying for columns in sets if (varying := {n: c for n, c in columns.items() if np.ptp(c) > 0})]


def _categories(codes: Ints, names: Sequence[str]) -> dict[str, Floats]:
    return {names[code]: (codes == code).astype(float) for code in np.unique(codes)}


def _preferences(market: Market) -> Iterator[dict[str, Floats]]:
    """Whole lists when they are few; otherwise the first choice, and whether each school is ranked."""
    choices, names, people = market.choices, market.intakes.names, len(market.people)
    lists = np.full((people, np.diff(choices.starts).max(initial=1)), -1)
    lists[choices.applicant, choices.position] = choices.school
    codes = combine(list(lists.T + 1), people)
    examples = lists[np.unique(codes, return_index=True)[1]]
    # Those who rank nothing are set aside, so theirs is not a list.
    if np.count_nonzero(examples[:, 0] >= 0) <= MOST_LISTS:
        found = _categories(codes, [f"ranked {' > '.join(names[each[each >= 0]])}" for each in examples])
    else:
        found = _categories(lists[:, 0] + 1, ["ranked ", *(f"first choice {name}" for name in names)])
        for school in np.unique(choices.school):
            yield {f"ranks {names[school]}": (lists == school).any(axis=1).astype(float)}
    yield {name: column for name, column in found.items() if name != "ranked "}


def _priorities(market: Market) -> Iterator[dict[str, Floats]]:
    """One set if each applicant has the same priority everywhere, and otherwise columns for each school."""
    choices, people = market.choices, len(market.people)
    own = np.full(people, choices.priority.max(initial=0))
    own[choices.applicant] = choices.priority
    levels, codes = np.unique(own, return_inverse=True)
    if (own[choices.applicant] == choices.priority).all() and len(levels) <= _MOST_PRIORITIES:
        yield _categories(codes, [f"priority {level:g}" for level in levels])
        return
    for school in np.unique(choices.school):
        here, name = choices.school == school, market.intakes.names[school]
        levels, codes = np.unique(choices.priority[here], return_inverse=True)
        if len(levels) > _MOST_PRIORITIES:
            columns = {f"priority at {name}": codes / len(levels)}
        else:
            others = np.delete(np.arange(len(levels)), np.bincount(codes).argmax())
            columns = {f"priority {levels[code]:g} at {name}": codes == code for code in others}
        for label, values in columns.items():
            yield {label: np.bincount(choices.applicant[here], values, people).astype(float)}
