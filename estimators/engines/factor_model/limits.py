"""Floors and ceilings: where a measure has them, and what to say of them.

`raw` is (measure, person), with NaN for missing. `limits` is (measure, 2): a floor and a ceiling, or ∓∞ for none.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, listing, percent, rows
from estimators.core.result import Notice
from estimators.engines.factor_model.measures import SPARE_PEOPLE, Measures, independent_columns
from estimators.engines.factor_model.spec import Limit
from estimators.engines.factor_model.warnings import (
    FEWEST_VALUES,
    GROUP_AT_LIMIT,
    GROUP_AT_LIMIT_OF_FIRST_MEASURE,
    HEAP_MAY_BE_A_CODE,
    HEAP_NOT_MODELLED,
    MOSTLY_AT_LIMIT,
    SERIOUS_HEAP,
)

# A heap holds at least this share of a measure's scores, and this many.
_LEAST_SHARE, _LEAST_COUNT = 0.005, 5
# Among scores that seldom tie, a heap is this many times as common as the `_NEIGHBOURS` values next to it.
_SPIKE, _NEIGHBOURS = 4, 5
# Among rounded scores, this many people would have scored beyond a heap if the scale went on.
_MISSING_BEYOND = 10
# A heap this many standard deviations from the nearest other score may be a code for no score.
_DETACHED = 2
# By chance, a gap is this many times as wide as the mean of its `_NEIGHBOURS` less than once in 200.
_SET_APART = 10
_FIELDS, _NOUNS, _EXTREMES = ("low", "high"), ("floor", "ceiling"), ("lowest", "highest")


@dataclass(frozen=True)
class ScaleEnd:
    """One end of a measure's scale: its distinct `scores` from that end inward, and the people with each."""

    scores: Floats
    counts: Ints
    inner_sd: float

    @classmethod
    def both(cls, values: Floats) -> tuple[Self, Self]:
        scores, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        inner = values[(values > scores[0]) & (values < scores[-1])]
        sd = float(inner.std()) if len(inner) else 0.0
        return cls(scores, counts, sd), cls(scores[::-1], counts[::-1], sd)

    @property
    def share(self) -> float:
        return float(self.counts[0] / self.counts.sum())

    @property
    def gaps(self) -> Floats:
        return np.abs(np.diff(self.scores[: 2 + _NEIGHBOURS]))

    @property
    def heaped(self) -> bool:
        """Whether the scores stop abruptly, where those that are only rounded would thin out.

        From one step of h standard deviations to the next, a normal's counts fall by a ratio that itself falls by
        exp(−h²). That foretells the count one step beyond the end.
        """
        if len(self.scores) < FEWEST_VALUES or self.counts[0] < _LEAST_COUNT or self.share < _LEAST_SHARE:
            return False
        count, step = self.counts[0], self.gaps[:2].min() / self.inner_sd
        beyond = count * min(1, count / self.counts[1]) * np.exp(-(step**2))
        return bool(beyond >= _MISSING_BEYOND or count >= _SPIKE * self.counts[1 : 1 + _NEIGHBOURS].mean())

    @property
    def detached(self) -> bool:
        return bool(self.gaps[0] > _DETACHED * max(self.inner_sd, self.gaps[1]))

    @property
    def threshold(self) -> float:
        """Where the tail begins that this end's score stands for.

        A rounded score stands for all that is nearer to it than to its neighbour. One that is set apart from closely
        spaced scores, as the middle rank of a heap is, stands for all that is beyond them.
        """
        last, neighbour, further = self.scores[:3]
        if self.detached or self.gaps[0] > _SET_APART * self.gaps[1:].mean():
            return float(neighbour + (neighbour - further) / 2)
        return float((last + neighbour) / 2 if self.counts[1] > 1 else last)


def find_limits(declared: Mapping[str, Limit] | None, names: Sequence[str], raw: Floats, dataset_rows: Ints) -> Floats:
    """The limits that the request declares or, if it is silent, the heaps at the ends of each measure."""
    limits = np.tile([-np.inf, np.inf], (len(names), 1))
    for k, (name, values) in enumerate(zip(names, raw, strict=True)):
        for side, end in enumerate(ScaleEnd.both(values)):
            if declared is None:
                if end.heaped and not end.detached:
                    limits[k, side] = end.scores[0]
            elif name in declared and (limit := getattr(declared[name], _FIELDS[side])) is not None:
                limits[k, side] = _declared_limit(name, side, limit, end, values, dataset_rows)
        if declared and name in declared:
            _require_scores_within(name, values, limits[k])
    return limits


