"""Table 11: the average reassignment effect of a reform, from a stored fit and each of its replications."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Context
from estimators.core.result import Estimate
from estimators.methods.latent_rd.bootstrap import spread
from estimators.methods.latent_rd.estimate import bootstrap_row
from estimators.methods.latent_rd.probit import index_spreads
from estimators.methods.latent_rd.stored_fit import StoredModel
from estimators.methods.latent_rd.warnings import MOST_LEFT_OUT
from estimators.methods.reform.data import Reassignment

# Draws are taken in blocks of about this many weights.
_BLOCK = 2**19


@dataclass(frozen=True)
class ReassignmentEffects:
    """One reform and outcome. `draws` (draw, group) starts with the full sample, and is NaN for a group of nobody.
    `left_out` counts the movers for whom an equation is missing; a group with too many of them is NaN too.
    `members` (person, group) marks the others who have the outcome, and `movers` counts those of them who move."""

    reform: str
    outcome: str
    groups: list[str]
    members: Bools
    movers: Ints
    left_out: Ints
    draws: Floats

    @property
    def people(self) -> Ints:
        return self.members.sum(axis=0)


def reassignment_effects(
    model: StoredModel, reforms: Sequence[Reassignment], context: Context
) -> list[ReassignmentEffects]:
    """Each reform's effects on each outcome, in the full sample and every replication. Assignments stay fixed, and each
    replication brings its own weights and equations."""
    people, count = len(model.rows), len(model.equations)
    plans = [_Movers(model, reform, outcome) for reform in reforms for outcome in range(len(model.outcomes))]
    found: list[list[Floats]] = [[] for _ in plans]
    for draws in np.array_split(np.arange(count), min(count, 1 + count * people // _BLOCK)):
        context.progress(draws[0] / count, "effects in each bootstrap replication")
        # Sums of these whole numbers are exact in single precision.
        weights = model.resamples[draws].astype(np.float32)
        for plan, blocks in zip(plans, found, strict=True):
            context.check()
            blocks.append(plan.averages(weights, draws))
    return [plan.effects(np.vstack(blocks)) for plan, blocks in zip(plans, found, strict=True)]


def estimate_rows(effects: Sequence[ReassignmentEffects], level: float) -> list[Estimate]:
    """The estimates of the result. A group's mean changes only through those in it who move, so they are its
    `smallest_group`."""
    rows = []
    for each in effects:
        errors = spread(each.draws[1:])
        for k, (n, movers) in enumerate(zip(each.people.tolist(), each.movers.tolist(), strict=True)):
            labels = {"variable": each.outcome, "model": each.reform, "group": each.groups[k], "n": n}
            labels["smallest_group"] = movers if 0 < movers < n else None
            rows.append(bootstrap_row("reassignment_effect", each.draws[0, k], errors[k], level, labels))
    return rows


class _Movers:
    """One reform and outcome, with its movers gathered by where they come from and go."""

    def __init__(self, model: StoredModel, reform: Reassignment, outcome: int) -> None:
        self._equations, self._labels = model.equations[:, outcome], (reform.name, model.outcomes[outcome])
        groups = dict(reform.groups())
        members = np.column_stack(list(groups.values())) & model.has_outcome[outcome, :, None]
        fitted = portable = ~np.isnan(model.equations[0, outcome, :, 0])
        self._probit: tuple[Floats, Floats] | None = None
        if model.probits is not None and outcome in model.probits.outcomes:
            probit = model.probits.outcomes.tolist().index(outcome)
            self._probit = model.probits.slopes[:, probit], model.probits.excess
            portable = model.probits.portable[probit]
        unknown = reform.moved & ~(fitted[reform.before] & portable[reform.after])
        self._groups, self._left_out = list(groups), members[unknown].sum(axis=0)
        self._usable = self._left_out <= MOST_LEFT_OUT * members[reform.moved].sum(axis=0)
        self._members = (members & ~unknown[:, None]).astype(np.float32)
        movers = np.flatnonzero(reform.moved & ~unknown & model.has_outcome[outcome])
        self._movers = members[movers].sum(axis=0)
        routes = reform.before[movers] * len(fitted) + reform.after[movers]
        self._routes = [
            (*divmod(route, len(fitted)), own, model.basis[own], self._members[own].astype(float))
            for route in np.unique(routes)
            for own in [movers[routes == route]]
        ]

    def averages(self, weights: np.ndarray, draws: Ints) -> Floats:
        totals = np.zeros((len(weights), len(self._groups)))
        for before, after, people, basis, members in self._routes:
            gains = self._gains(draws, before, after, people, basis)
            totals += (gains * weights.take(people, axis=1)) @ members
        sizes = weights @ self._members
        return totals / np.where((sizes > 0) & self._usable, sizes, np.nan)

    def _gains(self, draws: Ints, before: int, after: int, people: Ints, basis: Floats) -> Floats:
        """As (draw, person)."""
        if self._probit is None:
            return (self._equations[draws, after] - self._equations[draws, before]) @ basis.T
        slopes, excess = self._probit
        old, new = (
            ndtr(self._equations[draws, k] @ basis.T / index_spreads(slopes[draws, k], excess[people]))
            for k in (before, after)
        )
        return new - old

    def effects(self, draws: Floats) -> ReassignmentEffects:
        return ReassignmentEffects(*self._labels, self._groups, self._members > 0, self._movers, self._left_out, draws)
