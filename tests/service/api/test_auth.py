"""Keys and tenants. The tests walk the OpenAPI document, so a new route is covered without being named."""

import json
import os
import re
import socket
from datetime import UTC, datetime, timedelta
from itertools import product

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from estimators.core.spec import replace_datasets
from tests.deployment.service import COUNTS, User
from tests.service.api import rare_group
from tests.service.api.pairs import CSV, finished_job, finished_run, refusal, request_for, study_of

OPEN = {"/healthz", "/readyz"}


@pytest.fixture(scope="module")
def operations(service):
    paths = httpx.get(f"{service.url}/openapi.json", trust_env=False).json()["paths"]
    return [(verb.upper(), path, operation) for path in paths for verb, operation in paths[path].items()]


@pytest.fixture(scope="module")
def owner(service):
    """A tenant with one of everything, and a function that fills a route's template with its ids."""
    tenant = service.user("owner", admin=True)
    dataset, job = finished_job(tenant)
    link = tenant.http.post("/v1/links", json={"path": f"/v1/jobs/{job}/report"}).json()["id"]
    key = tenant.http.post("/v1/keys", json={"name": "spare", "access": "full"}).json()["id"]
    study, run = finished_run(tenant, {"pairs": request_for("$rows")}, dataset)
    tenant.ids = {"datasets": dataset, "jobs": job, "links": link, "keys": key, "studies": study, "runs": run["id"]}
    figure = tenant.result(job)["figures"][0]

    def fill(path):
        name = figure if "figures" in path else "estimates"
        own_id = tenant.ids[path.split("/")[2]] if "{id}" in path else None
        return path.format(id=own_id, name=name, format="json", step="pairs", run=run["id"])

    tenant.fill = fill
    return tenant


@pytest.fixture
def user(service):
    """An admin, whom no route refuses for lack of a right."""
    return service.user(f"rival {os.urandom(6).hex()}", admin=True)


def test_every_route_but_the_open_ones_needs_a_key(service, owner, operations):
    for verb, path, operation in operations:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": f"Basic {owner.key}"}):
            answer = httpx.request(verb, service.url + owner.fill(path), headers=headers, trust_env=False)
            assert answer.status_code == (200 if path in OPEN else 401), path
        assert ("security" in operation) == (path not in OPEN)


def test_another_tenants_id_answers_404_on_every_route(owner, user, operations):
    routes = [(verb, owner.fill(path)) for verb, path, _ in operations if "{" in path]
    assert len(routes) >= 10
    for verb, path in routes:
        assert user.http.request(verb, path).status_code == 404, (verb, path)
    assert {owner.http.get(path).status_code for verb, path in routes if verb == "GET"} == {200}


def test_no_list_or_cursor_shows_another_tenants_rows(owner, user, operations):
    owner.upload(CSV.encode())
    cursor = owner.http.get("/v1/datasets", params={"limit": 1}).json()["next"]
    secrets = [*owner.ids.values(), '"owner"', owner.http.get("/v1/webhook-secret").json()["secret"]]
    for path in (path for verb, path, _ in operations if verb == "GET" and "{" not in path):
        for parameters in ({}, {"cursor": cursor}):
            answer = user.http.get(path, params=parameters)
            assert answer.status_code == 200
            assert not any(secret in answer.text for secret in secrets), path


