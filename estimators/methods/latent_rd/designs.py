"""A single cutoff or a whole market, reduced to the same arrays over all the rows of the people's dataset.

An *assignment* is 0 for no offer (or untreated) and otherwise a school, from 1. A single cutoff is a market of one
school to which everyone applies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError, EstimationError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.labels import combine, labels, unique_ids
from estimators.engines.admissions.cutoffs import sharp_samples
from estimators.engines.admissions.data import read_enrolment
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.mechanism import Mechanism, run_mechanism
from estimators.methods.latent_rd.spec import Cutoff, LatentRdSpec
from estimators.methods.latent_rd.warnings import CUTOFF_SIDE, SCHOOL_WITHOUT_CUTOFF
from estimators.stats.local.cutoff_side import misplaced_cutoff

MOST_SCHOOLS = 100
MOST_LISTS = 20
_MOST_PRIORITIES = 12


@dataclass(frozen=True)
class ListEntries:
    """One entry for each school that a person ranks; a person's entries are adjacent, best first.

    `value` is the school's tie-breaker, turned so that higher is better, and `score` indexes `score_names` and
    `lotteries`. `running` is its distance from the cutoff, NaN where it does not decide. `sharp` marks the school's
    sharp sample, and for those `next_best` is the assignment that they would get without that school.
    """

    person: Ints
    assignment: Ints
    value: Floats
    running: Floats
    clears: Bools
    sharp: Bools
    next_best: Ints
    score: Ints
    score_names: tuple[str, ...]
    lotteries: tuple[bool, ...]

    def of_people(self, rows: Ints, size: int) -> Self:
        """The entries of these of a dataset's `size` rows, with `person` renumbered as the position in `rows`."""
        position = np.full(size, -1)
        position[rows] = np.arange(len(rows))
        person = position[self.person]
        kept = np.argsort(person, kind="stable")[np.count_nonzero(person < 0) :]
        arrays: dict[str, Any] = {
            name: array[kept] for name, array in vars(self).items() if isinstance(array, np.ndarray)
        }
        arrays["person"] = person[kept]
        return replace(self, **arrays)

    def sharp_sample(self, assignment: int) -> Ints:
        """The entries of those whom this school's cutoff alone decides."""
        return np.flatnonzero(self.sharp & (self.assignment == assignment))


@dataclass(frozen=True)
class AssignmentDesign:
    """Who was offered and attended what, and on which scores, for each row of the dataset.

    `enrolled` is -1 where it is unknown. `controls` are sets of columns; a set of several is the indicators of one
    category each, with the base first.
    """

    schools: tuple[str | None, ...]
    market: Ints
    assignment: Ints
    enrolled: Ints
    applications: ListEntries
    controls: list[dict[str, Floats]]
    identifiers: dict[str, pd.Series]


def read_design(
    spec: LatentRdSpec, inputs: Inputs, sample: Sample, context: Context, warnings: list[Notice]
) -> AssignmentDesign:
    """Read the request's single cutoff, or replay its market."""
    if spec.cutoff is not None:
        return _single_cutoff(spec.cutoff, inputs[spec.cutoff.dataset], spec.id, sample, warnings)
    return _whole_market(spec, inputs, sample, context, warnings)


def _single_cutoff(
    cutoff: Cutoff, frame: pd.DataFrame, id_column: str | None, sample: Sample, warnings: list[Notice]
) -> AssignmentDesign:
    running = (numbers(frame, cutoff.running) - cutoff.value) * (1 if cutoff.treated_side == "above" else -1)
    sample.keep("running variable present", ~np.isnan(running))
    clears = running >= 0
    if clears[sample.mask].all() or not clears.any():
        raise EstimationError(
            f"Column '{cutoff.running}' has no scores on one side of {cutoff.value:g}, so there is nobody to "
            "compare with. Check the cutoff's 'value' and its units.",
            code="empty_side",
        )
    treated = clears if cutoff.treatment is None else np.nan_to_num(yes_no(frame, cutoff.treatment), nan=-1)
    known = np.flatnonzero(sample.mask & (treated >= 0))
    known = known[np.argsort(running[known])]
    if misplaced_cutoff(running[known], treated[known].astype(float)):
        step = running[known][running[known] > 0][0] * (1 if cutoff.treated_side == "above" else -1)
        warnings.append(CUTOFF_SIDE(treatment=cutoff.treatment, value=f"{cutoff.value + step / 2:.12g}"))
    zeros = np.zeros(len(frame), dtype=np.int64)
    applications = ListEntries(
        person=np.arange(len(frame)),
        assignment=zeros + 1,
        value=running,
        running=running,
        clears=clears,
        sharp=zeros == 0,
        next_best=zeros,
        score=zeros,
        score_names=(f"'{cutoff.running}'",),
        lotteries=(False,),
    )
    identifiers = {"id": unique_ids(frame, id_column).text()}
    return AssignmentDesign(
        (None, None), zeros, clears.astype(np.int64), treated.astype(np.int64), applications, [], identifiers
    )


