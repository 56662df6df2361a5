"""The second promise: what a release stored opens, whole, in every later one."""

import json
import tarfile

import pytest

from tests.compatibility.stored import FOLDER
from tests.deployment.service import Service, User


def holds(now, then):
    """Whether `now` has all that `then` had. Later versions may add fields."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("archive", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_a_data_folder_of_an_earlier_version_opens_whole(archive, tmp_path):
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path / "data", filter="data")
    expected = json.loads((tmp_path / "data" / "expected.json").read_text())
    with Service(tmp_path, {}).serve(workers=0) as service:
        user = User(service.url, expected["key"])
        for route, then in expected["answers"].items():
            assert holds(user.http.get(route).json(), then), route
        assert all(job["request"] for job in user.http.get("/v1/jobs").json()["items"])
        if "link" in expected:
            assert "Where the data came from" in User(service.url, "none").http.get(expected["link"]).text
            assert User(service.url, expected["public_key"]).http.get("/v1/datasets").status_code == 403
        service.worker()
        for job in expected["answers"]["/v1/jobs"]["items"]:
            if job["status"] not in ("queued", "succeeded"):
                continue
            result = user.result(job["id"])
            files = [f"tables/{name}.csv" for name in result["tables"]] + [
                f"figures/{n}.json" for n in result["figures"]
            ]
            assert {user.http.get(f"/v1/jobs/{job['id']}/{file}").status_code for file in [*files, "report"]} == {200}
            assert user.http.get(f"/v1/jobs/{job['id']}/bundle.zip?view=public&figures=none").status_code == 200
            if job["method"] == "reform":
                again = user.result(user.submit("reform", result["provenance"]["spec"]))["estimates"]
                assert [(row["estimate"], row["std_error"]) for row in again] == [
                    pytest.approx((row["estimate"], row["std_error"])) for row in result["estimates"]
                ]
