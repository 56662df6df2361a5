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
