"""No request takes more time, memory or room than a stated limit, and none takes another tenant's turn."""

import resource
import shutil
import socket
import time
from contextlib import ExitStack, suppress

import psutil
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from service.store import schema
from tests.deployment import burdens
from tests.deployment.service import Service
from tests.deployment.stack import wait_until
from tests.service.api.pairs import CSV, finished_job, refusal


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """No worker, little patience, and room for 100 connections."""
    with Service(tmp_path_factory.mktemp("strict"), {}, max_silence_seconds=2) as service:
        service.launcher = [shutil.which("prlimit") or pytest.skip("It needs prlimit."), "--nofile=400:400"]
        yield service.serve(workers=0)


def helpers(service):
    found = []
    for child in service.api.descendants():
        with suppress(psutil.NoSuchProcess):
            found += [child] * ("service.helpers.child" in child.cmdline())
    return found


def reply(connection):
    with suppress(ConnectionResetError):
        return connection.recv(2000)
    return b""


def test_silent_connections_give_way_and_then_time_out(strict):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 1000:
        pytest.skip("It needs 1,000 open files.")
    with ExitStack() as stack:
        silent = [stack.enter_context(socket.create_connection(("127.0.0.1", strict.port), 30)) for _ in range(450)]
        silent[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: never finished")
        assert strict.user("neighbour").upload(CSV.encode())
        assert {reply(connection) for connection in silent} == {b""}


def test_stalled_uploads_keep_to_their_tenants_share_and_time_out(strict):
    with ExitStack() as stack:
        user = strict.user("stalling")
        stalled = [stack.enter_context(burdens.stalled_upload(user)) for _ in range(60)]
        assert strict.user("neighbour").upload(CSV.encode())
        assert sorted(reply(connection)[9:12] for connection in stalled) == [b"408"] * 33 + [b"429"] * 27
    assert user.http.get("/v1/datasets").json()["items"] == []


def test_a_body_that_trickles_times_out_too(strict):
    with burdens.stalled_upload(strict.user("trickling")) as connection, suppress(OSError):
        for _ in range(15):
            time.sleep(0.2)
            connection.sendall(b"1")
        connection.setblocking(False)
    assert wait_until(
        lambda: any(e.get("tenant") == "trickling" and e["status"] == 408 for e in strict.api.events()), "408"
    )


def test_what_is_not_http_gets_a_problem_too(strict):
    with burdens.begun(strict, "GET /v1/jobs", "Bad header\x01: x\r\n") as connection:
        assert b'"code": "malformed_request"' in reply(connection)


def test_a_header_without_end_is_cut_off(strict):
    with socket.create_connection(("127.0.0.1", strict.port), 30) as connection, pytest.raises(ConnectionError):
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX: " + b"x" * 50_000_000)


def test_a_long_text_in_every_row_is_stored_and_sent_in_small_parts_until_nobody_reads(strict):
    user = strict.user("repeating")
    dataset = user.upload(burdens.repeated_text(200))
    with strict.storage()[0].open(*strict.blobs(f"{dataset}/rows")) as file:
        stored = pq.read_metadata(file)
    assert max(stored.row_group(k).total_byte_size for k in range(stored.num_row_groups)) < 2**25
    route = f"/v1/datasets/{dataset}/rows?limit=150"
    assert user.http.get(route).json()["items"] == [{"note": "x" * 300_000}] * 150
    with burdens.begun(user, f"GET {route}") as unread:
        assert reply(unread).startswith(b"HTTP/1.1 200")
        wait_until(lambda: sum("rows" in str(event.get("route")) for event in strict.api.events()) == 2, "the end")
        assert sum(map(len, iter(lambda: reply(unread), b""))) < 150 * 300_000


def test_unknown_columns_are_all_counted_but_only_the_first_get_a_search(user):
    dataset = user.upload(burdens.wide_csv())
    errors = refusal(user.http.post("/v1/analyses/rd", json=burdens.unknown_columns(dataset)), 422, "unknown_column")[
        "errors"
    ]
    assert errors[2]["message"].endswith("Did you mean 'answer_to_question_number_1'?")
    assert [len(errors), sum("Did you mean" in error["message"] for error in errors)] == [50, 4]


def test_a_page_of_wide_datasets_ends_early_and_loses_none(user):
    made = [user.upload(burdens.wide_csv()) for _ in range(3)]
    pages = [user.http.get("/v1/datasets").json()]
    while pages[-1]["next"]:
        pages.append(user.http.get("/v1/datasets", params={"cursor": pages[-1]["next"]}).json())
    assert len(pages) > 1
    assert [item["id"] for page in pages for item in page["items"]] == made[::-1]


def test_a_report_is_drawn_once_and_its_copy_goes_with_the_job(service, user):
    _, job = finished_job(user)
    with ExitStack() as stack:
        together = [stack.enter_context(burdens.begun(user, f"GET /v1/jobs/{job}/report")) for _ in range(5)]
        assert {reply(connection)[:12] for connection in together} == {b"HTTP/1.1 200"}
    (copy,) = [path for path in service.blobs(job) if "/drawn_" in path]
    service.storage()[0].pipe_file(copy, b"the stored copy")
    assert user.http.get(f"/v1/jobs/{job}/report").text == "the stored copy"
    service.storage()[0].rm(copy)
    assert "The finding" in user.http.get(f"/v1/jobs/{job}/report").text
    user.http.delete(f"/v1/jobs/{job}")
    assert service.blobs(job) == service.query(sa.select(schema.renderings).filter_by(job_id=job)) == []


def test_work_stops_when_its_caller_leaves_or_it_passes_a_limit_and_sigterm_gives_503(tmp_path):
    with Service(tmp_path, {}, helper_processes=2).serve(workers=0) as service:
        service.upload(CSV.encode())
        (busy,) = helpers(service)
        busy.suspend()
        with burdens.begun(service, "POST /v1/datasets", f"Content-Length: {len(CSV)}\r\n") as leaving:
            leaving.sendall(CSV.encode())
            assert service.user("neighbour").upload(CSV.encode())
        wait_until(lambda: not busy.is_running(), "its helper to be killed", 20)
        assert len(service.http.get("/v1/datasets").json()["items"]) == 1
        left = helpers(service)
        with burdens.stalled_upload(service) as upload:
            upload.sendall(b"1,2\n" * 20_000)
            wait_until(lambda: list(tmp_path.glob("data*/scratch/*/upload")), "the upload to begin")
            assert service.api.terminate() == 0
            answer = b"".join(iter(lambda: reply(upload), b""))
        assert answer.startswith(b"HTTP/1.1 503")
        assert b'"code":"shutting_down"' in answer
        assert [p for p in psutil.wait_procs(left, 5)[1] if p.status() != psutil.STATUS_ZOMBIE] == []
        for limit, code in (
            ({"max_request_seconds": 0.05}, "time_limit"),
            ({"max_request_memory_bytes": 1000}, "memory_limit"),
        ):
            service.serve(workers=0, **limit)
            refusal(service.http.post("/v1/datasets", content=burdens.repeated_text()), 413, code)
            service.api.kill()
