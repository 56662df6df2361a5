"""Charter lotteries that students enter several of, with a known effect of each year attended."""

import numpy as np
import pandas as pd

EFFECT = 0.15


def simulate_charters(
    rng: np.random.Generator,
    students: int = 3_000,
    schools: int = 6,
    years: int = 2,
    *,
    take_up: float = 0.75,
    one_number: bool = False,
    losers_leave: float = 0,
) -> pd.DataFrame:
    """A row for each application, in which each of the `years_attended` adds `EFFECT` to `math`, and attending at all
    adds twice that to `reading`.

    The abler enter more lotteries and accept more often, so a naive comparison is far too kind. Each school draws for
    itself unless `one_number`. The ablest share `losers_leave` of students has no scores unless they attend.
    """
    ability, year = rng.normal(size=students), rng.integers(0, years, students)
    entered = np.clip(np.round(1.6 + 0.4 * ability + 0.6 * rng.normal(size=students)), 1, min(3, schools)).astype(int)
    liking = np.argsort(rng.gumbel(size=(students, schools)) + np.linspace(0, 2, schools), axis=1)[:, ::-1]
    who, place = np.nonzero(np.arange(schools) < entered[:, None])
    school = liking[who, place]
    lottery = school * years + year[who]
    number = rng.random(students)[who] if one_number else rng.random(len(who))
    queue = pd.Series(number).groupby(lottery).rank().to_numpy() / np.bincount(lottery)[lottery]
    seats = np.linspace(0.55, 0.25, schools)[school]
    won, called = queue <= seats, (queue > seats) & (queue <= seats + 0.15)

    first_round, later = (np.bincount(who, offer, students) > 0 for offer in (won, called))
    reluctance = pd.Series(rng.normal(size=students) - 0.5 * ability).rank(pct=True).to_numpy()
    attended = reluctance < np.where(first_round, take_up, np.where(later, 0.05 + 0.6 * (take_up - 0.05), 0.05))
    years_attended = attended * rng.integers(1, 4, students)
    tested = (rng.random(students) > 0.1) & (attended | (ability <= np.quantile(ability, 1 - losers_leave)))

    def score(gain: np.ndarray, present: np.ndarray) -> np.ndarray:
        return np.where(present, np.round(0.85 * ability + gain + 0.45 * rng.normal(size=students), 3), np.nan)

    own = {
        "student": 1 + np.arange(students),
        "year": 2021 + year,
        "attended": attended.astype(int),
        "years_attended": years_attended,
        "baseline": score(np.zeros(students), rng.random(students) > 0.06),
        "low_income": np.where(rng.normal(size=students) > 0.5 * ability, "yes", "no"),
        "math": score(EFFECT * years_attended, tested),
        "reading": score(2 * EFFECT * attended, tested),
    }
    rows = pd.DataFrame(own).iloc[who].reset_index(drop=True)
    rows.insert(1, "school", [f"Charter {code + 1}" for code in school])
    rows.insert(3, "won", won.astype(int))
    rows.insert(4, "wait_list_offer", called.astype(int))
    return rows