def test_another_tenants_id_inside_any_request_answers_404(owner, user, operations):
    dataset, job = owner.ids["datasets"], owner.ids["jobs"]
    mine = user.upload(CSV.encode())
    refusal(user.http.post("/v1/datasets", json={"job": job, "table": "estimates"}), 404, "job_not_found")
    refusal(user.http.post("/v1/links", json={"path": f"/v1/jobs/{job}/report"}), 404, "job_not_found")
    latest = f"/v1/studies/{owner.ids['studies']}/latest/pairs/report"
    refusal(user.http.post("/v1/links", json={"path": latest}), 404, "study_not_found")
    refusal(user.http.post("/v1/studies", json=study_of({"pairs": request_for(dataset)})), 404, "dataset_not_found")
    runs = f"/v1/studies/{finished_run(user, {'pairs': request_for('$rows')}, mine)[0]}/runs"
    refusal(user.http.post(runs, json={"inputs": {"rows": dataset}}), 404, "dataset_not_found")
    refusal(user.http.get(f"{runs}/{owner.ids['runs']}"), 404, "run_not_found")
    assert user.http.get("/v1/jobs", params={"dataset": dataset}).json()["items"] == []
    for verb, path, operation in operations:
        if verb != "POST" or path in ("/v1/datasets", "/v1/links", "/v1/keys", "/v1/studies") or "{" in path:
            continue
        example, fields = operation["requestBody"]["content"]["application/json"]["example"], []
        replace_datasets(example, lambda _, field, fields=fields: fields.append(field))
        requests = {f: replace_datasets(example, lambda _, g, f=f: dataset if g == f else mine) for f in fields}
        if "fit" in example:
            requests["fit"] = {**example, "fit": job}
        assert requests, path
        for field, request in requests.items():
            for dry_run in (False, True):
                answer = user.http.post(path, json=request, params={"dry_run": dry_run})
                assert (answer.status_code, answer.json()["errors"][0]["field"]) == (404, field), path


def test_tenants_do_not_share_idempotency_keys(owner, user):
    headers = {"Idempotency-Key": "the same"}
    for route, body in (("/v1/analyses/matched-pairs", json.dumps(COUNTS)), ("/v1/datasets", CSV)):
        assert (
            len({tenant.http.post(route, content=body, headers=headers).json()["id"] for tenant in (owner, user)}) == 2
        )


def test_a_read_only_key_reads_everything_and_changes_nothing(service, owner, operations):
    reader = service.user("owner", read_only=True)
    for verb, path, _ in operations:
        allowed = verb == "GET" and path not in ("/v1/webhook-secret", "/v1/keys")
        assert reader.http.request(verb, owner.fill(path)).status_code == (200 if allowed else 403), (verb, path)


def test_neither_a_public_key_nor_a_link_reaches_a_row_or_a_small_group(service, operations):
    """Everything that either can fetch is searched for the rows' marks, and for the numbers of a group of eight."""
    staff, public = service.user("town"), service.user("town", public=True)
    dataset, job, of_rows, failed = rare_group.jobs(staff)
    results = {own: staff.result(own) for own in (job, of_rows)}
    again = {**staff.job(job)["request"], "dataset": "$rows"}
    study, run = finished_run(staff, {"again": again}, dataset, "lottery")
    secrets = rare_group.secrets(results[job])
    bundles = [staff.http.get(f"/v1/jobs/{own}/bundle.zip?figures=none") for own in results]
    assert set().union(*(rare_group.found(secrets, bundle) for bundle in bundles)) == secrets
    results[study] = results[job]
    formats = {"tables": ["csv", "json", "parquet", "xlsx"], "figures": ["json"]}
    paths = {
        path.format(id=own, name=name, format=format, step="again", run=run["id"])
        for verb, path, _ in operations
        for own in (dataset, job, of_rows, failed, study)
        for folder in [path.split("/")[-2]]
        for name, format in product(results.get(own, {}).get(folder, ["none"]), formats.get(folder, [""]))
        if verb == "GET"
    }
    served = set()
    for path in sorted(paths):
        answers = [public.http.get(path, params={"view": "full"})]
        if (link := staff.http.post("/v1/links", json={"path": path})).status_code == 201:
            answers.append(httpx.get(link.json()["url"], params={"view": "full"}, trust_env=False, timeout=120))
            assert answers[0].content == answers[1].content == staff.http.get(f"{path}?view=public").content
            served.add(path.split("/", 4)[-1])
        for answer in answers:
            assert answer.status_code in (200, 403, 404, 409), path
            assert not rare_group.found(secrets, answer), path
    assert {"report", "result", "bundle.zip", "tables/findings.xlsx", "latest/again/bundle.zip"} < served
    refusal(public.http.get(f"/v1/jobs/{of_rows}/tables/applicants.csv"), 403, "table_withheld")
    assert {public.http.request(verb, path).status_code for verb, path, _ in operations if verb != "GET"} == {403}


