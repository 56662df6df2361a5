"""Magnet lotteries with known types and a known effect, built on the paper's Table 5."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints

# Table 5's shares add to 1.01 as printed, so the largest gives up the rounding.
TABLE_5_SHARES = {"at_risk": 0.19, "stay_attend": 0.63, "stay_decline": 0.09, "leave": 0.09, "always": 0.0}
# Means in the order of the shares. The paper has no `always`, who are made like `stay_attend`.
TABLE_5_MEANS = {
    "black": (0.58, 0.81, 0.67, 0.43, 0.81),
    "female": (0.55, 0.52, 0.53, 0.37, 0.52),
    "free_lunch": (0.16, 0.43, 0.26, 0.08, 0.43),
    "poverty": (0.21, 0.24, 0.23, 0.15, 0.24),
    "college": (0.34, 0.27, 0.32, 0.38, 0.27),
}
# Table 3's standard deviations of the two tract measures. The other covariates are yes/no.
TRACT_SPREADS = {"poverty": 0.14, "college": 0.19}
UNTREATED_SCORES = (0.6, 0.0, 0.2, 0.7, 0.3)
EFFECT = 0.2


def simulate_lotteries(
    applicants: int = 2268,
    lotteries: int = 1,
    *,
    shares: Mapping[str, float] = TABLE_5_SHARES,
    win_rates: tuple[float, float] = (0.65, 0.65),
    sorting: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each applicant, with the true `type`. Attending adds `EFFECT` to everyone's `score`.

    Win rates rise evenly from the first lottery to the last. With `sorting`, up to 1, the families who would leave
    on losing crowd into the lotteries that are hardest to win, which biases a pooled comparison.
    """
    rng = np.random.default_rng(seed)
    names = np.array(list(TABLE_5_SHARES))
    kind = rng.choice(len(names), applicants, p=[shares.get(name, 0) for name in names])
    at_risk, stay_attend, _, leave, always = (kind == k for k in range(len(names)))
    place = rng.random(applicants) ** np.where(at_risk | leave, 1 + 2 * sorting, 1)
    lottery = (place * lotteries).astype(np.int64)
    won = _draw(lottery, np.linspace(*win_rates, lotteries), rng)
    attended = always | (won & (at_risk | stay_attend))
    stayed = ~leave & (won | ~at_risk)
    score = np.take(UNTREATED_SCORES, kind) + EFFECT * attended + rng.normal(size=applicants)
    return pd.DataFrame(
        {
            "lottery": 1 + lottery,
            "won": won.astype(int),
            "stayed": stayed.astype(int),
            "attended": attended.astype(int),
            **{name: _covariate(name, np.take(means, kind), rng) for name, means in TABLE_5_MEANS.items()},
            "score": np.where(stayed, score.round(3), np.nan),
            "type": names[kind],
        }
    )


def _draw(lottery: Ints, win_rates: Floats, rng: np.random.Generator) -> np.ndarray:
    """Each lottery's seats go to its best random numbers."""
    place = pd.Series(rng.random(len(lottery))).groupby(lottery).rank().to_numpy()
    return place <= np.round(win_rates * np.bincount(lottery, minlength=len(win_rates)))[lottery]


def _covariate(name: str, means: Floats, rng: np.random.Generator) -> np.ndarray:
    if name not in TRACT_SPREADS:
        return (rng.random(len(means)) < means).astype(int)
    precision = means * (1 - means) / TRACT_SPREADS[name] ** 2 - 1
    return rng.beta(means * precision, (1 - means) * precision).round(3)


def example_tables() -> dict[str, pd.DataFrame]:
    """The example: 6,000 applicants to ten programmes over four years."""
    applicants = simulate_lotteries(6000, 40, win_rates=(0.35, 0.85), sorting=0.3)
    index = applicants.pop("lottery") - 1
    applicants.insert(0, "programme", "Magnet " + (1 + index // 4).astype(str))
    applicants.insert(1, "year", 2021 + index % 4)
    return {"applicants": applicants.drop(columns="type")}
