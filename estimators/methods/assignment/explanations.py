"""What became of every choice, in words that could be sent to the family, and each school's wait-list.

Both follow the real offers where those are known, since those are what a family was told.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Context
from estimators.core.phrasing import listing, ordinal
from estimators.data.labels import label_of, text_of
from estimators.engines.admissions.cutoffs import shares_reaching
from estimators.engines.admissions.market import UNRANKED, Market, TieBreakerValues, pick, split_by
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.schools import find_intakes

OUTCOMES = ("offered", "placed_higher", "ineligible", "refused")
OFFERED, PLACED_HIGHER, INELIGIBLE, REFUSED = range(4)
_UNEXPLAINED = " The stated rules do not explain this decision, so the enrolment office should review it."
# Sentences are built for so many choices at a time, which bounds the memory that their parts take.
_AT_ONCE = 200_000
# A float holds no larger whole number exactly.
_EXACT = 2**53


@dataclass(frozen=True)
class Decisions:
    """Each applicant's offered `school` or -1, and each choice's position in `OUTCOMES`."""

    mechanism: Mechanism
    school: Ints
    outcome: Ints

    @cached_property
    def percentile(self) -> Floats:
        """For each choice in a lottery that the applicant got as far as, its number's percentile."""
        market = self.mechanism.market
        asked = market.by_lottery()[market.choices.intake] & (self.outcome != PLACED_HIGHER)
        return 100 * shares_reaching(market, np.where(asked, np.arange(len(asked)), -1))

    @cached_property
    def has_stray_offers(self) -> Bools:
        """The intakes that made an offer to someone who missed its cutoff, or did not rank it."""
        mechanism, market = self.mechanism, self.mechanism.market
        cleared = market.choices.first((self.outcome == OFFERED) & mechanism.qualification.clears) >= 0
        at = find_intakes(market.intakes, market.people.market.codes[~cleared], self.school[~cleared])
        return np.isin(np.arange(len(market.intakes)), at)


def decide(mechanism: Mechanism) -> Decisions:
    """Find what became of each choice."""
    market, school = mechanism.market, mechanism.replayed_school
    if market.real_offer is not None:
        school = np.where(mechanism.offer_known, market.real_offer, school)
    choices = market.choices
    offered = choices.school == school[choices.applicant]
    offer = choices.first(offered)[choices.applicant]
    cases = [offered, (offer >= 0) & (offer < np.arange(len(choices))), market.ranking.order == UNRANKED]
    return Decisions(mechanism, school, np.select(cases, [OFFERED, PLACED_HIGHER, INELIGIBLE], REFUSED))


def waitlists_frame(decisions: Decisions) -> pd.DataFrame:
    """List those whom each school refused, in the order in which it ranks them."""
    market = decisions.mechanism.market
    choices, refused = market.choices, np.flatnonzero(decisions.outcome == REFUSED)
    refused = refused[np.lexsort((market.ranking.order[refused], choices.intake[refused]))]
    intake, who = choices.intake[refused], choices.applicant[refused]
    return pd.DataFrame(
        {
            "market": market.people.market.text(who),
            "school": market.school_text(choices.school[refused]),
            "position": np.arange(len(refused)) - np.searchsorted(intake, intake) + 1,
            "applicant": market.people.ids.text(who),
        }
    )


def explanations_frame(decisions: Decisions, context: Context) -> pd.DataFrame:
    """List every choice with its outcome and the reason."""
    market, parts = decisions.mechanism.market, []
    choices, last_seats = market.choices, _last_seats(decisions)
    places = choices.written_place
    for start in range(0, len(choices), _AT_ONCE):
        context.progress(start / len(choices), "explaining each choice")
        some = np.arange(start, min(start + _AT_ONCE, len(choices)))
        parts.append(_join(_what_happened(decisions, some, places[some]), _why(decisions, some, last_seats)))
    return pd.DataFrame(
        {
            "market": market.people.market.text(choices.applicant),
            "applicant": market.people.ids.text(choices.applicant),
            "school": market.school_text(choices.school),
            "rank": choices.rank,
            "outcome": text_of(decisions.outcome, pd.Index(OUTCOMES, dtype="str")),
            "reason": pd.Series(pd.array(pa.chunked_array(parts), dtype="str")),
        }
    )


