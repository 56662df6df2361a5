"""One tenant does its worst, within the limits, while another polls and downloads."""

import resource
import socket
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress

import numpy as np
import psutil

from tests.deployment import burdens
from tests.deployment.service import Service, User
from tests.deployment.stack import program
from tests.service.api.pairs import CSV, finished_job


def previews(user, ids):
    def preview(dataset):
        with user.http.stream("GET", f"/v1/datasets/{dataset}/rows?limit=1000") as answer:
            return sum(map(len, answer.iter_raw()))

    with ThreadPoolExecutor(4) as clients:
        assert min(clients.map(preview, [user.upload(burdens.repeated_text())] * 4)) > 3e8


def misspellings(user, ids):
    request = burdens.unknown_columns(ids["wide"])
    with ThreadPoolExecutor(45) as clients:
        assert set(clients.map(lambda _: user.http.post("/v1/analyses/rd", json=request).status_code, range(45))) == {
            422
        }


def large_report(user, ids):
    assert user.http.get(f"/v1/jobs/{ids['markets']}/report").status_code == 200


def abandoned_reports(user, ids):
    for job in ids["reports"]:
        with burdens.begun(user, f"GET /v1/jobs/{job}/report"):
            time.sleep(0.3)


def idle_connections(user, ids):
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with ExitStack() as stack:
        for _ in range(1_050):
            stack.enter_context(socket.create_connection(("127.0.0.1", int(user.url.rpartition(":")[2]))))
        time.sleep(5)


def stalled_uploads(user, ids):
    with ExitStack() as stack:
        for _ in range(340):
            with suppress(ConnectionError):
                stack.enter_context(burdens.stalled_upload(user))
        time.sleep(5)


def do_the_worst(url, key, ids):
    user = User(url, key)
    user.http.timeout = 600
    # Stalled uploads use up the tenant's own share of open requests, so its other burdens would be refused.
    for together in (
        [previews, misspellings, large_report, abandoned_reports, idle_connections],
        [stalled_uploads, idle_connections],
    ):
        with ThreadPoolExecutor(len(together)) as threads:
            list(threads.map(lambda burden: burden(user, ids), together))


def timings(user, job, until):
    routes = {"poll": f"/v1/jobs/{job}", "list": "/v1/jobs"}
    routes |= {name: f"/v1/jobs/{job}/{name}" for name in ("result", "report", "tables/estimates.csv")}
    seconds = {name: [] for name in [*routes, "upload"]}
    while not until():
        for name in seconds:
            started = time.perf_counter()
            user.http.get(routes[name]).raise_for_status() if name in routes else user.upload(CSV.encode())
            seconds[name].append(time.perf_counter() - started)
            time.sleep(0.02)
    return {name: 1000 * np.quantile(each, 0.95) for name, each in seconds.items()}


def test_a_neighbours_95th_percentile_stays_within_five_times_its_quiet_one(stack, tmp_path, capsys):
    with Service(tmp_path, stack.new_variables()) as service, ProcessPoolExecutor(1) as elsewhere:
        service.launcher = [program("prlimit"), "--nofile=1024:1024"]
        service.serve(workers=0).worker()
        greedy, neighbour = service.user("greedy"), service.user("neighbour")
        ids = {"wide": greedy.upload(burdens.wide_csv()), "reports": [finished_job(greedy)[1] for _ in range(20)]}
        ids["markets"] = greedy.submit("assignment", burdens.many_markets(greedy))
        greedy.result(ids["markets"])
        job = finished_job(neighbour)[1]
        neighbour.http.get(f"/v1/jobs/{job}/report")
        end = time.monotonic() + 15
        quiet = timings(neighbour, job, lambda: time.monotonic() > end)

        api, peaks = psutil.Process(service.api.popen.pid), {"api": 0, "helper": 0}
        worst, started = elsewhere.submit(do_the_worst, service.url, greedy.key, ids), time.monotonic()

        def watch():
            while not worst.done():
                with suppress(psutil.NoSuchProcess):
                    peaks["api"] = max(peaks["api"], api.memory_info().rss)
                    peaks["helper"] = max([peaks["helper"], *(child.memory_info().rss for child in api.children())])
                time.sleep(0.1)

        threading.Thread(target=watch).start()
        loud = timings(neighbour, job, worst.done)
        worst.result()
    with capsys.disabled():
        print(f"\n{time.monotonic() - started:.0f} s; peak MB:", {name: size // 10**6 for name, size in peaks.items()})
        for name, ms in quiet.items():
            print(f"{name}: {ms:.1f} ms to {loud[name]:.1f} ms, {loud[name] / ms:.1f} times")
    assert peaks["api"] < 1e9
    assert all(loud[name] < 5 * quiet[name] for name in quiet)
