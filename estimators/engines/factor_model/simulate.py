"""Simulated pupils with six test scores, whose abilities are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats

FACTORS = {"english": ["english4", "reading", "verbal"], "math": ["math4", "mathematics", "quantitative"]}
MEASURES = [measure for measures in FACTORS.values() for measure in measures]
# The loadings and slopes are those of the paper's Table 4.
LOADINGS = np.array([1, 1.16, 1.18, 1, 1.135, 1.119])
LOG_SD_SLOPES = np.array([0.016, 0.081, 0.152, 0.124, 0.019, -0.013])
ERROR_SDS = np.array([0.58, 0.48, 0.46, 0.55, 0.42, 0.45])
RESIDUAL_SDS = np.array([0.62, 0.75])
RESIDUAL_CORRELATION = 0.75


@dataclass(frozen=True)
class Pupils:
    """Simulated pupils. `abilities` (factor, person) are what the table's measures reflect."""

    table: pd.DataFrame
    abilities: Floats


def pupils(size: int, random: np.random.Generator, slopes: Floats = LOG_SD_SLOPES, skewed: bool = False) -> Pupils:
    """Draw pupils from the measurement model. `skewed` abilities keep their means and covariances. Given the
    covariates, English has a skewness of 1."""
    tier = random.integers(1, 5, size)
    low_income = (random.random(size) < 1.05 - 0.15 * tier).astype(int)
    covariance = np.outer(RESIDUAL_SDS, RESIDUAL_SDS) * np.where(np.eye(2), 1, RESIDUAL_CORRELATION)
    shocks = (random.gamma(4, size=(2, size)) - 4) / 2 if skewed else random.standard_normal((2, size))
    abilities = np.linalg.cholesky(covariance) @ shocks
    abilities += np.outer([0.18, 0.2], tier - 2.5) - np.outer([0.3, 0.25], low_income - 0.675)
    own = np.repeat(abilities, 3, axis=0)
    noise = ERROR_SDS[:, None] * np.exp(slopes[:, None] * own) * random.standard_normal(own.shape)
    # Families who can pay for coaching gain on the entrance exam, and not on the earlier state tests.
    coaching = np.outer([0, 0.08, 0.12, 0, 0.05, 0.05], 1 - low_income)
    scores = (LOADINGS[:, None] * own + coaching + noise).round(3)
    table = pd.DataFrame({"student": np.arange(1, size + 1), "tier": tier, "low_income": low_income})
    return Pupils(table.assign(**dict(zip(MEASURES, scores, strict=True))), abilities)
