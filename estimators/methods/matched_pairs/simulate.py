"""Matched pairs of students, one of each tutored at random."""

import numpy as np
import pandas as pd


def simulate_pairs(
    pairs: int = 2000, graduation_effect: float = 0.08, score_effect: float = 3.0, seed: int = 0
) -> pd.DataFrame:
    """Simulates a row for each student, with a yes/no outcome and a numeric one."""
    rng = np.random.default_rng(seed)
    readiness = np.repeat(rng.uniform(size=pairs), 2)
    first_tutored = rng.integers(2, size=pairs)
    tutored = np.column_stack([first_tutored, 1 - first_tutored]).ravel()
    graduated = rng.uniform(size=2 * pairs) < 0.4 + 0.45 * readiness + graduation_effect * tutored
    score = 45 + 30 * readiness + score_effect * tutored + rng.normal(0, 8, 2 * pairs)
    return pd.DataFrame(
        {
            "pair": np.repeat(np.arange(1, pairs + 1), 2),
            "tutored": tutored,
            "graduated": graduated.astype(np.int64),
            "score": score.round(1),
        }
    )
