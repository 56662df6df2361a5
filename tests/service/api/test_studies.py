"""Studies and their runs, and the chain from a prepared dataset back to its files."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from datetime import timedelta

import httpx
import pytest
import sqlalchemy as sa

from service.store import deletion, schema
from service.store.audit import Actor
from service.store.store import Store
from service.studies import running
from tests.deployment.service import Service
from tests.deployment.stack import wait_until
from tests.service.api.pairs import refusal
from tests.service.reports.made_up import section

# 20 pairs and two people who have moved. The treated alone voted in 12 pairs, and the control alone in 4.
PEOPLE = "id,pair,treated,status\n" + "".join(
    f"{k:03},{k // 2},{1 - k % 2},{'Moved' if k > 39 else 'Here'}\n" for k in range(42)
)
VOTED = {*range(0, 24, 2), *range(25, 33, 2)}
VOTES = "".join(f"{k}|{int(k in VOTED)}\n" for k in range(45))
STUDY = {
    "name": "Canvassing",
    "inputs": {"people": {}, "votes": {"header_row": 0, "column_names": ["id", "voted"]}},
    "steps": [
        {
            "name": "file",
            "method": "prepare",
            "request": {
                "dataset": "$people",
                "steps": [
                    {"filter": {"column": "status", "is": ["Here"]}},
                    {"join": {"dataset": "$votes", "on": ["id"]}},
                ],
            },
        },
        {
            "name": "effects",
            "method": "matched-pairs",
            "request": {"dataset": "$file.data", "pair": "pair", "treatment": "treated", "outcomes": ["voted"]},
        },
    ],
}


def saved(user, study=STUDY):
    answer = user.http.post("/v1/studies", json=study)
    assert answer.status_code == 201, answer.text
    return answer.json()["id"]


def files(user, people=PEOPLE, votes=VOTES):
    """Whoever uploads the votes does not know the names that the study gives their columns."""
    return {
        "people": user.upload(people.encode(), name="<i>people</i>.csv"),
        "votes": user.upload(votes.encode(), name="votes.txt", header_row=0),
    }


def test_latest_follows_the_newest_run_that_succeeded_and_its_report_says_where_the_rows_came_from(user):
    study = saved(user)
    latest = f"/v1/studies/{study}/latest/effects"
    link = user.http.post("/v1/links", json={"path": f"{latest}/tables/findings.json"}).json()["url"]
    refusal(user.http.get(latest), 404, "run_not_found")
    years = [
        (VOTES, "succeeded", 8 / 20),
        (VOTES.replace("\n33|0", "\n33|1"), "succeeded", 7 / 20),
        (VOTES * 2, "failed", 7 / 20),
    ]
    for votes, status, difference in years:
        assert user.run(study, **files(user, votes=votes))["status"] == status
        assert httpx.get(link, trust_env=False, timeout=120).json()[0]["estimate"] == pytest.approx(difference)
    runs = user.http.get(f"/v1/studies/{study}/runs").json()["items"]
    assert user.http.get(latest).json()["id"] == runs[1]["jobs"]["effects"]
    page = user.http.get(f"{latest}/report").text
    words = " ".join(section(page, "lineage").split())
    assert "<i>people" not in page
    for fact in ("people&lt;/i&gt;.csv", "votes.txt", "Matched: 40 of 40 rows (100.0%), and 40 of its 45 (88.9%)"):
        assert fact in words
    assert '<td class="n">42</td> <td class="n">2</td> <td class="n">40</td>' in words


@pytest.mark.parametrize(
    ("changes", "step", "inputs", "code", "words"),
    [
        ({"votes": VOTES * 2}, "file", ["votes"], "duplicate_key", "the input 'votes' (votes.txt)"),
        ({"votes": VOTES.replace("|", "|x|")}, "file", ["votes"], "bad_header", "column_names"),
        ({"people": PEOPLE.replace("status", "state")}, "file", ["people", "votes"], "unknown_column", "Did you mean"),
        ({"people": PEOPLE.replace("treated", "sent")}, "effects", ["people", "votes"], "unknown_column", "'data' of"),
    ],
)
def test_a_failed_step_says_which_input_and_why(user, changes, step, inputs, code, words):
    run = user.run(saved(user), **files(user, **changes))
    error = run["error"]
    assert (run["status"], error["step"], error["code"], run["jobs"]["effects"]) == ("failed", step, code, None)
    assert error["inputs"] == inputs
    assert words in error["detail"]
    assert "ds_" not in error["detail"]


@pytest.mark.parametrize(
    ("step", "change", "field", "words"),
    [
        (0, {"dataset": "$peeple"}, "steps.0.request.dataset", "Did you mean '$people'?"),
        (0, {"dataset": "$effects.data"}, "steps.0.request.dataset", "no table of an earlier step"),
        (0, {"dataset": "people.csv"}, "steps.0.request.dataset", "list it under 'inputs'"),
        (1, {"dataset": "$file"}, "steps.1.request.dataset", "'$file.data'"),
        (1, {"outcome": ["voted"]}, "steps.1.request.outcome", "Did you mean 'outcomes'?"),
    ],
)
def test_a_study_is_checked_when_it_is_saved(user, step, change, field, words):
    study = deepcopy(STUDY)
    study["steps"][step]["request"] |= change
    answer = user.http.post("/v1/studies", json=study)
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    assert words in answer.json()["detail"]


@pytest.fixture
def alone(stack, tmp_path, monkeypatch):
    """A service with no worker, and its store in this process."""
    with Service(tmp_path, stack.new_variables()).serve(workers=0) as service:
        for name in (name for name in service.variables if name.startswith("AWS_")):
            monkeypatch.setenv(name, service.variables[name])
        service.store = Store(service.settings())
        yield service
        service.store.database.close()


def count(service, table):
    return service.query(sa.select(sa.func.count()).select_from(table))[0][0]


def test_a_crash_between_two_steps_loses_and_doubles_nothing_and_cancel_stops_a_run(alone, monkeypatch):
    study, inputs, wait = saved(alone), files(alone), {"Prefer": "wait=1"}
    route = f"/v1/studies/{study}/runs"
    refusal(alone.http.post(route, json={"inputs": {"people": inputs["people"]}}), 422, "missing_input")
    run, again = (alone.http.post(route, json={"inputs": inputs}, headers={"Idempotency-Key": "2027"}) for _ in "ab")
    assert run.json()["id"] == again.json()["id"]
    unwanted = alone.http.post(route, json={"inputs": inputs}).headers["location"]
    while not (job := alone.http.get(unwanted, headers=wait).json()["jobs"]["file"]):
        pass
    assert alone.http.post(f"{unwanted}/cancel").json()["status"] == alone.job(job)["status"] == "cancelled"
    first = alone.http.get(run.headers["location"]).json()["jobs"]["file"]
    # A later change of the study leaves the run as it was started.
    assert alone.http.put(f"/v1/studies/{study}", json={**STUDY, "steps": STUDY["steps"][:1]}).status_code == 200
    alone.api.kill()
    alone.worker()
    wait_until(lambda: alone.query(sa.select(schema.results).filter_by(job_id=first)), "the first step")

    def advance(_=None):
        running.advance_run(alone.store, Actor("default", "key"), run.json()["id"])

    with monkeypatch.context() as crash:
        crash.setattr(running.runs, "change_run", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            advance()
    assert (count(alone, schema.jobs), count(alone, schema.datasets)) == (2, 4)
    with ThreadPoolExecutor(3) as rivals:
        list(rivals.map(advance, range(3)))
    assert alone.serve(workers=0).run_ended(run.json())["status"] == "succeeded"
    assert (count(alone, schema.jobs), count(alone, schema.datasets)) == (3, 4)

    # Only the uploads are old, and all that came of them goes with them.
    with alone.store.database.write() as connection:
        old = schema.datasets.update().where(schema.datasets.c.id.in_(inputs.values()))
        connection.execute(old.values(created_at=schema.now() - timedelta(days=2)))
    deletion.delete_expired(alone.store, timedelta(days=1))
    assert [count(alone, table) for table in (schema.jobs, schema.datasets, schema.runs, schema.studies)] == [
        0,
        0,
        0,
        1,
    ]
    assert alone.blobs("/datasets/") == []


def test_deleting_a_file_takes_what_was_prepared_of_it_even_once_that_job_is_gone(service, user):
    people, other = (user.upload(PEOPLE.encode()) for _ in "ab")
    job = user.submit("prepare", {"dataset": people, "steps": STUDY["steps"][0]["request"]["steps"][:1]})
    user.result(job)
    prepared = user.http.post("/v1/datasets", json={"job": job, "table": "data"}).json()
    assert prepared["made_from"] == [people]
    analysis = user.submit(
        "matched-pairs", {"dataset": prepared["id"], "pair": "pair", "treatment": "treated", "outcomes": ["id"]}
    )
    user.http.delete(f"/v1/jobs/{job}")
    detail = refusal(user.http.delete(f"/v1/datasets/{people}"), 409, "dataset_in_use")["detail"]
    assert prepared["id"] in detail
    assert analysis in detail
    assert user.http.delete(f"/v1/datasets/{people}?cascade=true").status_code == 204
    assert [
        [item["id"] for item in user.http.get(route).json()["items"]] for route in ("/v1/datasets", "/v1/jobs")
    ] == [[other], []]
    assert service.blobs(prepared["id"]) == []


def test_a_later_step_builds_on_an_earlier_ones_fit(user):
    examples = {item["name"]: item["example"] for item in user.http.get("/v1/methods").json()["items"]}
    fit = {"name": "fit", "method": "latent-rd", "request": examples["latent-rd"] | {"bootstrap": {"replications": 0}}}
    reform = {"name": "reform", "method": "reform", "request": examples["reform"] | {"fit": "$fit"}}
    refusal(user.http.post("/v1/studies", json={"name": "Tiers", "steps": [reform, fit]}), 422, "unknown_reference")
    study = saved(user, {"name": "Tiers", "steps": [fit, reform]})
    jobs = user.run(study)["jobs"]
    assert user.result(jobs["reform"])["provenance"]["spec"]["fit"] == jobs["fit"]
    assert user.http.delete(f"/v1/studies/{study}").status_code == 204
    refusal(user.http.get(f"/v1/studies/{study}/runs"), 404, "study_not_found")
    assert user.job(jobs["fit"])["status"] == "succeeded"