def at_limits(raw: Floats, limits: Floats) -> Bools:
    """Which scores (measure, person) are at a floor or a ceiling."""
    return (raw == limits[:, :1]) | (raw == limits[:, 1:])


def at_thresholds(raw: Floats, limits: Floats) -> Floats:
    """`raw`, with each score at a limit moved to where its tail begins."""
    bounded = raw.copy()
    for k in np.flatnonzero(at_limits(raw, limits).any(axis=1)):
        for limit, end in zip(limits[k], ScaleEnd.both(raw[k]), strict=True):
            bounded[k, raw[k] == limit] = end.threshold
    return bounded


def thresholds(raw: Floats, limits: Floats, bounded: Floats) -> Floats:
    """The value in `bounded` of the scores at each limit (measure, 2), or ∓∞ if nobody is there."""
    floors = bounded.max(axis=1, where=raw == limits[:, :1], initial=-np.inf)
    ceilings = bounded.min(axis=1, where=raw == limits[:, 1:], initial=np.inf)
    return np.column_stack([floors, ceilings])


def groups_at_limits(measures: Measures, columns: Sequence[str]) -> Iterator[Notice]:
    """Warn of each category that is wholly at a limit. The likelihood rises without
    end as its mean moves further beyond it."""
    for k in np.flatnonzero(measures.sides.any(axis=1)):
        within = independent_columns((measures.design * measures.exact[k]) @ measures.design.T)
        if (lost := measures.estimable[k] & ~within).any():
            kind = GROUP_AT_LIMIT_OF_FIRST_MEASURE if k in measures.leads else GROUP_AT_LIMIT
            yield kind(columns=listing(np.array(columns)[lost]), measure=measures.names[k])


def limit_warnings(names: Sequence[str], raw: Floats, limits: Floats) -> Iterator[Notice]:
    """Warn of heaps that are not limits, and of measures that are mostly at one."""
    for name, values, own, censored in zip(names, raw, limits, at_limits(raw, limits), strict=True):
        for side, end in enumerate(ScaleEnd.both(values)):
            if end.heaped and end.scores[0] != own[side]:
                yield _heap_not_modelled(name, side, end)
        count, people = int(censored.sum()), int((~np.isnan(values)).sum())
        if count > people / 2:
            yield MOSTLY_AT_LIMIT(people=people, measure=name, count=count, share=percent(count / people, 0))


def _heap_not_modelled(name: str, side: int, end: ScaleEnd) -> Notice:
    return (HEAP_MAY_BE_A_CODE if end.detached else HEAP_NOT_MODELLED)(
        serious=end.share >= SERIOUS_HEAP,
        measure=name,
        people=end.counts.sum(),
        count=end.counts[0],
        share=percent(end.share),
        score=f"{end.scores[0]:.10g}",
        extreme=_EXTREMES[side],
        limit=_NOUNS[side],
        field=_FIELDS[side],
    )


def _declared_limit(name: str, side: int, limit: float, end: ScaleEnd, values: Floats, dataset_rows: Ints) -> float:
    """A declared limit, once no score is seen to pass it. A file in single precision holds 99.9 as 99.90000153, which
    is still the limit."""
    extreme = float(end.scores[0])
    if abs(extreme - limit) <= min(np.finfo(np.float32).eps.item() * abs(limit), end.gaps[:1].sum() / 2):
        return extreme
    if (beyond := values > limit if side else values < limit).any():
        raise DataError(
            f"'limits' gives '{name}' a {_NOUNS[side]} of {limit:.10g}, but it is {('below', 'above')[side]} that in "
            f"{rows(dataset_rows[beyond])}, as far as {extreme:.10g}. Correct the limit or those scores. If they are "
            "codes for a missing score, leave those cells empty.",
            code="beyond_limit",
        )
    return limit


def _require_scores_within(name: str, values: Floats, limits: Floats) -> None:
    within = values[(values > limits[0]) & (values < limits[1])]
    if len(within) < SPARE_PEOPLE or len(np.unique(within)) < 2:
        raise DataError(
            f"Measure '{name}' lies between its limits for {count_of(len(within), 'person', 'people')}, with "
            f"{count_of(len(np.unique(within)), 'distinct score')}. It takes {SPARE_PEOPLE} people and two scores to "
            "learn its scale. Replace it with a finer score, or remove it from 'limits'.",
            code="too_few_within_limits",
        )
