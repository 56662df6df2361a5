import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest

from tests.deployment.service import COUNTS
from tests.service.api.pairs import CSV, RISK_DIFFERENCE, finished_job, refusal, request_for

ROUTE = "/v1/analyses/matched-pairs"


def test_a_job_runs_from_upload_to_result(user):
    dataset = user.upload(CSV.encode())
    request = request_for(dataset, label="spring", seed=3)
    answer = user.http.post(ROUTE, json=request, headers={"Prefer": "respond-async, wait=60"})
    job = answer.json()
    assert (answer.status_code, answer.headers["location"]) == (202, f"/v1/jobs/{job['id']}")
    assert (job["status"], job["attempts"], job["error"], job["label"]) == ("succeeded", 1, None, "spring")
    assert job["progress"]["fraction"] == 1
    times = [job["created_at"], job["started_at"], job["finished_at"]]
    assert times == sorted(times)
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z", time) for time in times)
    result = user.result(job["id"])
    risk = next(row for row in result["estimates"] if row["term"] == "risk_difference")
    assert risk["estimate"] == pytest.approx(RISK_DIFFERENCE)
    digest = user.http.get(f"/v1/datasets/{dataset}").json()["sha256"]
    assert result["provenance"] | {"version": ""} == {
        "version": "",
        "spec": request,
        "datasets": {dataset: digest},
        "seed": 3,
    }


def test_every_format_of_a_table_holds_the_same_numbers(user):
    job = user.submit("matched-pairs", COUNTS)
    expected = [row["p_value"] for row in user.result(job)["estimates"]]
    readers = {
        "csv": pd.read_csv,
        "json": pd.read_json,
        "parquet": pd.read_parquet,
        "xlsx": partial(pd.read_excel, engine="openpyxl"),
    }
    for kind, read in readers.items():
        table = read(io.BytesIO(user.http.get(f"/v1/jobs/{job}/tables/estimates.{kind}").content))
        assert table["p_value"].tolist() == pytest.approx(pd.Series(expected, dtype=float).tolist(), nan_ok=True)
    assert (
        "'estimates'" in refusal(user.http.get(f"/v1/jobs/{job}/tables/estimate.csv"), 404, "table_not_found")["detail"]
    )
    refusal(user.http.get(f"/v1/jobs/{job}/tables/estimates.doc"), 404, "unknown_format")


def test_figures_and_the_report_come_in_their_formats(user):
    job = user.submit("matched-pairs", COUNTS)
    figure = user.result(job)["figures"][0]
    for kind, start in {"svg": b"<svg", "png": b"\x89PNG", "pdf": b"%PDF", "json": b"{"}.items():
        assert user.http.get(f"/v1/jobs/{job}/figures/{figure}.{kind}").content.startswith(start)
    report = user.http.get(f"/v1/jobs/{job}/report")
    assert report.headers["content-type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in report.headers["content-security-policy"]


@pytest.mark.parametrize(
    ("changes", "code", "field", "says"),
    [
        ({"outcome": "voted"}, "invalid_request", "outcome", "Did you mean 'outcomes'?"),
        ({"outcomes": ["vote"]}, "unknown_column", "outcomes.0", "Did you mean 'voted'?"),
        ({"outcomes": ["mark"]}, "wrong_column_type", "outcomes.0", "missing_values=absent"),
        ({"level": 95}, "invalid_request", "level", "less than 1"),
        ({"webhook_url": "http://127.0.0.1:1/"}, "webhook_not_allowed", "webhook_url", "CUTLINE_WEBHOOK_HOSTS"),
    ],
)
def test_what_the_profile_shows_is_refused_at_submit(user, changes, code, field, says):
    dataset = user.upload(b"pair,treated,voted,mark\n1,1,1,5\n1,0,0,absent\n2,1,1,7\n2,0,1,9\n")
    problem = refusal(user.http.post(ROUTE, json=request_for(dataset, **changes)), 422, code)
    assert problem["errors"][0]["field"] == field
    assert says in problem["detail"]
    assert user.http.get("/v1/jobs").json()["items"] == []


@pytest.mark.parametrize(
    "body",
    [b"", b"{", b"\xff", b'{"level": NaN}', b'{"level": 1e999}', b'{"label": "\\ud800"}', b'{"label": "\\u0000"}'],
)
def test_json_that_cannot_be_stored_is_refused(user, body):
    refusal(user.http.post(ROUTE, content=body), 422, "invalid_json")


def test_brackets_and_escapes_inside_a_string_are_only_text(user):
    label = '\\u0000 \\"' + "[" * 100
    assert user.job(user.submit("matched-pairs", {**COUNTS, "label": label}))["label"] == label


def test_a_header_in_another_case_is_the_same_column(user):
    dataset = user.upload(CSV.replace("voted", " Voted ").encode())
    rows = user.result(user.submit("matched-pairs", request_for(dataset)))["estimates"]
    assert (rows[0]["variable"], rows[0]["estimate"]) == ("voted", pytest.approx(RISK_DIFFERENCE))


def test_what_only_the_rows_show_fails_the_job_by_row_number(user):
    job = user.ended(user.submit("matched-pairs", request_for(user.upload(CSV.replace("1,1,1", "1,2,1").encode()))))
    assert (job["status"], job["attempts"], job["error"]["status"]) == ("failed", 1, 422)
    assert "'treated'" in job["error"]["detail"]
    assert "1 row (3)" in job["error"]["detail"]
    refusal(user.http.get(f"/v1/jobs/{job['id']}/result"), 409, "job_failed")


def test_a_raced_idempotency_key_makes_one_job(user):
    def send(body):
        return user.http.post(ROUTE, content=json.dumps(body), headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(16) as clients:
        answers = list(clients.map(send, [COUNTS] * 16))
    assert {answer.status_code for answer in answers} == {202}
    assert {answer.json()["id"] for answer in answers} == {
        job["id"] for job in user.http.get("/v1/jobs").json()["items"]
    }
    assert len({answer.json()["id"] for answer in answers}) == 1
    refusal(send({**COUNTS, "seed": 1}), 422, "idempotency_key_reused")


def test_cancelling_a_finished_job_changes_nothing_and_deleting_it_keeps_its_dataset(service, user):
    dataset, job = finished_job(user)
    assert user.http.post(f"/v1/jobs/{job}/cancel").json()["status"] == "succeeded"
    assert user.http.delete(f"/v1/jobs/{job}").status_code == 204
    assert service.blobs(job) == []
    assert user.http.delete(f"/v1/datasets/{dataset}").status_code == 204


def test_unknown_routes_and_methods_are_problems_too(user):
    assert "'matched-pairs'" in refusal(user.http.post("/v1/analyses/matched_pairs"), 404, "unknown_method")["detail"]
    refusal(user.http.get("/v1/nothing"), 404, "not_found")
    refusal(user.http.put("/v1/jobs"), 405, "method_not_allowed")
    refusal(user.http.get("/v1/jobs/%00"), 404, "job_not_found")
