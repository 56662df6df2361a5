"""Yes/no columns with few cases. The smaller side of a comparison often holds none, and a robust standard error then
takes that side to have no variance."""

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.stats.least_squares import Design

# A yes/no column is rare if fewer of its rarer answer than this are to be expected on the smaller side.
RARE_COUNT = 20


def smaller_side(marked: Floats | Bools) -> int:
    """How many are 1, or how many are 0, whichever is fewer. A difference between the two describes so few."""
    ones = int(np.count_nonzero(marked))
    return min(ones, len(marked) - ones)


def is_rare(values: Floats, cause: Floats) -> bool:
    yes = _as_yes_no(values)
    return yes is not None and bool(smaller_side(yes) * min(cause.mean(), 1 - cause.mean()) < RARE_COUNT)


def fewest_events(values: Floats, offered: Bools) -> int | None:
    """The count of a yes/no column's rarer answer, among those with an offer or those without, whichever is less."""
    yes = _as_yes_no(values)
    return None if yes is None else min(smaller_side(yes[side]) for side in (offered, ~offered) if side.any())


def pooled_error(residuals: Floats, varying: Floats, design: Design) -> float:
    """The standard error of a slope on `varying`, which the design has been taken out of, if all have one variance."""
    variance = np.average(residuals**2, weights=design.weights) * design.correction(0)
    return float(np.sqrt(variance) * np.linalg.norm(design.weights * varying) / (design.weights @ varying**2))


def _as_yes_no(values: Floats) -> Bools | None:
    highest = values == values.max()
    return highest if (highest | (values == values.min())).all() else None
