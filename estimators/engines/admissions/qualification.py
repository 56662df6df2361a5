"""Who clears which cutoff, the offers that follow, and each school's sharp sample."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.admissions.cutoffs import NOBODY, Cutoffs
from estimators.engines.admissions.market import Market, pick


@dataclass(frozen=True)
class Qualification:
    """What the cutoffs imply. `offer` is each applicant's best choice that they clear, or -1: the instrument.

    The rest is by choice. `cutoff` is the applicant's own, the most forgiving among the blocks open to them.
    `running` is the tie-breaker's distance from it in the user's units, turned so that 0 or more reaches it. It is
    NaN unless the tie-breaker decides: the block has a cutoff and the applicant has the marginal priority.
    `sharp` marks the choices before which no school is cleared.
    """

    offer: Ints
    cutoff: Ints
    clears: Bools
    running: Floats
    sharp: Bools


@dataclass(frozen=True)
class SharpSample:
    """Those who get one school's offer if and only if they clear its cutoff (Rokkanen 2015, appendix B).

    It pools the markets, and leaves out anyone whose priority alone settles the matter. `offered` equals
    `running >= 0`, but for those at 0 whom `then_by` puts behind the last one admitted. `next_best` is the school
    that each would be offered without this one, or -1.
    """

    school: int
    applicant: Ints
    choice: Ints
    running: Floats
    offered: Bools
    next_best: Ints


def qualify(market: Market, cutoffs: Cutoffs) -> Qualification:
    choices, seats = market.choices, market.seats
    asked = cutoffs.standing(market)
    forgiving = np.column_stack([np.where(blocks, asked, NOBODY - 1).argmax(axis=1) for blocks in seats.open_to])
    cutoff = choices.intake * asked.shape[1] + forgiving[choices.intake, seats.group[choices.applicant]]
    clears = market.ranking.standing <= asked.ravel()[cutoff]
    with np.errstate(over="ignore"):
        running = cutoffs.value(market).ravel()[cutoff] - market.ranking.value
    if market.has_priorities:
        running[choices.priority != cutoffs.priority(market).ravel()[cutoff]] = np.nan
    offer = choices.first(clears)
    sharp = np.arange(len(choices)) <= np.where(offer < 0, len(choices), offer)[choices.applicant]
    return Qualification(offer, cutoff, clears, running, sharp)


def sharp_samples(market: Market, qualification: Qualification) -> list[SharpSample]:
    """One for each school that has a cutoff, in the order of the schools."""
    choices = market.choices
    runner_up = market.school_of(choices.first(qualification.clears & ~qualification.sharp))
    offer = pick(choices.school, qualification.offer, -1)
    members = np.flatnonzero(qualification.sharp & ~np.isnan(qualification.running))
    members = members[np.argsort(choices.school[members], kind="stable")]
    samples = []
    for choice in np.split(members, np.flatnonzero(np.diff(choices.school[members])) + 1) if len(members) else ():
        who, offered = choices.applicant[choice], qualification.clears[choice]
        next_best = np.where(offered, runner_up[who], offer[who])
        school = int(choices.school[choice[0]])
        samples.append(SharpSample(school, who, choice, qualification.running[choice], offered, next_best))
    return samples
