"""A single cutoff or a whole market, reduced to the same arrays.

An *assignment* is 0 for no offer (or untreated) and otherwise a school, from 1. A single cutoff is a market of one
school to which everyone applies.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.methods.latent_rd.descriptives import offer_labels


@dataclass(frozen=True)
class Applications:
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
        return np.flatnonzero(self.sharp & (self.assignment == assignment))


@dataclass(frozen=True)
class Study:
    """The people of the measurement model, in its order; `rows` gives each one's row in the dataset.

    `covariates` (person, column) has an indicator for every category, and its first `controls` columns are those that
    the admissions rules bring in. `outcomes` (outcome, person) is NaN where missing. `group` indexes `group_names`,
    or is -1. `schools` names each assignment in the result, which for a single cutoff is always null.
    """

    rows: Ints
    market: Ints
    assignment: Ints
    enrolled: Ints
    covariates: Floats
    covariate_names: tuple[str, ...]
    controls: int
    outcomes: Floats
    outcome_names: tuple[str, ...]
    group: Ints
    group_names: tuple[str, ...]
    schools: tuple[str | None, ...]
    treated_below: bool

    @property
    def single_cutoff(self) -> bool:
        return self.schools[1] is None

    @property
    def sides(self) -> tuple[str, str]:
        """The groups that miss a cutoff and that clear it."""
        return ("above", "below") if self.treated_below else ("below", "above")

    def describe(self, assignment: int) -> str:
        """For a sentence: `an offer from 'Latin'`."""
        if self.single_cutoff:
            return "the treated side" if assignment else "the untreated side"
        return f"an offer from '{self.schools[assignment]}'" if assignment else "no offer"

    def at_school(self, assignment: int) -> str:
        """For the end of a phrase: ` at 'Latin'`, or nothing for a single cutoff."""
        return "" if self.single_cutoff else f" at '{self.schools[assignment]}'"

    @property
    def labels(self) -> list[tuple[str | None, str]]:
        """Each assignment's school, and its kind, which tells a single cutoff's two apart."""
        return [(None, "untreated"), (None, "treated")] if self.single_cutoff else offer_labels(self.schools[1:])


@dataclass(frozen=True)
class Standings:
    """How well each person scored, for the placebo cutoffs and the test of the running variable."""

    study: Study
    applications: Applications

    @cached_property
    def score(self) -> Floats:
        """The standardized tie-breaker at the school offered; with no offer, its mean over the list (footnote 6)."""
        study, entries = self.study, self.applications
        size = np.nanmax(np.abs(entries.value), initial=np.finfo(float).tiny)
        value = pd.Series(entries.value / size)
        intakes = value.groupby(study.market[entries.person] * len(study.schools) + entries.assignment)
        standard = ((value - intakes.transform("mean")) / intakes.transform("std")).to_numpy()
        own = study.assignment[entries.person]
        counted = np.isfinite(standard) & ((own == 0) | (own == entries.assignment))
        totals = [
            np.bincount(entries.person[counted], weights, len(study.rows)) for weights in (standard[counted], None)
        ]
        return totals[0] / totals[1].clip(1)

    @cached_property
    def percentile(self) -> Floats:
        """The rank of `score` among those of the same market and assignment, from -50 to 50."""
        study = self.study
        cells = pd.Series(self.score).groupby(study.market * len(study.schools) + study.assignment)
        return (100 * (cells.rank() - 0.5) / cells.transform("size") - 50).to_numpy()

    @property
    def upper_half(self) -> Bools:
        return self.percentile > 0
