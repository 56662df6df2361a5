import pandas as pd

from tests.public_data import public_file


def test_arica_places_7120_applicants_and_4467_at_their_first_choice(user):
    applications, programmes = (
        user.upload(public_file(f"arica-{name}.csv")) for name in ("applications", "programmes")
    )
    admissions = {
        "applications": {"dataset": applications, "applicant": "applicant", "school": "programme", "rank": "rank"},
        "schools": {"dataset": programmes, "id": "programme", "capacity": "seats"},
        "tie_breakers": [{"column": "position", "higher_is_better": False, "shared": False}],
    }
    job = user.submit("assignment", {"admissions": admissions})
    user.result(job)
    frame = pd.DataFrame(user.table(job, "offers"))
    assert (len(frame), frame["school"].count(), (frame["rank"] == 1).sum()) == (7566, 7120, 4467)


def test_magallanes_siblings_change_68_offers_and_keep_336_pairs_together(user):
    files = {name: public_file(f"magallanes-{name}.csv") for name in ("applications", "programmes", "siblings")}
    applications, programmes, siblings = map(user.upload, files.values())
    admissions = {
        "applications": {"dataset": applications, "applicant": "applicant", "school": "programme", "rank": "rank"},
        "schools": {
            "dataset": programmes,
            "id": "programme",
            "capacity": "seats",
            "campus": "school",
            "grade": "grade",
        },
        "tie_breakers": [{"column": "position", "higher_is_better": False, "shared": False}],
    }
    campus, pairs = pd.read_csv(files["programmes"]).set_index("programme")["school"], pd.read_csv(files["siblings"])
    found, placed = [], []
    for more in ({}, {"siblings": {"dataset": siblings, "applicant": "applicant", "sibling": "sibling"}}):
        job = user.submit("assignment", {"admissions": admissions | more})
        user.result(job)
        school = pd.DataFrame(user.table(job, "offers")).astype({"applicant": int, "school": float})
        placed.append(school.set_index("applicant")["school"])
        at = placed[-1].map(campus)
        found.append((at.count(), (pairs["applicant"].map(at) == pairs["sibling"].map(at)).sum()))
    assert found == [(4305, 304), (4296, 336)]
    assert (placed[0].fillna(0) != placed[1].fillna(0)).sum() == 68
    outcomes = pd.DataFrame(user.table(job, "explanations"))["outcome"]
    assert (len(outcomes), (outcomes == "offered").sum()) == (16035, 4296)