def _what_happened(decisions: Decisions, choice: Ints, place: Ints) -> pa.Array:
    market, outcome = decisions.mechanism.market, decisions.outcome[choice]
    names, (codes, places) = market.intakes.names, pd.factorize(place)
    opening = [
        "You were offered a seat at ",
        "You were not considered for ",
        "You could not be offered ",
        "You were not offered ",
    ]
    instead = np.where(outcome == PLACED_HIGHER, decisions.school[market.choices.applicant[choice]], -1)
    return _join(
        _take(opening, outcome),
        _take(names, market.choices.school[choice]),
        _take((f", your {ordinal(each + 1)} choice" for each in places.tolist()), codes),
        _take((f", because you were offered {name}, which you ranked higher" for name in names), instead),
    )


def _why(decisions: Decisions, choice: Ints, last_seats: pa.Array) -> pa.Array:
    """The rest of each sentence: why the applicant could not compete, or else their standing and the last seat's."""
    mechanism, market, outcome = decisions.mechanism, decisions.mechanism.market, decisions.outcome[choice]
    choices, rule = market.choices, market.intakes.tie_breaker[market.choices.intake[choice]]
    unranked, guaranteed = market.ranking.order[choice] == UNRANKED, choices.guaranteed[choice]
    cases = {
        ".": outcome == PLACED_HIGHER,
        ", because you were not eligible for it.": (outcome == INELIGIBLE) & ~choices.eligible[choice],
        ", because you had a guaranteed seat there.": (outcome == OFFERED) & guaranteed,
        f", though you had a guaranteed seat there.{_UNEXPLAINED}": guaranteed,
        f", though the records do not qualify you for it.{_UNEXPLAINED}": (outcome == OFFERED) & unranked,
    }
    lacking = [
        f", because no {'lottery number' if spec.lottery else f'value of {listing([spec.column])}'} is on file for you."
        for spec in (each.spec for each in market.tie_breakers)
    ]
    case = np.select([*cases.values(), unranked], [*range(len(cases)), len(cases) + rule], -1)
    own = choice[case < 0]
    cutoff = mechanism.qualification.cutoff[own]
    contest = _join(": you had ", _standing(decisions, own), last_seats.take(cutoff), _verdict(decisions, own))
    return _join(_take([*cases, *lacking], case), _spread(contest, case < 0))


def _standing(decisions: Decisions, choice: Ints) -> pa.Array:
    """`priority 'Zone' and lottery number 412 (percentile 20.6)`."""
    market = decisions.mechanism.market
    lifted = np.zeros(len(choice), dtype=bool) if market.families is None else market.families.lifted[choice]
    groups = split_by(np.arange(len(choice)), market.intakes.tie_breaker[market.choices.intake[choice]])
    parts = [_own_value(decisions, market.tie_breakers[rule], choice[own]) for rule, own in groups.items()]
    values = pa.concat_arrays([_array([]), *parts]).take(np.argsort(np.concatenate([choice[:0], *groups.values()])))
    if not market.has_priorities:
        return values
    codes, priorities = pd.factorize(market.choices.priority[choice])
    named = _take((_priority(market, each) for each in priorities.tolist()), codes)
    return _join(named, _take([" and ", ", because a sibling was placed on that campus, and "], lifted), values)


def _own_value(decisions: Decisions, rule: TieBreakerValues, choice: Ints) -> pa.Array:
    market = decisions.mechanism.market
    value = rule.sign * market.ranking.value[choice]
    if not rule.spec.lottery:
        return _join(_written(rule, value), f" for '{rule.spec.column}'")
    exact = np.abs(value) < _EXACT
    number = _join(_take(["a lottery number", "lottery number "], exact), _spread(_written(rule, value[exact]), exact))
    entry = market.choices.applicant[choice] if rule.shared else choice
    twin = np.zeros(len(choice), dtype=bool) if rule.twins is None else rule.twins[entry] >= 0
    percentile = _take((f" (percentile {tenths / 10}" for tenths in range(1001)), _tenths(decisions.percentile[choice]))
    return _join(number, percentile, _take([")", ", shared with a sibling in your grade)"], twin))


def _written(rule: TieBreakerValues, value: Floats) -> pa.Array:
    """Values in the user's units as text. A number that cutline drew is cut to eight decimals."""
    if rule.written is not None:
        return _array(rule.written.reindex(pd.Index(value)))
    if rule.drawn:
        return _join("0.", pc.utf8_lpad(pa.array((value * 1e8).astype(np.int64)).cast(pa.large_string()), 8, "0"))
    whole = (value == np.floor(value)) & (np.abs(value) < _EXACT)
    forms = (pa.array(each).cast(pa.large_string()) for each in (np.where(whole, value, 0).astype(np.int64), value))
    return pc.if_else(pa.array(whole), *forms)


