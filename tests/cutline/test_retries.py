"""The client against scripted answers: what it repeats, how long it waits and what it raises."""

import pickle
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

import cutline
from cutline import Client

JOB = {"id": "job_1", "method": "rd", "status": "queued", "error": None}


@pytest.fixture
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr("time.sleep", slept.append)
    return slept


def scripted(*answers, **settings):
    """A client that gets these answers in turn, the last for ever, and the requests that it made."""
    requests = []

    def answer(request):
        requests.append(request)
        found = answers[min(len(requests), len(answers)) - 1]
        if isinstance(found, BaseException):
            raise found
        return found

    return Client("http://127.0.0.1", "key", transport=httpx.MockTransport(answer), **settings), requests


def job(**fields):
    return httpx.Response(200, json=JOB | fields)


def test_a_submit_is_repeated_under_one_idempotency_key_and_the_next_gets_another(pauses):
    client, requests = scripted(httpx.ReadError("lost"), httpx.Response(502), httpx.Response(503), job())
    client.submit("rd")
    client.submit("rd")
    keys = [request.headers["Idempotency-Key"] for request in requests]
    assert [key == keys[0] for key in keys] == [True, True, True, True, False]
    assert pauses == sorted(set(pauses))


def test_a_repeated_upload_sends_the_whole_file_again_under_one_key(pauses, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"x\n1\n")
    client, requests = scripted(httpx.WriteError("lost"), httpx.Response(201, json={"id": "ds_1"}))
    assert client.upload(tmp_path / "a.csv").id == "ds_1"
    assert [request.content for request in requests] == [b"x\n1\n"] * 2
    assert len({request.headers["Idempotency-Key"] for request in requests}) == 1


def test_retry_after_is_honoured_in_seconds_and_as_a_date(pauses):
    later = format_datetime(datetime.now(UTC) + timedelta(seconds=200), usegmt=True)
    busy = [httpx.Response(429, headers={"Retry-After": advice}) for advice in ("17", later, "soon")]
    scripted(*busy, job())[0].submit("rd")
    assert pauses == [17, pytest.approx(170, abs=30), pytest.approx(1, abs=0.25)]


def test_a_limit_that_lasts_long_is_raised_at_once_with_the_advice(pauses):
    client, _ = scripted(httpx.Response(429, headers={"Retry-After": "3600"}, json={"detail": "Tomorrow."}))
    with pytest.raises(cutline.RateLimited, match="Tomorrow") as raised:
        client.submit("rd")
    assert (raised.value.retry_after, pauses) == (3600, [])


def test_retries_end(pauses):
    client, requests = scripted(httpx.ReadTimeout("slow"), retries=2)
    with pytest.raises(cutline.Unreachable, match="slow"):
        client.jobs()
    assert len(requests) == 3


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        (401, cutline.Unauthorized),
        (403, cutline.Forbidden),
        (404, cutline.NotFound),
        (409, cutline.Conflict),
        (413, cutline.TooLarge),
        (422, cutline.InvalidRequest),
        (500, cutline.ServerError),
    ],
)
def test_a_refusal_is_typed_carries_the_servers_words_and_is_not_repeated(status, kind):
    problem = {"code": "why", "detail": "No.", "errors": [{"field": "by", "message": "Not that."}]}
    client, requests = scripted(httpx.Response(status, json=problem))
    with pytest.raises(kind) as raised:
        client.submit("rd")
    # An error crosses processes by pickle when the caller uses a pool.
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.status, error.code, str(error), len(requests)) == (status, "why", "No.\n  by: Not that.", 1)


def test_another_kind_of_server_is_named_as_such():
    with pytest.raises(cutline.ServerError, match="Is it the address of a cutline service"):
        scripted(httpx.Response(200, text="<html>"))[0].jobs()


def test_a_delete_whose_answer_was_lost_succeeds(pauses):
    client, requests = scripted(httpx.ReadError("lost"), httpx.Response(404))
    client.delete_job("job_1")
    assert len(requests) == 2
    with pytest.raises(cutline.NotFound):
        client.delete_job("job_1")


def test_a_timeout_names_the_job_and_leaves_it_running():
    client, requests = scripted(job())
    with pytest.raises(TimeoutError) as raised:
        client.run("rd", timeout=0)
    assert raised.value.job_id == "job_1"
    assert not any(request.url.path.endswith("/cancel") for request in requests)


def test_an_interrupt_cancels_the_job():
    client, requests = scripted(job(), KeyboardInterrupt(), job(status="cancelled"))
    with pytest.raises(KeyboardInterrupt):
        client.run("rd")
    assert requests[-1].url.path == "/v1/jobs/job_1/cancel"


def test_a_cancelled_job_has_no_result():
    with pytest.raises(cutline.JobCancelled):
        scripted(job(), job(status="cancelled"))[0].run("rd")


def test_a_list_follows_its_cursor():
    pages = [{"items": [JOB], "next": "more"}, {"items": [JOB | {"id": "job_2"}], "next": None}]
    client, requests = scripted(*(httpx.Response(200, json=page) for page in pages))
    assert [found.id for found in client.jobs()] == ["job_1", "job_2"]
    assert requests[1].url.params["cursor"] == "more"
