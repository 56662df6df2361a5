"""An effect in units that compare across outcomes: Hedges' g, or Cox's index for a yes/no outcome."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit

from estimators.core.arrays import Floats
from estimators.data.columns import is_yes_no

# Cox (1970): a log odds ratio over this is close to a standardized difference.
COX_DIVISOR = 1.65
# A rate and an effect that add up to 1 may miss it by this much.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Yardstick:
    """What an effect is measured against. `comparison_mean` is the mean outcome, without treatment, of the people
    whom the effect describes. `pooled_sd` is the outcome's spread within the two groups, of `count` people in all."""

    comparison_mean: float | None = None
    pooled_sd: float | None = None
    count: int = 0
    yes_no: bool = False

    @classmethod
    def of(
        cls, treated: Floats, untreated: Floats, *, comparison_mean: float | None, yes_no: bool | None = None
    ) -> Self:
        """From the outcomes of both groups. Pass `yes_no` where they are only a part of the outcome's column."""
        groups = [values[~np.isnan(values)] for values in (treated, untreated)]
        count = sum(len(values) for values in groups)
        squares = sum(float(values.var()) * len(values) for values in groups if len(values))
        pooled_sd = math.sqrt(squares / (count - 2)) if count > 2 else None
        if yes_no is None:
            yes_no = count > 0 and all(is_yes_no(values) for values in groups)
        return cls(comparison_mean, pooled_sd, count, yes_no)

    def effect_size(self, effect: float | None) -> float | None:
        if effect is None:
            return None
        if self.yes_no:
            return None if self.comparison_mean is None else cox_index(self.comparison_mean, effect)
        return hedges_g(effect, self.pooled_sd, self.count) if self.pooled_sd and self.count > 3 else None


def hedges_g(effect: float, pooled_sd: float, count: int) -> float:
    """Hedges (1981), with the correction for small samples."""
    return effect / pooled_sd * (1 - 3 / (4 * count - 9))


def cox_index(comparison_rate: float, effect: float) -> float | None:
    """None unless both rates lie strictly between 0 and 1."""
    rates = (comparison_rate, comparison_rate + effect)
    if not all(_ROUNDING < rate < 1 - _ROUNDING for rate in rates):
        return None
    return float(logit(rates[1]) - logit(rates[0])) / COX_DIVISOR