def _whole_market(
    spec: LatentRdSpec, inputs: Inputs, sample: Sample, context: Context, warnings: list[Notice]
) -> AssignmentDesign:
    assert spec.admissions is not None
    assert spec.enrolled is not None
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context, warnings)
    market = mechanism.market
    by_row = np.argsort(market.people.row)
    enrolled = read_enrolment(spec.admissions, inputs, market, spec.enrolled, warnings)
    applications = _applications(mechanism)
    scored = applications.person[~np.isnan(applications.value)]
    sample.keep("ranked a school and has its tie-breaker", np.bincount(scored, minlength=len(by_row)) > 0)
    with_cutoff = np.isin(np.arange(len(market.intakes.names)) + 1, applications.assignment[applications.sharp])
    if not with_cutoff.all():
        warnings.append(SCHOOL_WITHOUT_CUTOFF(schools=listing(market.intakes.names[~with_cutoff])))
    frame = inputs[spec.people_dataset]
    ids = market.people.ids.text(by_row) if spec.id is None else labels(frame, spec.id).text()
    return AssignmentDesign(
        schools=(None, *market.intakes.names),
        market=market.people.market.codes[by_row],
        assignment=mechanism.implied_school[by_row] + 1,
        enrolled=enrolled[by_row] + 1,
        applications=applications,
        controls=[{name: column[by_row] for name, column in each.items()} for each in _admissions_controls(market)],
        identifiers={"market": market.people.market.text(by_row), "id": ids},
    )


def _applications(mechanism: Mechanism) -> ListEntries:
    market, qualification = mechanism.market, mechanism.qualification
    choices = market.choices
    sharp, next_best = sharp_samples(market, qualification)
    score, names, lotteries = _scores(market)
    return ListEntries(
        person=market.people.row[choices.applicant],
        assignment=choices.school + 1,
        value=-market.ranking.value,
        running=qualification.running,
        clears=qualification.clears,
        sharp=sharp,
        next_best=next_best + 1,
        score=pick(score, choices.intake, -1),
        score_names=names,
        lotteries=lotteries,
    )


def _scores(market: Market) -> tuple[Ints, tuple[str, ...], tuple[bool, ...]]:
    """Each intake's score. A tie-breaker that is not shared is a score at each school, and a lottery in each market."""
    intakes = market.intakes
    found: dict[tuple[str, bool, int], int] = {}
    codes = []
    for tie_breaker, school, place in zip(intakes.tie_breaker, intakes.school, intakes.market, strict=True):
        rule = market.tie_breakers[tie_breaker]
        name = f"'{rule.spec.column}'" + ("" if rule.shared else f" at '{intakes.names[school]}'")
        codes.append(found.setdefault((name, rule.spec.lottery, place if rule.spec.lottery else 0), len(found)))
    return np.array(codes), tuple(key[0] for key in found), tuple(key[1] for key in found)


def _admissions_controls(market: Market) -> list[dict[str, Floats]]:
    """Everything besides scores on which an offer depends: market, seat-block group, preferences, priorities and
    tickets. The outcome step is valid only if the assignment depends on nothing but measures and covariates."""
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
        *_by_choice(market, market.claims(), "priority"),
        *_by_choice(market, market.tickets(), "tickets"),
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


def _by_choice(market: Market, held: Floats, what: str) -> Iterator[dict[str, Floats]]:
    """One set if each applicant holds the same priority, or tickets, everywhere, and else columns for each school."""
    if np.ptp(held) == 0:
        return
    choices, people = market.choices, len(market.people)
    own = np.full(people, held.max(initial=0))
    own[choices.applicant] = held
    levels, codes = np.unique(own, return_inverse=True)
    if (own[choices.applicant] == held).all() and len(levels) <= _MOST_PRIORITIES:
        yield _categories(codes, [f"{what} {level:g}" for level in levels])
        return
    for school in np.unique(choices.school):
        here, name = choices.school == school, market.intakes.names[school]
        levels, codes = np.unique(held[here], return_inverse=True)
        if len(levels) > _MOST_PRIORITIES:
            columns = {f"{what} at {name}": codes / len(levels)}
        else:
            others = np.delete(np.arange(len(levels)), np.bincount(codes).argmax())
            columns = {f"{what} {levels[code]:g} at {name}": codes == code for code in others}
        for label, values in columns.items():
            yield {label: np.bincount(choices.applicant[here], values, people).astype(float)}
