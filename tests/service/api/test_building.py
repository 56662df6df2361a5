"""What integrations build on: filters, the request on a job, dry runs, events and the bundle."""

import io
import json
import zipfile
from datetime import datetime, timedelta, timezone

import pytest

from estimators.core.validation import parse_request
from estimators.registry import MODULES, find_method
from tests.deployment import workloads
from tests.deployment.service import COUNTS
from tests.service.api.pairs import CSV, finished_job, refusal, request_for

ROUTE = "/v1/analyses/matched-pairs"


def test_jobs_are_filtered_and_an_unknown_filter_is_named(user):
    dataset, first = finished_job(user)
    second = user.submit("matched-pairs", {**COUNTS, "label": "100% of 'them'"})
    made = datetime.fromisoformat(user.job(first)["created_at"]).astimezone(timezone(timedelta(hours=-6)))
    expected = [
        ({"method": "matched-pairs"}, [second, first]),
        ({"method": "rd"}, []),
        ({"label": "100% of 'them'"}, [second]),
        ({"label": "%"}, []),
        ({"dataset": dataset}, [first]),
        ({"created_after": made.isoformat()}, [second]),
        ({"created_before": (made + timedelta(microseconds=1)).isoformat()}, [first]),
        ({"created_after": "2020-01-01", "dataset": dataset, "status": "succeeded"}, [first]),
    ]
    for filters, jobs in expected:
        answer = user.http.get("/v1/jobs", params=filters)
        assert ([job["id"] for job in answer.json()["items"]], answer.headers.get("cutline-ignored")) == (jobs, None)
    answer = user.http.get("/v1/jobs", params={"lable": "x", "limit": 5, "a\r\nb": 1})
    assert (len(answer.json()["items"]), answer.headers["cutline-ignored"]) == (2, "lable, a%0D%0Ab")


def test_a_failed_job_has_its_request_and_datasets(user):
    dataset = user.upload(CSV.replace("1,1,1", "1,2,1").encode())
    job = user.ended(user.submit("matched-pairs", request_for(dataset)))
    assert (job["status"], job["request"], job["datasets"]) == ("failed", request_for(dataset), [dataset])


def test_a_field_too_long_for_a_poll_is_named_and_has_a_route(user):
    request = request_for(user.upload(CSV.encode()), treatment={"column": "treated", "is": ["x" * 70_000]})
    job = user.job(user.submit("matched-pairs", request))
    assert (job["request_omits"], job["request"]["pair"]) == (["treatment"], "pair")
    assert user.http.get(f"/v1/jobs/{job['id']}/request").json() == request


def test_a_dry_run_gives_the_defaults_or_the_refusal_and_makes_no_job(user):
    dataset, dry = user.upload(CSV.encode()), {"dry_run": "true"}
    answer = user.http.post(ROUTE, json=request_for(dataset), params=dry)
    assert (answer.status_code, answer.json()["request"]["level"]) == (200, 0.95)
    wrong = request_for(dataset, pair="pairs")
    assert (
        refusal(user.http.post(ROUTE, json=wrong, params=dry), 422, "unknown_column")
        == user.http.post(ROUTE, json=wrong).json()
    )
    reform = next(item for item in user.http.get("/v1/methods").json()["items"] if item["name"] == "reform")
    assert user.http.post("/v1/analyses/reform", json=reform["example"], params=dry).status_code == 200
    assert user.http.get("/v1/jobs").json()["items"] == []


@pytest.mark.parametrize("name", MODULES)
def test_a_request_with_its_defaults_can_be_sent_again(name):
    method = find_method(name)
    request = method.example.request | ({"fit": "job"} if "fit" in method.spec.model_fields else {})
    filled = parse_request(method.spec, request).model_dump(mode="json", by_alias=True)
    assert parse_request(method.spec, filled).model_dump(mode="json", by_alias=True) == filled


def test_events_follow_a_job_until_it_ends(user):
    job, seen = user.submit(*workloads.solve(user, treated=25_000)), []
    with user.http.stream("GET", f"/v1/jobs/{job}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in filter(lambda line: line.startswith("data: "), stream.iter_lines()):
            seen.append(json.loads(line.removeprefix("data: ")))
            if seen[-1]["progress"]["fraction"] > 0:
                user.http.post(f"/v1/jobs/{job}/cancel")
    assert ([event["status"] for event in seen[-2:]], seen[-1]) == (["running", "cancelled"], user.job(job))


def test_the_bundle_holds_each_file_as_its_own_route_gives_it(user):
    _, job = finished_job(user)
    result, route = user.result(job), f"/v1/jobs/{job}"
    files = {"report.html": "report"} | {f"{name}.csv": f"tables/{name}.csv" for name in result["tables"]}
    files |= {f"figures/{name}.svg": f"figures/{name}.svg" for name in result["figures"]}
    with zipfile.ZipFile(io.BytesIO(user.http.get(f"{route}/bundle.zip").content)) as bundle:
        assert set(bundle.namelist()) == {"result.json", *files}
        assert json.loads(bundle.read("result.json")) == result
        assert all(bundle.read(name) == user.http.get(f"{route}/{path}").content for name, path in files.items())