def test_a_key_expires(service):
    hour = timedelta(hours=1)
    assert service.user("brief", expires_at=datetime.now(UTC) + hour).http.get("/v1/jobs").status_code == 200
    refusal(service.user("brief", expires_at=datetime.now(UTC) - hour).http.get("/v1/jobs"), 401, "key_expired")


def test_a_key_made_on_the_command_line_works_until_it_is_revoked(service):
    printed = service.command("keys", "create", "--tenant", "Hill County").stdout
    assert re.fullmatch(r"\S+\n", printed)
    holder = User(service.url, printed.strip())
    assert holder.http.get("/v1/jobs").status_code == 200
    listed = service.command("keys", "list", "--tenant", "Hill County").stdout
    assert holder.key not in listed
    assert service.command("keys", "revoke", listed.split()[0]).returncode == 0
    refusal(holder.http.get("/v1/jobs"), 401, "key_revoked")


def test_a_request_without_a_key_is_refused_before_its_body_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(b"POST /v1/datasets HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_the_audit_trail_says_which_key_did_what(user):
    dataset, job = finished_job(user)
    user.http.get(f"/v1/jobs/{job}/tables/estimates.csv")
    user.http.delete(f"/v1/datasets/{dataset}", params={"cascade": True})
    made, *events = user.http.get("/v1/audit").json()["items"][::-1]
    assert [(event["action"], event["resource"]) for event in events] == [
        ("upload", dataset),
        ("run", job),
        ("download", job),
        ("delete", job),
        ("delete", dataset),
    ]
    assert {event["key_id"] for event in events} == {made["resource"]}


def test_metrics_count_a_tenants_jobs_and_an_operator_sees_all(service, owner, user):
    _, job = finished_job(user)
    user.http.delete(f"/v1/jobs/{job}")
    user.ended(user.submit("matched-pairs", request_for(user.upload(CSV.replace("1,1,1", "1,2,1").encode()))))
    samples = [s for family in text_string_to_metric_families(user.http.get("/metrics").text) for s in family.samples]
    found = {(s.name, s.labels.get("status") or s.labels.get("code")): s.value for s in samples}
    assert found["cutline_jobs_total", "succeeded"] == found["cutline_jobs_total", "failed"] == 1
    assert found["cutline_job_failures_total", "not_yes_no"] == found["cutline_job_duration_seconds_count", None] == 1
    assert found["cutline_queue_depth", None] == 0
    assert 'tenant="owner"' in service.user("agency", operator=True).http.get("/metrics").text


def test_logs_are_json_with_ids_and_hold_no_cell_value(service, user):
    dataset = user.upload(b"pair,treated,voted,name\n1,7777777,1,Zebulon\n1,0,0,Zebulon\n", name="Zebulon.csv")
    assert "Zebulon" in user.http.post("/v1/analyses/matched-pairs", json=request_for(dataset, treatment="name")).text
    answer = user.http.post("/v1/analyses/matched-pairs", json=request_for(dataset))
    assert "7.77778e+06" in user.ended(answer.json()["id"])["error"]["detail"]
    about = [event for event in service.api.events() if event.get("request_id") == answer.headers["x-request-id"]]
    assert {(event["event"], event["job_id"]) for event in about} == {
        ("request", answer.json()["id"]),
        ("task started", answer.json()["id"]),
    }
    assert not re.search(f"Zebulon|7777777|7.77778|{user.key}", service.api.log.read_text())
