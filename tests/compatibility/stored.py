"""`python -m tests.compatibility.stored NAME` has this version write a small data folder, for later ones to open.

It holds a dataset, a job in each status, a bootstrap fit that a reform builds on, a study with its run, and a link. All
its rows are simulated.
"""

import json
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from estimators.core.spec import replace_datasets
from estimators.methods.latent_rd import simulate
from tests.deployment.service import COUNTS, Service
from tests.service.api import test_studies
from tests.service.api.pairs import CSV, finished_job, request_for

FOLDER = Path(__file__).with_name("data_folders")
LISTS = ("/v1/datasets", "/v1/jobs", "/v1/studies", "/v1/links", "/v1/keys")


def answers(user):
    """Everything that the tenant can read, by route."""
    found = {route: user.http.get(route).json() for route in LISTS}
    routes = [f"/v1/datasets/{dataset['id']}/rows?limit=3" for dataset in found["/v1/datasets"]["items"]]
    routes += [f"/v1/studies/{study['id']}/runs" for study in found["/v1/studies"]["items"]]
    for job in (job["id"] for job in found["/v1/jobs"]["items"] if job["status"] == "succeeded"):
        routes += [f"/v1/jobs/{job}/result", f"/v1/jobs/{job}/tables/estimates.json"]
    return found | {route: user.http.get(route).json() for route in routes}


def write(name):
    with tempfile.TemporaryDirectory() as scratch, Service(scratch, {}).serve(workers=1) as service:
        user = service.user("Lake County", admin=True)
        finished_job(user)
        user.ended(user.submit("matched-pairs", request_for(user.upload(CSV.replace("1,1,1", "1,2,1").encode()))))
        study = test_studies.saved(user)
        user.run(study, **test_studies.files(user))
        link = user.http.post(
            "/v1/links", json={"path": f"/v1/studies/{study}/latest/effects/report", "expires_in_days": 3_650}
        )
        link = user.http.get(link.json()["url"]).url.path
        public = user.http.post("/v1/keys", json={"name": "Board", "access": "public"}).json()["key"]
        ids = {table: user.upload(frame) for table, frame in simulate.district(700, seed=0, years=1).tables.items()}
        fit = user.submit("latent-rd", replace_datasets(simulate.request(8), lambda table, field: ids[table]))
        user.result(fit)
        user.result(user.submit("reform", {"fit": fit, "reforms": [simulate.TIER_REFORM]}))
        service.api.terminate()
        service.serve(workers=0)
        user.http.post(f"/v1/jobs/{user.submit('matched-pairs', COUNTS)}/cancel")
        user.submit("matched-pairs", COUNTS)
        data = Path(scratch, "data")
        (data / "expected.json").write_text(
            json.dumps({"key": user.key, "link": link, "public_key": public, "answers": answers(user)})
        )
        service.api.terminate()
        with closing(sqlite3.connect(data / "cutline.sqlite")) as database:
            database.execute("VACUUM")
        FOLDER.mkdir(exist_ok=True)
        with tarfile.open(FOLDER / f"{name}.tar.xz", "x:xz") as archive:
            for part in ("cutline.sqlite", "storage", "expected.json"):
                archive.add(
                    data / part, part, filter=lambda entry: entry.replace(uid=0, gid=0, uname="", gname="", deep=False)
                )


if __name__ == "__main__":
    write(sys.argv[1])
