"""Five exports of a student information system, for three cohorts of applicants to six selective high schools."""

import numpy as np
import pandas as pd

from estimators.engines.admissions.simulate import CHOICE_COLUMNS, exam_district
from estimators.methods.school_effects.simulate import with_outcomes

COHORTS = (2021, 2022, 2023)
APPLICANTS = 6_000
# In the simulation's own units, which are a little larger than a standard deviation.
GAIN = 0.18
# The state's test has this mean and spread until it is replaced in 2024.
OLD_SCALE, NEW_SCALE = (250, 25), (1500, 120)
OTHER_SCHOOLS = ("Lakeview", "Prairie", "Westside")


def simulate(seed: int = 0) -> tuple[dict[str, bytes], str]:
    """The files by name, and a sentence that gives the truth."""
    rng = np.random.default_rng([seed, 2])
    cohorts, seats = [], []
    for position, year in enumerate(COHORTS):
        own_seed = len(COHORTS) * seed + position
        tables = with_outcomes(exam_district(APPLICANTS, own_seed), GAIN, seed=own_seed)
        applicants = tables["applicants"]
        cohorts.append(applicants.assign(year=year, student=applicants["student"] + APPLICANTS * position))
        seats.append(tables["schools"].assign(year=year))
    people = pd.concat(cohorts, ignore_index=True)
    tables = {
        "applications": _applications(people, rng),
        "seats": pd.concat(seats).set_axis(["School", "Seats", "Admission Year"], axis=1),
        "enrolment": _enrolment(people, rng),
        "scores": _scores(people, rng),
    }
    files = {f"{name}.csv": _csv(table) for name, table in tables.items()}
    title, total = b"Grade 8 roster\r\nSimulated records\r\n\r\n", b"Total,%d,,\r\n" % len(people)
    files["roster.csv"] = title + _csv(_roster(people, rng)) + total
    effect = GAIN / people.groupby("year")["math"].std().mean()
    return (
        files,
        f"Attending any of the six schools adds {effect:.2f} standard deviations to math, and nothing to reading.",
    )


def _roster(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Only this export keeps the zeros before an id."""
    lunch = np.where(people["low_income"], rng.choice(["Free", "Reduced"], len(people)), "Paid")
    columns = {"Student ID": people["student"].map("{:08}".format), "Admission Year": people["year"]}
    return pd.DataFrame(columns | {"Tier": "Tier " + people["tier"].astype(str), "Lunch": lunch})


def _applications(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each choice. The district ranks by the exam plus 50 times the GPA, and some choices were withdrawn."""
    gpa = (3 + (people["composite"] - 600) / 250 + rng.normal(0, 0.3, len(people))).clip(1, 4).round(2)
    lists = (
        people[CHOICE_COLUMNS]
        .set_axis(range(1, 5), axis=1)
        .melt(var_name="Choice", value_name="School", ignore_index=False)
    )
    rows = lists.dropna().join(people.assign(gpa=gpa))
    rows["Status"] = np.where(rows["School"] == rows["offered_school"], "Offered", "Not offered")
    withdrawn = rows[rng.random(len(rows)) < 0.01].assign(Status="Withdrawn")
    rows = pd.concat([rows, withdrawn]).sort_values(["student", "Choice"], kind="stable")
    rows["Exam"] = (rows["composite"] - 50 * rows["gpa"]).round(5)
    names = {"student": "Student ID", "year": "Admission Year", "gpa": "GPA"}
    return rows.rename(columns=names)[["Student ID", "Admission Year", "Choice", "School", "Exam", "GPA", "Status"]]


def _enrolment(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each stay at a school in grades 8 and 9. Some move to another school in January."""

    def elsewhere() -> pd.Series:
        return pd.Series(rng.choice(OTHER_SCHOOLS, len(people))) + " High"

    def stays(grade: int, school: pd.Series | str, year: pd.Series, day: str) -> pd.DataFrame:
        columns = {"Student ID": people["student"], "Grade": grade, "School": school}
        return pd.DataFrame(columns | {"Entry Date": day + year.astype(str)})

    year = people["year"]
    moves = stays(9, elsewhere(), year + 1, "01/16/")[rng.random(len(people)) < 0.03]
    first = stays(9, people["enrolled_school"].fillna(elsewhere()), year, "08/28/")
    rows = pd.concat([stays(8, "Central Middle", year - 1, "08/28/"), moves, first])
    return rows.sort_values("Student ID", kind="stable")


def _scores(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each test taken. An absence is marked ABS, and some rows were exported twice."""
    parts = []
    for column, subject, grade, later in (
        ("baseline", "Math", 7, -1),
        ("math", "Math", 10, 2),
        ("reading", "Reading", 10, 2),
    ):
        year = people["year"] + later
        mean, spread = np.where(year.to_numpy()[:, None] < 2024, OLD_SCALE, NEW_SCALE).T
        score = (mean + spread * people[column]).round().astype("Int64").astype("string").fillna("ABS")
        columns = {"Student ID": people["student"], "Test Year": year, "Grade": grade, "Subject": subject}
        parts.append(pd.DataFrame(columns | {"Scale Score": score}))
    rows = pd.concat(parts)
    return pd.concat([rows, rows[rng.random(len(rows)) < 0.005]]).sort_values("Student ID", kind="stable")


def _csv(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, lineterminator="\r\n").encode()
