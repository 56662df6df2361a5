"""Cell means with their joint covariance, and smooth functions of them by the delta method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import sub

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.intervals import critical_value
from estimators.engines.lotteries.applicants import Cell

# A difference this small, relative to its terms, is what rounding leaves of zero.
ROUNDING = 1e-11
# From this many degrees of freedom, intervals are the normal ones.
LARGE_SAMPLE = 100
# Beside an outlier this many times further out, the other values' squares are lost, and would pass for certainty.
WIDEST_RANGE = 1e100


def widening(level: float, degrees_of_freedom: float) -> float:
    """What Student's interval is to the normal one."""
    return critical_value(level, degrees_of_freedom) / critical_value(level)


@dataclass(frozen=True, eq=False)
class Moments:
    """The cells' means and their covariance.

    `means[c, k]` is the mean, over one arm, of column k times the indicator of cell c. Column 0 is a constant.
    `covariance` is that of the flattened means. `magnitude` is its diagonal before any centring, against which a
    variance is judged to be zero. `degrees_of_freedom` is that of its intervals.
    """

    means: Floats
    covariance: Floats
    magnitude: Floats
    degrees_of_freedom: float

    def of(self, cells: Cell | Iterable[Cell], column: int = 0) -> "Quantity":
        """The sum of some cells' means. For column 0 that is their share of the arm."""
        picked = np.zeros(self.means.shape)
        picked[[cells] if isinstance(cells, Cell) else list(cells), column] = 1
        return Quantity(float((picked * self.means).sum()), picked.ravel(), self)

    def noise_floor(self, gradients: Floats) -> Floats:
        return ROUNDING * (gradients**2 @ self.magnitude)


@dataclass(frozen=True)
class Quantity:
    """A function of the moments, which carries its gradient through arithmetic."""

    value: float
    gradient: Floats
    moments: Moments

    def __add__(self, other: "Quantity | float") -> "Quantity":
        other = self._lift(other)
        total = self.value + other.value
        cancelled = abs(total) <= ROUNDING * abs(self.value)
        return Quantity(0.0 if cancelled else total, self.gradient + other.gradient, self.moments)

    def __sub__(self, other: "Quantity | float") -> "Quantity":
        return self + other * -1.0

    def __mul__(self, other: "Quantity | float") -> "Quantity":
        other = self._lift(other)
        gradient = self.gradient * other.value + other.gradient * self.value
        return Quantity(self.value * other.value, gradient, self.moments)

    def __truediv__(self, other: "Quantity") -> "Quantity":
        ratio = self.value / other.value
        return Quantity(ratio, (self.gradient - ratio * other.gradient) / other.value, self.moments)

    def covariance(self, other: "Quantity") -> float:
        return float(self.gradient @ self.moments.covariance @ other.gradient)

    @property
    def std_error(self) -> float:
        variance = self.covariance(self)
        return math.sqrt(variance) if variance > self.moments.noise_floor(self.gradient) else 0.0

    @property
    def f(self) -> float:
        """The Wald statistic against zero, which is the first-stage F when this is a ratio's denominator."""
        if self.std_error == 0:
            return math.inf if self.value else 0.0
        return (self.value / self.std_error) ** 2

    def differs_from_zero(self, level: float) -> bool:
        return bool(self.f > critical_value(level, self.moments.degrees_of_freedom) ** 2)

    def on(self, moments: Moments) -> "Quantity":
        """The same linear function of other moments."""
        if moments.means is self.moments.means:
            return Quantity(self.value, self.gradient, moments)
        moved = self.gradient @ (moments.means - self.moments.means).ravel()
        return Quantity(self.value + float(moved), self.gradient, moments)

    def _lift(self, other: "Quantity | float") -> "Quantity":
        return other if isinstance(other, Quantity) else Quantity(other, np.zeros(len(self.gradient)), self.moments)


@dataclass(frozen=True)
class Units:
    """A variable is standardized for the sums, so that a huge scale or origin costs no digits."""

    origin: float = 0.0
    scale: float = 1.0

    def restore(self, value: float) -> float:
        return self.origin + self.scale * value

    @property
    def of_differences(self) -> "Units":
        return Units(0.0, self.scale)


@dataclass(frozen=True)
class Variable:
    """A covariate or outcome, standardized, on the rows that have it."""

    name: str
    values: Floats
    units: Units

    @classmethod
    def of(cls, name: str, values: Floats) -> "Variable":
        """The origin is a rough median that is itself one of the values, so a constant becomes exactly zero."""
        some = np.sort(values[:: 1 + len(values) // 1000])
        origin = float(some[len(some) // 2])
        scale = float(max(values.max() - origin, origin - values.min())) or 1.0
        if 0 < np.median(np.abs(some - origin)) * WIDEST_RANGE < scale:
            raise DataError(
                f"A few values of '{name}' lie too far from the rest to compute with. If they mark a missing value, "
                "leave those cells empty.",
                code="extreme_values",
            )
        standard = values - origin
        standard /= scale
        return cls(name, standard, Units(origin, scale))

    @property
    def step(self) -> float:
        """The value other than zero, if there are just two values, and else zero."""
        unusual = np.count_nonzero(self.values != 0)
        return next((step for step in (1.0, -1.0) if 0 < unusual == np.count_nonzero(self.values == step)), 0.0)


# The cell in which each type is seen and, if it is mixed with another type there, the cell that shows that one alone.
CELLS_OF_TYPE = {
    "at_risk": (Cell.LOST_LEFT, Cell.WON_LEFT),
    "stay_attend": (Cell.LOST_STAYED, Cell.WON_DECLINED),
    "stay_decline": (Cell.WON_DECLINED,),
    "leave": (Cell.WON_LEFT,),
    "always": (Cell.LOST_ATTENDED,),
}


def by_type(moments: Moments, column: int = 0) -> dict[str, Quantity]:
    """Each type's share or, for a covariate's column, its share times its mean. Table 1 is linear in both."""
    return {name: reduce(sub, (moments.of(cell, column) for cell in cells)) for name, cells in CELLS_OF_TYPE.items()}
