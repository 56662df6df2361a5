"""When a sample is too small for the usual errors, and the correction for a finite number of clusters."""

import numpy as np

from estimators.core.arrays import Bools, Floats

# Cameron and Miller (2015, §VI) put "few" between 20 and 50. With fewer than this, a method warns.
FEW_CLUSTERS = 30
# With fewer, a normal 95% interval covers under about 90% of the time.
TOO_FEW_CLUSTERS = 10
# A yes/no variable is rare in a group that has fewer of its rarer answer than this. The normal interval then needs
# whatever help the method has.
RARE_EVENTS = 30
# The usual rule for the normal approximation to a count. With fewer, no help is enough, and a method warns.
TOO_FEW_EVENTS = 10


def cr1_factor(clusters: int, rows: int, parameters: int) -> float:
    """The factor on a cluster-robust covariance that Stata uses. With a cluster for each row it is that of HC1."""
    return clusters / (clusters - 1) * (rows - 1) / (rows - parameters)


def smaller_side(marked: Floats | Bools) -> int:
    """How many are 1, or how many are 0, whichever is fewer. A difference between the two describes so few."""
    ones = int(np.count_nonzero(marked))
    return min(ones, len(marked) - ones)


def is_rare(values: Floats, cause: Floats) -> bool:
    """Whether a column is two-valued, with few of its rarer answer to be expected on the smaller side of `cause`."""
    yes = _as_yes_no(values)
    return yes is not None and bool(smaller_side(yes) * min(cause.mean(), 1 - cause.mean()) < RARE_EVENTS)


def fewest_events(values: Floats, offered: Bools) -> int | None:
    """The count of a yes/no column's rarer answer, among those with an offer or those without, whichever is less."""
    yes = _as_yes_no(values)
    return None if yes is None else min(smaller_side(yes[side]) for side in (offered, ~offered) if side.any())


def _as_yes_no(values: Floats) -> Bools | None:
    highest = values == values.max()
    return highest if (highest | (values == values.min())).all() else None
