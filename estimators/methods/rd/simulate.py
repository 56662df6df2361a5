"""A simulated selective school that offers a seat to every applicant who reaches a pass mark."""

import numpy as np
import pandas as pd

CUTOFF = 650
EFFECT = 2.0


def simulate_applicants(size: int = 12_000, seed: int = 0, *, whole_scores: bool = True) -> pd.DataFrame:
    """Simulate the applicants' table.

    Enrolling raises `act_math` by `EFFECT`. Keener applicants enrol more and do better anyway, so that a plain
    comparison of those who enrolled with the rest is too large.
    """
    rng = np.random.default_rng(seed)
    low_income = rng.random(size) < 0.45
    ability = rng.normal(size=size) - 0.4 * low_income
    keenness = rng.normal(size=size)
    score = 625 + 60 * ability + 25 * rng.normal(size=size)
    score = np.round(score).astype(np.int64) if whole_scores else score
    enrolled = keenness > np.where(score >= CUTOFF, -0.8, 1.6)
    act_math = 21 + 3 * ability + 0.4 * ability**2 + 0.8 * keenness + EFFECT * enrolled + 2 * rng.normal(size=size)
    return pd.DataFrame(
        {
            "exam_score": score,
            "enrolled": enrolled.astype(np.int64),
            "act_math": np.where(rng.random(size) < 0.06, np.nan, act_math.round(1)),
            "grade7_math": (ability + 0.5 * rng.normal(size=size)).round(2),
            "low_income": low_income.astype(np.int64),
            "sex": rng.choice(["female", "male"], size),
        }
    )
