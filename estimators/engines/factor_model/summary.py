"""What a report says of the measurement model: its source, its assumptions and its limits."""

import numpy as np

from estimators.core.phrasing import listing
from estimators.engines.factor_model.measures import Measures

REFERENCE = (
    "Rokkanen (2015), Exam Schools, Ability, and the Effects of Affirmative Action: Latent Factor Extrapolation in "
    "the Regression Discontinuity Design. Columbia University Discussion Paper 1415-03."
)

ASSUMPTIONS = (
    "Each measure reflects one ability, along a straight line, up to any floor or ceiling.",
    "Given ability and the covariates, the measures' errors are independent of each other and normal.",
    "Given the covariates, abilities are jointly normal.",
    "Whether a measure is missing depends only on the covariates and the measures that are present.",
)


def limits_sentence(measures: Measures) -> str:
    """What a summary says of floors and ceilings, or nothing if no score is at one."""
    if not measures.censored:
        return ""
    names = np.array(measures.names)[measures.sides.any(axis=1)]
    return (
        f"The model allows for a floor or a ceiling in {listing(names, most=6)}; "
        f"{measures.sides.any(axis=0).sum():,} of the {measures.people:,} people reach at least one."
    )
