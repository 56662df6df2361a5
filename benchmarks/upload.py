"""A clean 200 MB CSV over HTTP: received, hashed, ingested and stored, while the API is asked for something else."""

import http.client
import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.ingest import write_clean_csv
from benchmarks.measure import Row, peak_gigabytes, seconds, show
from tests.deployment.service import Service


def upload(service: Service, source: Path) -> int:
    """The kernel sends the file, so that the client takes next to no core from the server."""
    connection = http.client.HTTPConnection("127.0.0.1", service.port)
    headers = {"Authorization": f"Bearer {service.key}", "Content-Length": str(source.stat().st_size)}
    connection.request("POST", "/v1/datasets", headers=headers)
    with source.open("rb") as file:
        connection.sock.sendfile(file)
    return int(json.load(connection.getresponse())["rows"])


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, Service(folder, {}).serve(workers=0) as service:
        source = Path(folder, "students.csv")
        rows = write_clean_csv(source)
        if upload(service, source) != rows:
            raise AssertionError("The upload lost rows.")
        ours, theirs = seconds(lambda: upload(service, source)), seconds(lambda: pd.read_csv(source))
        detail = f"{ours:.2f} s against {theirs:.2f} s; both files are flushed to disk"
        yield Row("The whole upload of that file, against pandas.read_csv", ours / theirs, "×", detail=detail)
        api, helper = (peak_gigabytes(each.pid) for each in (service.api.popen, *service.api.descendants()))
        yield Row(
            "The peak memory of the helper that reads it, against its size",
            helper * 1e9 / source.stat().st_size,
            "×",
            at_most=3,
            detail=f"{helper:.2f} GB; the API's own is {api:.2f} GB",
        )
        with ThreadPoolExecutor(1) as sender:
            sending, waits = sender.submit(upload, service, source), []
            while not sending.done():
                waits.append(seconds(lambda: service.http.get("/v1/jobs").raise_for_status(), 1))
                time.sleep(0.02)
        yield Row("The slowest other request meanwhile", max(waits), "s", detail=f"of {len(waits)} requests")


if __name__ == "__main__":
    show(run())
