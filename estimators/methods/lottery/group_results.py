"""Collecting one group's estimates, table rows and warnings as its analysis goes along."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.core.catalogue import WarningKind
from estimators.core.intervals import inference
from estimators.core.result import Estimate, Notice, RobustSet
from estimators.engines.lotteries.moments import Moments, Quantity, Units, widening
from estimators.methods.lottery.warnings import WARNINGS
from estimators.output.effect_sizes import Yardstick
from estimators.stats.robust_sets import fieller_set

AS_GIVEN = Units()
MOST_NAMED = 8


@dataclass
class GroupResults:
    """What has been found for one group. `flagged` lists, for each warning, the things that it applies to.
    `yardsticks` holds what each effect is measured against, by its term and variable."""

    group: str
    level: float
    estimates: list[Estimate] = field(default_factory=list)
    tables: defaultdict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    flagged: dict[WarningKind, list[str]] = field(default_factory=dict)
    yardsticks: dict[tuple[str, str | None], Yardstick] = field(default_factory=dict)

    @property
    def nobody_left(self) -> bool:
        cells = self.tables.get("cells", [])
        return bool(cells) and not any(cell["n"] for cell in cells if not cell["stayed"])

    def add(
        self,
        term: str,
        quantity: Quantity | None,
        n: int,
        units: Units = AS_GIVEN,
        adjusted: Quantity | None = None,
        **others: Any,
    ) -> None:
        """A row, or a null one. Its interval and p-value are those of `adjusted`, where that is given."""
        if quantity is not None:
            others = self.test(quantity, units, adjusted) | others
            others["estimate"] = float(units.restore(quantity.value))
        self.estimates.append(Estimate(term=term, group=self.group, level=self.level, n=n, **others))

    def add_ratio(
        self,
        term: str,
        numerator: Quantity,
        denominator: Quantity,
        n: int,
        units: Units = AS_GIVEN,
        *,
        adjusted: Moments | None = None,
        robust_set: RobustSet | None = None,
        method: str = "fieller",
        defined: bool = True,
        **others: Any,
    ) -> None:
        """A ratio with its F and robust set, which is Fieller's unless one is given. A ratio that is not `defined`
        keeps its set only if that is unbounded, which says that the denominator could as well be a little above zero.
        """
        top, bottom = (part.on(adjusted or part.moments) for part in (numerator, denominator))
        pieces = (robust_set or self._fieller_set(top, bottom)).intervals
        if defined or (bottom.std_error > 0 and any(None in piece for piece in pieces)):
            others["robust_set"] = RobustSet(method, tuple((_end(a, units), _end(b, units)) for a, b in pieces))
        f = denominator.f if math.isfinite(denominator.f) else None
        ratio, for_interval = (numerator / denominator, top / bottom) if defined else (None, None)
        self.add(term, ratio, n, units, for_interval, first_stage_f=f, **others)

    def test(self, quantity: Quantity, units: Units, adjusted: Quantity | None = None) -> dict[str, Any]:
        """The standard error, and the interval and p-value if there is any uncertainty to give them."""
        basis = adjusted or quantity
        error, degrees_of_freedom = units.scale * basis.std_error, basis.moments.degrees_of_freedom
        found = inference(units.restore(basis.value), error, self.level, degrees_of_freedom)
        if found["ci_low"] is not None:
            value = units.restore(quantity.value)
            found |= {"ci_low": min(found["ci_low"], value), "ci_high": max(found["ci_high"], value)}
        return found | {"std_error": units.scale * quantity.std_error}

    def _fieller_set(self, top: Quantity, bottom: Quantity) -> RobustSet:
        cross = top.covariance(bottom) if top.std_error and bottom.std_error else 0.0
        covariance = np.array([[top.std_error**2, cross], [cross, bottom.std_error**2]])
        covariance *= widening(self.level, top.moments.degrees_of_freedom) ** 2
        return fieller_set(top.value, bottom.value, covariance, self.level)

    def add_row(self, table: str, **values: Any) -> None:
        self.tables[table].append({"group": self.group, **values})

    def warn(self, kind: WarningKind, subject: str = "") -> None:
        if subject not in self.flagged.setdefault(kind, []):
            self.flagged[kind].append(subject)

    def excludes_zero(self, term: str) -> bool:
        row = self.find(term)
        return bool(row.estimate) if row.p_value is None else row.p_value < 1 - self.level

    def find(self, term: str, variable: str | None = None) -> Estimate:
        return next(row for row in self.estimates if (row.term, row.variable) == (term, variable))


def _end(value: float | None, units: Units) -> float | None:
    return None if value is None else units.restore(value)


def group_warnings(groups: Sequence[GroupResults]) -> Iterator[Notice]:
    """Make one warning of each kind, which names all that it applies to. The whole sample is the first group."""
    for kind in WARNINGS:
        places = [
            _place(subject, each.group, grouped=len(groups) > 1)
            for each in groups
            for subject in each.flagged.get(kind, ())
        ]
        if len(places) > MOST_NAMED:
            places[MOST_NAMED:] = [f"and {len(places) - MOST_NAMED:,} more"]
        if places:
            # Only `imbalance` allows for the number of groups. Among many, another check would often fail by chance.
            in_whole = kind in groups[0].flagged
            scope = "" if in_whole else "in at least one group, "
            yield kind(serious=in_whole and kind.doubt is not None, where="; ".join(places), scope=scope)


def _place(subject: str, group: str, *, grouped: bool) -> str:
    where = "in the whole sample" if group == "all" else f"in the group {group}"
    return f"{subject} {where}".strip() if grouped or not subject else subject
