"""Clients that the usual generators make with their defaults. `make test-clients` installs those, and runs this."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.service.api.pairs import CSV, RISK_DIFFERENCE

TYPESCRIPT = """
import createClient from "openapi-fetch";
import type { paths } from "./api.js";

const api = createClient<paths>({ baseUrl: URL_, headers: { Authorization: `Bearer ${KEY_}` } });
const upload = await api.POST("/v1/datasets", {
  body: { file: new Blob([CSV_]) },
  bodySerializer(body) {
    const form = new FormData();
    form.set("file", (body as { file: Blob }).file);
    return form;
  },
});
const raw = await api.POST("/v1/datasets", { body: new Blob([CSV_]), bodySerializer: (body) => body });
const body = { dataset: upload.data!.id, pair: "pair", treatment: "treated", outcomes: ["voted"] };
const job = await api.POST("/v1/analyses/matched-pairs", { body, params: { header: { Prefer: "wait=60" } } });
if (!job.data || !("id" in job.data) || raw.data!.sha256 !== upload.data!.sha256) throw new Error("No job.");
const table = await api.GET("/v1/jobs/{id}/tables/{name}.{format}", {
  params: { path: { id: job.data.id, name: "findings", format: "json" } },
});
console.log(JSON.stringify(table.data));
"""
PYTHON = """
import io
from cutline_client import AuthenticatedClient
from cutline_client.api.analyses import submit_matched_pairs
from cutline_client.api.datasets import upload_dataset
from cutline_client.api.results import get_bundle, get_result, get_table
from cutline_client.models import GetTableFormat, MatchedPairsRequest
from cutline_client.types import File

client = AuthenticatedClient(URL_, KEY_, httpx_args={"trust_env": False}, timeout=120)
dataset = upload_dataset.sync(client=client, body=File(io.BytesIO(CSV_.encode())))
body = MatchedPairsRequest(dataset=dataset.id, pair="pair", treatment="treated", outcomes=["voted"])
job = submit_matched_pairs.sync(client=client, body=body, prefer="wait=60")
assert get_result.sync(job.id, client=client).provenance.spec.to_dict() == body.to_dict()
assert get_bundle.sync(job.id, client=client).payload.read(2) == b"PK"
assert get_table.sync(job.id, "findings", GetTableFormat.PARQUET, client=client).payload.read(4) == b"PAR1"
print(get_table.sync(job.id, "findings", GetTableFormat.JSON, client=client).payload.read().decode())
"""


@pytest.fixture
def run(user, tmp_path):
    tools = Path(os.environ.get("GENERATORS") or pytest.skip("It needs the generators: run make test-clients."))
    (tmp_path / "openapi.json").write_bytes(user.http.get("/openapi.json").content)
    (tmp_path / "node_modules").symlink_to(tools / "node_modules")
    for name, program in (("main.mts", TYPESCRIPT), ("main.py", PYTHON)):
        for mark, value in (("URL_", user.url), ("KEY_", user.key), ("CSV_", CSV)):
            program = program.replace(mark, json.dumps(value))
        (tmp_path / name).write_text(program)
    path = os.pathsep.join([str(tools / "bin"), str(tools / "node_modules/.bin"), os.environ["PATH"]])

    def shell(command):
        done = subprocess.run(command, shell=True, cwd=tmp_path, env={"PATH": path}, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return shell


def test_typescript_compiles_uploads_a_blob_and_reads_a_table(run):
    run("openapi-typescript openapi.json -o api.d.ts && tsc --strict --target es2022 --module nodenext main.mts")
    assert json.loads(run("node main.mjs"))[0]["estimate"] == pytest.approx(RISK_DIFFERENCE)


def test_python_returns_tables_and_sends_no_default(run):
    assert "WARNING" not in run("openapi-python-client generate --path openapi.json --meta none")
    assert json.loads(run("python main.py"))[0]["estimate"] == pytest.approx(RISK_DIFFERENCE)
