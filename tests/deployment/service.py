"""Real `cutline serve` and `cutline worker` processes, and a user's view of them over HTTP."""

import io
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import fsspec
import httpx
import psutil

from service.settings import Settings
from service.store.database import Database
from service.store.keys import create_key
from tests.deployment.stack import free_port, wait_until

ROOT = Path(__file__).resolve().parents[2]
KEY = "a-key-for-tests"
COUNTS = {"counts": {"neither": 212, "control_only": 690, "treated_only": 814, "both": 2655}}


class User:
    def __init__(self, url, key):
        self.url, self.key = url, key
        headers = {"Authorization": f"Bearer {key}"}
        self.http = httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False)

    def upload(self, content, **options):
        """The id of a dataset made from a DataFrame, a path or bytes."""
        if hasattr(content, "to_parquet"):
            content = content.to_parquet(index=False)
        answer = self.http.post("/v1/datasets", content=io.BytesIO(_bytes(content)), params=options)
        assert answer.status_code == 201, answer.text
        return answer.json()["id"]

    def submit(self, method, request):
        answer = self.http.post(f"/v1/analyses/{method}", json=request)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def job(self, job_id, wait=0):
        return self.http.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"}).json()

    def ended(self, job_id):
        return wait_until(lambda: (job := self.job(job_id, 20)).get("finished_at") and job, f"{job_id} to end", 300)

    def result(self, job_id):
        job = self.ended(job_id)
        assert job["status"] == "succeeded", job
        return self.http.get(f"/v1/jobs/{job_id}/result").json()

    def run(self, study, **inputs):
        """A run of a study, once it has ended."""
        answer = self.http.post(f"/v1/studies/{study}/runs", json={"inputs": inputs})
        assert answer.status_code == 202, answer.text
        return self.run_ended(answer.json())

    def run_ended(self, run):
        def ended():
            now = self.http.get(f"/v1/studies/{run['study']}/runs/{run['id']}", headers={"Prefer": "wait=20"}).json()
            return now["finished_at"] and now

        return wait_until(ended, "the run to end", 300)

    def table(self, job_id, name):
        return self.http.get(f"/v1/jobs/{job_id}/tables/{name}.json").json()


def _bytes(content):
    return content.read_bytes() if isinstance(content, Path) else content


class Process:
    """One command, in a process group of its own."""

    def __init__(self, command, environment, log):
        self.log = log
        with log.open("ab") as output:
            pipes = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            self.popen = subprocess.Popen(command, env=environment, cwd=log.parent, start_new_session=True, **pipes)

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.popen.wait()

    def terminate(self):
        self.popen.terminate()
        return self.popen.wait(60)

    def descendants(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def events(self):
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]


class Service(User):
    """`settings` are `CUTLINE_` variables in lower case. On real servers each process has a data folder of its
    own, so that they share no disk."""

    # A program through which each command is started.
    launcher = ()

    def __init__(self, folder, variables, **settings):
        self.folder, self.port, self.processes = Path(folder), free_port(), []
        own = {"api_key": KEY, "parent_pid": os.getpid(), "max_requests_per_minute": 10**9}
        own |= {"compile_at_start": False, **settings}
        self.variables = {**variables, **{f"CUTLINE_{name.upper()}": str(value) for name, value in own.items()}}
        self.apart = "CUTLINE_BROKER_URL" in variables
        super().__init__(f"http://127.0.0.1:{self.port}", KEY)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        for process in self.processes:
            if process.popen.returncode is None:
                process.kill()

    def environment(self, **settings):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("CUTLINE_", "AWS_"))}
        folder = self.folder / (f"data-{len(self.processes)}" if self.apart else "data")
        own = {f"CUTLINE_{name.upper()}": str(value) for name, value in settings.items()}
        return {**inherited, "PYTHONPATH": str(ROOT), "CUTLINE_DATA_DIR": str(folder), **self.variables, **own}

    def start(self, *arguments, **settings):
        log = self.folder / f"{arguments[0]}-{len(self.processes)}.log"
        self.processes.append(
            Process([*self.launcher, sys.executable, "-m", "cutline", *arguments], self.environment(**settings), log)
        )
        return self.processes[-1]

    def command(self, *arguments):
        command = [*self.launcher, sys.executable, "-m", "cutline", *arguments]
        return subprocess.run(command, env=self.environment(), capture_output=True, text=True, timeout=120)

    def serve(self, workers=2, **settings):
        self.api = self.start("serve", "--port", str(self.port), "--workers", str(workers), **settings)

        def serving():
            assert self.api.popen.poll() is None, self.api.log.read_text()
            return "is serving" in self.api.log.read_text()

        wait_until(serving, "the API", 180)
        return self

    def worker(self, concurrency=1, **settings):
        return self.start("worker", "--concurrency", str(concurrency), **settings)

    def settings(self):
        names = ("database_url", "broker_url", "storage_url")
        return Settings(data_dir=self.folder / "data", **{n: self.variables.get(f"CUTLINE_{n.upper()}") for n in names})

    def query(self, statement):
        database = Database(self.settings())
        try:
            return database.read(statement)
        finally:
            database.close()

    def accepts_writes(self):
        """False while a frozen process holds SQLite's one write lock."""
        if self.apart:
            return True
        with closing(sqlite3.connect(self.folder / "data" / "cutline.sqlite", timeout=0.5)) as connection:
            try:
                return bool(connection.execute("BEGIN IMMEDIATE"))
            except sqlite3.OperationalError:
                return False

    def user(self, tenant, **options):
        database = Database(self.settings())
        try:
            return User(self.url, create_key(database, tenant, **options))
        finally:
            database.close()

    def storage(self):
        url = self.variables.get("CUTLINE_STORAGE_URL", str(self.folder / "data" / "storage"))
        if not url.startswith("s3"):
            return fsspec.url_to_fs(url)
        access = {"key": "test", "secret": "test", "endpoint_url": self.variables["AWS_ENDPOINT_URL"]}
        return fsspec.url_to_fs(url, use_listings_cache=False, client_kwargs={"region_name": "us-east-1"}, **access)

    def blobs(self, containing=""):
        files, root = self.storage()
        return [path for path in files.find(root) if containing in path]
