"""A service with small limits and no worker, so that jobs stay queued."""

import gzip
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.deployment.service import COUNTS, Service
from tests.service.api.pairs import refusal

ROUTE = "/v1/analyses/matched-pairs"
LIMITS = {
    "max_upload_bytes": 20_000,
    "max_unpacked_bytes": 100_000,
    "max_rows": 100,
    "max_columns": 10,
    "max_json_bytes": 5_000,
    "max_waiting_jobs": 3,
    "max_requests_per_minute": 150,
}


@pytest.fixture(scope="module")
def service(stack, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("limited"), stack.new_variables(), **LIMITS) as limited:
        yield limited.serve(workers=0)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("route", "code", "limit"), [("/v1/datasets", "upload_too_large", "20,000"), (ROUTE, "body_too_large", "5,000")]
)
def test_a_body_past_its_limit_is_refused_with_or_without_a_length(user, route, code, limit, declared):
    body = b" " * 20_001
    answer = user.http.post(route, content=body if declared else iter([body]))
    assert ("content-length" in answer.request.headers) == declared
    assert limit in refusal(answer, 413, code)["detail"]


def test_the_limit_is_on_the_file_and_not_on_its_form(user):
    content = b"a\n" + b"x" * 19_997 + b"\n"
    assert user.http.post("/v1/datasets", files={"file": content}).status_code == 201
    refusal(user.http.post("/v1/datasets", files={"file": content + b"y"}), 413, "upload_too_large")


def test_a_declared_length_is_refused_before_the_body_is_sent(service, user):
    head = f"POST /v1/datasets HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {user.key}\r\nContent-Length: 99999\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (b"a\n" + b"1\n" * 101, "100"),
        (b"a,b,c,d,e,f,g,h,i,j,k\n" + b"1," * 10 + b"1\n", "10"),
        (gzip.compress(b"a\n" + b"x" * 200_000), "100,000"),
    ],
    ids=["rows", "columns", "unpacked"],
)
def test_a_file_past_a_limit_is_refused_by_that_limit(user, content, limit):
    answer = user.http.post("/v1/datasets", content=content)
    assert answer.status_code == 413
    assert limit in answer.json()["detail"]


def test_json_may_nest_32_deep_and_no_more(user):
    refusal(user.http.post(ROUTE, content="[" * 32 + "]" * 32), 422, "invalid_request")
    refusal(user.http.post(ROUTE, content="[" * 33 + "]" * 33), 422, "body_too_deep")


def test_replications_are_limited(user):
    example = next(m["example"] for m in user.http.get("/v1/methods").json()["items"] if m["name"] == "latent-rd")
    text = json.dumps({**example, "bootstrap": {"replications": 10_001}}).replace("example.", "unread.")
    problem = refusal(user.http.post("/v1/analyses/latent-rd", content=text), 422, "too_many_replications")
    assert "10,000" in problem["detail"]


def test_a_backlog_is_limited_for_each_tenant_even_in_a_race(service, user):
    with ThreadPoolExecutor(8) as clients:
        answers = list(clients.map(lambda _: user.http.post(ROUTE, json=COUNTS), range(8)))
    assert sorted(answer.status_code for answer in answers) == [202] * 3 + [429] * 5
    refused = max(answers, key=lambda answer: answer.status_code)
    refusal(refused, 429, "too_many_waiting_jobs")
    assert int(refused.headers["retry-after"]) > 0
    service.user("neighbour").submit("matched-pairs", COUNTS)
    assert 'cutline_queue_depth{tenant="neighbour"}' not in user.http.get("/metrics").text
    assert "} 3.0\n" in user.http.get("/metrics").text


def test_requests_are_limited_for_each_key(service, user):
    answers = [user.http.get("/v1/jobs/job_1") for _ in range(151)]
    assert {answer.status_code for answer in answers[:150]} == {404}
    assert "150 requests a minute" in refusal(answers[150], 429, "rate_limited")["detail"]
    assert 0 < int(answers[150].headers["retry-after"]) <= 60
    assert service.user("neighbour").http.get("/v1/jobs").status_code == 200


def test_a_queued_job_has_no_result_and_can_be_cancelled_while_others_wait_on_it(user):
    job = user.submit("matched-pairs", COUNTS)
    assert user.job(job, wait=1)["status"] == "queued"
    refusal(user.http.get(f"/v1/jobs/{job}/result"), 409, "job_not_finished")
    # More waiters than the API has threads or connections.
    with ThreadPoolExecutor(60) as clients:
        waiting = [clients.submit(user.job, job, 60) for _ in range(60)]
        assert user.http.get("/v1/jobs", params={"status": "queued"}).json()["items"][0]["id"] == job
        assert user.http.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
        assert {answer.result()["status"] for answer in waiting} == {"cancelled"}
    refusal(user.http.get(f"/v1/jobs/{job}/report"), 409, "job_cancelled")
