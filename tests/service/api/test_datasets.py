import hashlib
import io

import pandas as pd
import pytest

from tests.service.api.pairs import CSV, finished_job, refusal

FILE = b"id,score,passed,school\n007,1.5,yes,North\n008,,no,NA\n"


@pytest.mark.parametrize("form", [True, False])
def test_an_upload_is_profiled_and_its_bytes_are_kept(service, user, form):
    sent = {"files": {"file": ("marks.csv", FILE)}} if form else {"content": FILE, "params": {"name": "marks.csv"}}
    answer = user.http.post("/v1/datasets", **sent)
    dataset = answer.json()
    assert (answer.status_code, dataset["name"], dataset["rows"]) == (201, "marks.csv", 2)
    assert dataset["sha256"] == hashlib.sha256(FILE).hexdigest()
    assert [tuple(column.values()) for column in dataset["columns"]] == [
        ("id", "text", 0),
        ("score", "number", 1),
        ("passed", "boolean", 0),
        ("school", "text", 0),
    ]
    assert user.http.get(answer.headers["location"]).json() == dataset
    assert user.http.get(f"/v1/datasets/{dataset['id']}/rows", params={"limit": 1}).json() == {
        "items": [{"id": "007", "score": 1.5, "passed": True, "school": "North"}]
    }
    assert service.storage()[0].cat_file(*service.blobs(f"{dataset['id']}/original")) == FILE


@pytest.mark.parametrize(
    ("writer", "options"), [("to_parquet", {}), ("to_excel", {}), ("to_json", {"orient": "records"})]
)
def test_other_formats_are_told_by_content_whatever_their_name(user, writer, options):
    saved, rows = io.BytesIO(), [{"job": "cook", "table": 1.5}, {"job": "clerk", "table": 2.5}]
    getattr(pd.DataFrame(rows), writer)(saved, index=False, **options)
    dataset = user.upload(saved.getvalue(), name="staff.csv")
    assert user.http.get(f"/v1/datasets/{dataset}/rows").json()["items"] == rows


def test_a_form_larger_than_one_write_arrives_whole(user):
    content = b"n\n" + b"".join(b"%d\n" % n for n in range(800_000))
    dataset = user.http.post("/v1/datasets", files={"file": ("n.csv", content)}).json()
    assert (dataset["rows"], dataset["sha256"]) == (800_000, hashlib.sha256(content).hexdigest())


@pytest.mark.parametrize("where", ["params", "data"])
def test_overrides_come_from_the_query_or_the_form(user, where):
    options = {where: {"missing_values": ["*", "<10"], "text_columns": "a"}}
    answer = user.http.post("/v1/datasets", files={"file": b"a,b\n1,*\n2,<10\n3,4\n"}, **options)
    assert [(c["type"], c["missing"]) for c in answer.json()["columns"]] == [("text", 0), ("integer", 2)]


def test_a_line_break_in_a_name_becomes_a_space(user):
    dataset = user.upload(FILE, name="año\r\nSet-Cookie: a=b\0.csv")
    assert user.http.get(f"/v1/datasets/{dataset}").json()["name"] == "año  Set-Cookie: a=b .csv"


FORM = {"content-type": "multipart/form-data; boundary=b"}
CUT_OFF = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\na,b\n1,2\n'


@pytest.mark.parametrize(
    ("sent", "status", "code", "says"),
    [
        ({"content": FILE, "params": {"delimeter": ";"}}, 422, "invalid_request", "Did you mean 'delimiter'?"),
        ({"files": {"upload": FILE}}, 422, "invalid_request", "form field 'file'"),
        ({"files": [("file", FILE), ("file", FILE)]}, 422, "invalid_request", "exactly one"),
        ({"content": CUT_OFF, "headers": FORM}, 400, "malformed_body", "cut off"),
        ({"content": FILE, "headers": FORM}, 400, "malformed_body", "multipart form"),
        ({"content": FILE, "headers": {"content-type": "multipart/form-data"}}, 400, "malformed_body", "boundary"),
        ({"json": {"job": "job_1"}}, 422, "invalid_request", "table"),
    ],
)
def test_a_bad_upload_is_explained_and_leaves_nothing(user, sent, status, code, says):
    assert says in refusal(user.http.post("/v1/datasets", **sent), status, code)["detail"]
    assert user.http.get("/v1/datasets").json() == {"items": [], "next": None}


def test_pages_cover_every_dataset_once_newest_first(user):
    made = [user.upload(FILE) for _ in range(5)]
    seen, parameters = [], {"limit": 2}
    while parameters.get("cursor", "") is not None:
        page = user.http.get("/v1/datasets", params=parameters).json()
        seen += [dataset["id"] for dataset in page["items"]]
        parameters["cursor"] = page["next"]
    assert seen == made[::-1]
    refusal(user.http.get("/v1/datasets", params={"cursor": "nonsense"}), 422, "bad_cursor")


def test_a_repeated_upload_with_its_key_makes_one_dataset(user):
    send = lambda content: user.http.post("/v1/datasets", content=content, headers={"Idempotency-Key": "k"})  # noqa: E731
    assert send(FILE).json()["id"] == send(FILE).json()["id"]
    refusal(send(CSV.encode()), 422, "idempotency_key_reused")


def test_deleting_is_refused_while_jobs_hold_its_rows_and_then_removes_every_byte(service, user):
    dataset, job = finished_job(user)
    assert service.blobs(dataset)
    assert service.blobs(job)
    assert job in refusal(user.http.delete(f"/v1/datasets/{dataset}"), 409, "dataset_in_use")["detail"]
    assert user.http.delete(f"/v1/datasets/{dataset}", params={"cascade": "true"}).status_code == 204
    refusal(user.http.get(f"/v1/jobs/{job}/result"), 404, "job_not_found")
    refusal(user.http.get(f"/v1/datasets/{dataset}"), 404, "dataset_not_found")
    assert service.blobs(dataset) + service.blobs(job) == []


def test_a_result_table_becomes_a_dataset(user):
    _, job = finished_job(user)
    made = user.http.post("/v1/datasets", json={"job": job, "table": "sensitivity"}).json()
    rows = user.http.get(f"/v1/datasets/{made['id']}/rows", params={"limit": 1000}).json()["items"]
    assert rows == user.table(job, "sensitivity")
    table = pd.read_parquet(io.BytesIO(user.http.get(f"/v1/jobs/{job}/tables/sensitivity.parquet").content))
    assert made["rows"] == len(table) > 0
    refusal(user.http.post("/v1/datasets", json={"job": job, "table": "sensitive"}), 404, "table_not_found")


@pytest.mark.parametrize(
    ("content", "options", "status"),
    [
        (rb'{"\ud800": [{"a": 1}]}', {}, 201),
        (rb'[{"\ud800": 1, "\ud800": 2}]', {}, 422),
        (FILE, {"text_columns": r'["\ud800"]'}, 422),
        (FILE, {"missing_values": r'["\ud800"]'}, 201),
    ],
)
def test_half_a_character_in_json_does_not_break_the_answer(user, content, options, status):
    assert user.http.post("/v1/datasets", content=content, params=options).status_code == status
