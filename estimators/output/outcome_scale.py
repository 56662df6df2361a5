"""The warning for an outcome that pools different scales, as when a state changes its test between cohorts."""

from collections.abc import Iterator, Mapping

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.catalogue import Catalogue
from estimators.core.phrasing import number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.columns import is_yes_no
from estimators.data.labels import Labels

# Means this many standard deviations apart, after as many standard errors are allowed for, hardly share a score.
# Real groups of students who take one test differ by two at the most.
FAR_APART = 3
# Spreads differ plainly when both the standard deviation and the interquartile range differ by this factor.
SPREAD_FACTOR = 5
FEWEST_FOR_SPREAD = 30

SCALE_WARNINGS = Catalogue()
SCALE_DIFFERS = SCALE_WARNINGS.serious(
    "outcome_scale_differs",
    "The {measure} of '{outcome}' is {ends}. It seems to hold scores on different scales, and an effect that pools "
    "them has no unit. Standardize it within each value of '{column}', or analyse them apart.",
    when="An outcome seems to [pool different scales](../api.md#warnings).",
    doubt="'{outcome}' seems to mix different scales, with a {measure} of {ends}",
)


def differing_scales(
    outcomes: Mapping[str, Floats], groupings: Mapping[str, Labels], used: Bools | None = None
) -> Iterator[Notice]:
    """One warning for each outcome whose scale differs plainly between the values of a grouping column.

    `groupings` holds, by name, the columns that may mark markets or cohorts. None may be set by the treatment, since
    a large effect is no change of scale. `used` marks the rows that the estimates pool.
    """
    for outcome, values in outcomes.items():
        if not groupings or is_yes_no(values):
            continue
        present = ~np.isnan(values) if used is None else used & ~np.isnan(values)
        for column, groups in groupings.items():
            rows = present & groups.present
            if found := _difference(values[rows], groups.codes[rows]):
                measure, first, second = found
                ends = [
                    f"{number(value)} where '{column}' is '{groups.names[code]}'" for code, value in (first, second)
                ]
                yield SCALE_DIFFERS(measure=measure, outcome=outcome, ends=" and ".join(ends), column=column)
                break


def _difference(values: Floats, codes: Ints) -> tuple[str, tuple[int, float], tuple[int, float]] | None:
    """What differs, with the code and the figure of the two groups that are furthest apart in it."""
    sizes = np.bincount(codes)
    large = np.flatnonzero(sizes >= SMALLEST_GROUP)
    if len(large) < 2:
        return None
    means = np.bincount(codes, values) / np.maximum(sizes, 1)
    variances = np.bincount(codes, (values - means[codes]) ** 2) / np.maximum(sizes - 1, 1)
    low, high = large[means[large].argmin()], large[means[large].argmax()]
    spread = np.sqrt(max(variances[low], variances[high], np.average(variances[large], weights=sizes[large])))
    if spread > 0 and means[high] - means[low] > FAR_APART * spread * (1 + np.sqrt(1 / sizes[low] + 1 / sizes[high])):
        return "mean", (low, means[low]), (high, means[high])

    large = np.flatnonzero((sizes >= FEWEST_FOR_SPREAD) & (variances > 0))
    if len(large) < 2:
        return None
    low, high = large[variances[large].argmin()], large[variances[large].argmax()]
    if variances[high] <= SPREAD_FACTOR**2 * variances[low]:
        return None
    narrow, wide = (np.ptp(np.quantile(values[codes == code], [0.25, 0.75])) for code in (low, high))
    if 0 < SPREAD_FACTOR * narrow < wide:
        return "standard deviation", (low, np.sqrt(variances[low])), (high, np.sqrt(variances[high]))
    return None
