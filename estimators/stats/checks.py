"""When a check of a design fails, and when that is serious: its levels, multiplicity, and the size of an imbalance.

Each design has its own estimator of a baseline gap. They share these verdicts.
"""

from typing import Any

# The chance that a sound design fails one kind of check, over all the tests of that kind.
CHECK_LEVEL = 0.05
# Three kinds of check at 5% would put one sound study in seven under a serious warning.
SERIOUS_LEVEL = 0.01
# Baseline gaps, in standard deviations. The first is the usual mark of a good match (Austin 2009). Past the second,
# reviewers of education studies hold that no adjustment mends a gap.
NOTABLE_GAP, LARGE_GAP, GROSS_GAP = 0.1, 0.25, 1.0


def bonferroni(p_value: Any, tests: Any) -> Any:
    """A p-value, or an array of them, corrected for the number of tests that can raise the same warning.

    It is not capped at 1, since it is only compared with a level.
    """
    return p_value * tests


def fails(corrected_p: Any) -> Any:
    """Whether a check fails, from its corrected p-value or an array of them."""
    return corrected_p < CHECK_LEVEL


def fails_seriously(corrected_p: Any, gap: Any = 0.0) -> Any:
    """Whether a check of a lottery or a cutoff fails seriously. `gap` is in standard deviations.

    Such a design leaves no gap but by chance, so a clear one of any size shows that it is broken.
    """
    return (corrected_p < SERIOUS_LEVEL) | (fails(corrected_p) & (abs(gap) >= GROSS_GAP))


def is_seriously_unmatched(corrected_p: Any, gap: Any) -> Any:
    """Whether the gap that a match leaves is serious. Matching randomizes nothing, so here its size decides."""
    return (abs(gap) >= GROSS_GAP) | ((abs(gap) > LARGE_GAP) & (corrected_p < SERIOUS_LEVEL))
