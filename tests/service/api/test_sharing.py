"""Links, keys over HTTP, and the public view of every method."""

import io
import json
import time

import httpx
import pytest

from estimators.registry import MODULES, find_method
from service.outputs import outputs_of
from service.reports.digits import is_small
from service.reports.exports import export_table
from service.reports.public import public_view
from tests.deployment.service import User
from tests.examples import example_result
from tests.service.api.pairs import RISK_DIFFERENCE, finished_job, refusal


def opened(url, verb="GET"):
    return httpx.request(verb, url, trust_env=False, timeout=120)


def test_a_link_serves_one_path_until_it_is_revoked_and_is_audited_without_its_token(service, user):
    _, job = finished_job(user)
    link = user.http.post("/v1/links", json={"path": f"/v1/jobs/{job}/tables/findings.json"}).json()
    answer, token = opened(link["url"]), link["url"].rpartition("/")[2]
    assert answer.json()[0]["estimate"] == pytest.approx(RISK_DIFFERENCE)
    assert (answer.headers["referrer-policy"], answer.headers["cache-control"]) == ("no-referrer", "no-store")
    refusal(opened(f"{link['url']}/report"), 404, "link_not_found")
    refusal(opened(link["url"], "DELETE"), 403, "read_only_key")
    refusal(User(service.url, token).http.get(f"/v1/jobs/{job}"), 401, "unauthorized")
    assert user.http.delete(f"/v1/links/{link['id']}").status_code == 204
    refusal(opened(link["url"]), 404, "link_revoked")
    listed, audit = user.http.get("/v1/links"), user.http.get("/v1/audit")
    assert listed.json()["items"][0]["revoked_at"]
    revoked, download, made = audit.json()["items"][:3]
    assert [event["action"] for event in (made, download, revoked)] == ["create_link", "download", "revoke_link"]
    assert (made["resource"], download["key_id"], download["resource"]) == (link["id"], link["id"], job)
    assert token not in listed.text + audit.text + service.api.log.read_text()


def test_a_link_ends_with_its_time_or_its_job(user):
    _, job = finished_job(user)
    brief, lasting = (
        user.http.post("/v1/links", json={"path": f"/v1/jobs/{job}/result", **more}).json()
        for more in ({"expires_in_days": 0.1 / 86_400}, {})
    )
    time.sleep(0.1)
    refusal(opened(brief["url"]), 404, "link_expired")
    assert opened(lasting["url"], "HEAD").status_code == 200
    user.http.delete(f"/v1/jobs/{job}")
    refusal(opened(lasting["url"]), 404, "job_not_found")


@pytest.mark.parametrize("file", ["request", "events", "report?view=full", "tables/../../../audit", "report\n"])
def test_a_link_is_only_to_a_file_with_a_public_view(user, file):
    refusal(user.http.post("/v1/links", json={"path": f"/v1/jobs/job_1/{file}"}), 422, "not_shareable")


def test_an_admin_makes_keys_that_make_none_and_revokes_them_with_their_links(service):
    admin = service.user("Hill Schools", admin=True)
    made = {access: admin.http.post("/v1/keys", json={"name": "x", "access": access}).json() for access in ACCESS}
    holders = {access: User(service.url, key["key"]) for access, key in made.items()}
    dataset, job = finished_job(holders["full"])
    for access, statuses in ACCESS.items():
        http = holders[access].http
        asked = http.get(f"/v1/jobs/{job}/result"), http.get(f"/v1/datasets/{dataset}/rows"), http.get("/v1/keys")
        assert [answer.status_code for answer in (*asked, http.post(f"/v1/jobs/{job}/cancel"))] == statuses
    listed = admin.http.get("/v1/keys")
    assert [key["access"] for key in listed.json()["items"]] == ["public", "read_only", "full", "full"]
    assert "cut_" not in listed.text
    link = holders["full"].http.post("/v1/links", json={"path": f"/v1/jobs/{job}/result"}).json()
    assert admin.http.delete(f"/v1/keys/{made['full']['id']}").status_code == 204
    refusal(holders["full"].http.get("/v1/jobs"), 401, "key_revoked")
    refusal(opened(link["url"]), 404, "link_revoked")


ACCESS = {"full": [200, 200, 403, 200], "read_only": [200, 200, 403, 403], "public": [200, 403, 403, 403]}


@pytest.mark.parametrize("name", MODULES)
def test_a_public_view_keeps_every_number_that_it_does_not_mark_and_no_small_count(name):
    result = example_result(name)
    whole = outputs_of(name, result.origin.spec, result, {})
    public = public_view(whole, find_method(name))
    assert set(public.document["withheld_tables"]) >= {table for table, info in whole.tables.items() if info.row_level}
    for table, info in public.tables.items():
        shown, every = (
            json.load(io.BytesIO(export_table(view.read_table(table), "json", ""))) for view in (public, whole)
        )
        for row, original in zip(shown, every, strict=True):
            assert not any(is_small(row.get(count)) for count in info.counts), table
            unprinted = {"smallest_group": None} if table in ("estimates", "findings") else {}
            assert row.pop("withheld") or row == original | unprinted, table
