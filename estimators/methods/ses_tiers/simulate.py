"""A city whose tracts differ in one hidden advantage, which every indicator reflects with noise."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

ATTAINMENT = ["no_diploma", "diploma", "some_college", "bachelors", "advanced"]


def simulate_city(tracts: int = 180, applicants: int = 3000, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Simulate the tracts, with their true `advantage`, and applicants in proportion to each tract's children."""
    rng = np.random.default_rng(seed)
    advantage = rng.normal(size=tracts)

    def reflected(slope: float) -> np.ndarray:
        return slope * (advantage + rng.normal(0, 0.5, tracts))

    attainment = softmax(np.outer(reflected(0.4), np.arange(5)) + np.array([0, 0.5, 0.4, 0.2, -0.3]), axis=1)
    adults = rng.multinomial(rng.integers(1200, 4500, tracts), attainment)
    children = rng.poisson(520 * np.exp(reflected(-0.3)))
    city = pd.DataFrame(
        {
            "tract": 100 + np.arange(tracts),
            "median_income": np.round(62_000 * np.exp(reflected(0.45)), -2),
            "owner_occupied": expit(reflected(0.6) - 0.4).round(3),
            "single_parent": expit(reflected(-0.8) - 0.5).round(3),
            "other_language": expit(reflected(-0.5) - 0.8).round(3),
            **dict(zip(ATTAINMENT, adults.T, strict=True)),
            "children": children,
            "advantage": advantage.round(3),
        }
    )
    homes = rng.choice(tracts, applicants, p=children / children.sum())
    scores = np.round(500 + 25 * advantage[homes] + rng.normal(0, 60, applicants))
    people = pd.DataFrame({"student": 1 + np.arange(applicants), "home_tract": 100 + homes, "score": scores})
    return {"tracts": city, "applicants": people}
