"""A roster and a long file of test scores, as a student information system exports them."""

import numpy as np
import pandas as pd

# The test's mean and standard deviation, which change with the grade.
SCALES = {5: (500, 40), 6: (2400, 110)}


def simulate_exports(students: int = 600, seed: int = 0) -> dict[str, pd.DataFrame]:
    """The roster pads its ids with zeros and the scores do not. One student in twenty has withdrawn, one in
    twenty-five sat no test, and some tests were taken twice."""
    rng = np.random.default_rng(seed)
    ids, ability = np.arange(1, students + 1), rng.normal(size=students)
    roster = pd.DataFrame(
        {
            "student": [f"{number:06}" for number in ids],
            "born": pd.Timestamp("2011-09-01") + pd.to_timedelta(rng.integers(0, 365, students), unit="D"),
            "status": np.where(ids % 20 == 0, "Withdrawn", "Enrolled"),
            "lunch": rng.choice(["Free", "Reduced", "Paid"], students, p=[0.4, 0.1, 0.5]),
            "ability": ability.round(3),
        }
    )
    sittings = []
    for subject in ("Math", "Reading"):
        for grade, (mean, spread) in SCALES.items():
            for sat in (ids % 25 != 3, (ids % 25 != 3) & (rng.random(students) < 0.04)):
                score = mean + spread * (0.9 * ability + rng.normal(0, 0.44, students))
                columns = {"student": ids, "subject": subject, "grade": grade, "score": score.round().astype(int)}
                sittings.append(pd.DataFrame(columns)[sat])
    return {"roster": roster, "scores": pd.concat(sittings).sort_values("student", kind="stable", ignore_index=True)}
