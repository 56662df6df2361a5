"""Collecting one group's estimates, table rows and cautions."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.core.result import Estimate, RobustSet
from estimators.core.robust_sets import fieller_set
from estimators.lottery.moments import Quantity, Units

# A denominator whose F is below this makes a ratio's normal interval unreliable.
WEAK_F = 10
AS_GIVEN = Units()


@dataclass
class Ledger:
    """`cautions` holds, for each warning's code, the things in this group that it applies to."""

    group: str
    level: float
    estimates: list[Estimate] = field(default_factory=list)
    tables: defaultdict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    cautions: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, term: str, quantity: Quantity | None, n: int, units: Units = AS_GIVEN, **others: Any) -> None:
        """A row with a normal interval, or a null one."""
        if quantity is None:
            self.estimates.append(Estimate(term=term, group=self.group, level=self.level, n=n, **others))
            return
        value, error = units.restore(quantity.value), units.scale * quantity.std_error
        self.estimates.append(Estimate.normal(term, value, error, self.level, group=self.group, n=n, **others))

    def add_ratio(
        self,
        term: str,
        numerator: Quantity,
        denominator: Quantity,
        n: int,
        units: Units = AS_GIVEN,
        *,
        variable: str | None = None,
        method: str = "fieller",
        defined: bool = True,
        smallest_group: int,
    ) -> None:
        """A ratio with its F and robust set. One that is not `defined` keeps its set only if that is unbounded,
        which says that the denominator could as well be a little above zero."""
        robust_set = None
        if defined or (denominator.std_error > 0 and not denominator.differs_from_zero(self.level)):
            cross = numerator.covariance(denominator) if numerator.std_error and denominator.std_error else 0.0
            covariance = np.array([[numerator.std_error**2, cross], [cross, denominator.std_error**2]])
            standard = fieller_set(numerator.value, denominator.value, covariance, self.level, method=method)
            robust_set = RobustSet(method, tuple((_end(a, units), _end(b, units)) for a, b in standard.intervals))
        f = denominator.f if math.isfinite(denominator.f) else None
        ratio = numerator / denominator if defined else None
        self.add(
            term,
            ratio,
            n,
            units,
            variable=variable,
            first_stage_f=f,
            robust_set=robust_set,
            smallest_group=smallest_group,
        )

    def add_row(self, table: str, **values: Any) -> None:
        self.tables[table].append({"group": self.group, **values})

    def caution(self, code: str, subject: str = "") -> None:
        if subject not in self.cautions[code]:
            self.cautions[code].append(subject)

    def find(self, term: str, variable: str | None = None) -> Estimate:
        return next(row for row in self.estimates if (row.term, row.variable) == (term, variable))


def _end(value: float | None, units: Units) -> float | None:
    return None if value is None else units.restore(value)


def difference_columns(test: Estimate) -> dict[str, float | None]:
    return {
        "difference": test.estimate,
        "std_error": test.std_error,
        "ci_low": test.ci_low,
        "ci_high": test.ci_high,
        "p_value": test.p_value,
    }
