"""Running the draws. Each leaves a row of its totals and cutoffs, and adds to every applicant's count of each offer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Batch, Context
from estimators.core.state import State
from estimators.engines.admissions.deferred_acceptance import SEATS_LEFT, Outcome
from estimators.engines.admissions.gains import MEASURES, Scorecard
from estimators.engines.admissions.redraws import Redraws
from estimators.methods.offer_chances.data import rules_arrays
from estimators.methods.offer_chances.spec import OfferChancesSpec


@dataclass(frozen=True)
class DrawnRules:
    """The draws under one set of rules.

    `scores` is [draw, group, measure]. `level` and `value` are [draw, cutoff]: the priority's level, which is 0 where
    nobody can enter and infinite where seats are left, and the tie-breaker with lower better. `offered` counts the
    draws that offer each choice, and `held` the offers of each block over all draws.
    """

    scores: Floats
    level: Floats
    value: Floats
    offered: Ints
    held: Ints


def run_draws(spec: OfferChancesSpec, state: State, numbers: range, context: Context) -> Batch:
    """Run these draws under today's rules and under each reform."""
    rules = [rules_arrays(state, position) for position in range(len(spec.reforms) + 1)]
    plans, card = list(map(Redraws.from_arrays, rules)), Scorecard(*(state.arrays[name] for name in Scorecard._fields))
    widths, lengths = _sizes(spec, state)
    batch = Batch(np.empty((len(numbers), sum(widths))), np.zeros(sum(lengths), dtype=np.int64))
    drawn = list(split_draws(spec, state, batch))
    for row, number in enumerate(numbers):
        for position, (own, plan, found) in enumerate(zip(rules, plans, drawn, strict=True)):
            context.progress(row / len(numbers), "drawing the lotteries")
            outcome, order = plan.draw(spec.seed, number)
            if position == 0:
                today = outcome.choice
            found.scores[row] = card.score(today, outcome.choice, len(state.values["groups"]))
            cutoffs = _cutoffs(outcome, order, plan.span, own["cutoff"], own["lottery"], state.arrays["score"])
            found.level[row], found.value[row] = cutoffs
            found.offered[outcome.choice[outcome.choice >= 0]] += 1
            found.held[:] += outcome.held.ravel()[own["cutoff"]]
    # A chunk's counts are small, and are stored until the last chunk is done.
    return Batch(batch.rows, batch.sums.astype(np.min_scalar_type(batch.sums.max())))


def split_draws(spec: OfferChancesSpec, state: State, batch: Batch) -> Iterator[DrawnRules]:
    """Each set of rules' part of a batch, as views."""
    widths, lengths = _sizes(spec, state)
    rows = iter(np.split(batch.rows, np.cumsum(widths)[:-1], axis=1))
    sums = iter(np.split(batch.sums, np.cumsum(lengths)[:-1]))
    for scores in rows:
        by_group = scores.reshape(len(scores), -1, len(MEASURES))
        yield DrawnRules(by_group, next(rows), next(rows), next(sums), next(sums))


def _sizes(spec: OfferChancesSpec, state: State) -> tuple[list[int], list[int]]:
    """The widths of the parts of a draw's row, and the lengths of the parts of the sums."""
    scores, choices = len(state.values["groups"]) * len(MEASURES), len(state.arrays["school"])
    cutoffs = [len(state.arrays[f"{position}.cutoff"]) for position in range(len(spec.reforms) + 1)]
    return [size for n in cutoffs for size in (scores, n, n)], [size for n in cutoffs for size in (choices, n)]


def _cutoffs(
    outcome: Outcome, order: Ints, span: int, cutoff: Ints, lottery: Bools, score: Floats
) -> tuple[Floats, Floats]:
    worst = outcome.worst.ravel()[cutoff]
    last = outcome.choice[np.maximum(worst, 0)]
    level, place = np.divmod(np.where(worst >= 0, order[last], 0), span)
    value = np.where(level > 0, np.where(lottery, place / span, score[last]), np.nan)
    return np.where(worst == SEATS_LEFT, np.inf, level), value