def _tenths(percentile: Floats) -> Ints:
    """Rounded up, so that the best of thousands is not at 0."""
    return np.ceil(np.round(10 * percentile, 6)).astype(np.int64)


def _priority(market: Market, priority: float) -> str:
    names = market.priority_names
    if not names:
        return f"priority {label_of(priority)}"
    if priority < 1:
        return "first priority"
    return f"priority '{names[int(priority) - 1]}'" if priority <= len(names) else "no stated priority"


def _last_seats(decisions: Decisions) -> pa.Array:
    """For each cutoff, the clause that says where its last seat went."""
    market, cutoffs = decisions.mechanism.market, decisions.mechanism.cutoffs
    blocks, capacity, percentiles = market.seats.names, market.seats.capacity, cutoffs.percentile(market)
    values, priorities, clauses = cutoffs.in_users_units(market), cutoffs.priority(market), []
    for (intake, block), last in np.ndenumerate(cutoffs.last):
        rule, at = market.tie_breakers[market.intakes.tie_breaker[intake]], (intake, block)
        if not cutoffs.filled[at]:
            left = f"its '{blocks[block]}' seats were not all claimed" if len(blocks) > 2 else "it had seats left"
            clauses.append(f", and {left}.")
        elif last >= 0:
            if rule.spec.lottery:
                value = f"a lottery number at percentile {_tenths(percentiles[at]) / 10}"
            else:
                value = f"{_written(rule, values[intake, [block]])[0]} for '{rule.spec.column}'"
            priority = f"{_priority(market, float(priorities[at]))} and " if market.has_priorities else ""
            seat = "the last seat open to you" if len(blocks) > 2 else "its last seat"
            given = " under the stated rules" if decisions.has_stray_offers[intake] else ""
            clauses.append(f", and {seat} went{given} to an applicant with {priority}{value}.")
        elif not capacity[intake]:
            clauses.append(", but it had no seats to offer.")
        elif cutoffs.offers[at]:
            clauses.append(", but every seat open to you went to an applicant who had a guarantee.")
        else:
            clauses.append(", but it offered no seat that was open to you.")
    return _array(clauses)


def _verdict(decisions: Decisions, choice: Ints) -> pa.Array:
    """What set a refused applicant behind the last seat, or that the rules do not explain the decision."""
    mechanism, market = decisions.mechanism, decisions.mechanism.market
    choices, ranking, qualification = market.choices, market.ranking, mechanism.qualification
    last, clears = mechanism.cutoffs.last.ravel()[qualification.cutoff[choice]], qualification.clears[choice]
    offered, who = decisions.outcome[choice] == OFFERED, choices.applicant[choice]
    tied = ranking.standing[choice] == pick(ranking.standing, last, -1)
    lottery = market.by_lottery()[choices.intake[choice]]
    cases = {
        "": offered & clears,
        _UNEXPLAINED: offered | mechanism.real_seats.passed_over[choice] | (clears & ~tied),
        " You were tied with that applicant, and the tie was settled against you.": tied & mechanism.offer_known[who],
        " You were tied with that applicant, and a lottery settled the tie.": tied,
        " That priority comes before yours.": choices.priority[choice] != pick(choices.priority, last, np.nan),
        " You were level on that, and the further rules for ties put you behind.": qualification.running[choice] == 0,
        " That number comes before yours.": lottery,
    }
    case = np.select(list(cases.values()), range(len(cases)), len(cases))
    return _take([*cases, " That value ranks ahead of yours."], np.where((last < 0) & (case > 1), 0, case))


def _array(texts: Iterable[str]) -> pa.Array:
    return pa.array(list(texts), pa.large_string())


def _take(texts: Iterable[str], codes: Ints | Bools) -> pa.Array:
    """The text of each code, and none for -1."""
    return _array(["", *texts]).take(codes.astype(np.int64) + 1)


def _spread(texts: pa.Array, where: Bools) -> pa.Array:
    """Put the texts in the places marked, and none in the others."""
    return pa.concat_arrays([_array([""]), texts]).take(np.cumsum(where) * where)


def _join(*parts: pa.Array | str) -> pa.Array:
    typed = (pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in (*parts, ""))
    return pc.binary_join_element_wise(*typed)
