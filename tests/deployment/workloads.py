"""Real jobs that last long enough to be disturbed, and a view of which process holds them."""

from functools import cache

import numpy as np
import pandas as pd
import sqlalchemy as sa

from service.store.schema import tasks
from tests.deployment.stack import wait_until


@cache
def voters(treated):
    rng, size = np.random.default_rng(0), 3 * treated
    side = np.arange(size) < treated
    columns = {name: rng.normal(0.4 * side, 1) for name in "abcd"}
    return pd.DataFrame(
        {"treated": side, **columns, "kind": rng.integers(6, size=size), "voted": rng.random(size) < 0.6}
    )


def solve(user, treated=2_500):
    """A request that takes seconds at the default size, and minutes at ten times that."""
    balance = {"fine": [{"column": "kind"}], "mean": [{"column": name, "tolerance": 0.01} for name in "ab"]}
    request = {"dataset": user.upload(voters(treated)), "treatment": "treated", "outcomes": ["voted"]}
    return "geo-match", {**request, "covariates": list("abcd"), **balance}


def bootstrap(user, replications=200):
    example = next(m["example"] for m in user.http.get("/v1/methods").json()["items"] if m["name"] == "latent-rd")
    return "latent-rd", {**example, "bootstrap": {"replications": replications}}


def tasks_of(service, job, status, kind=None):
    query = sa.select(tasks).where(tasks.c.job_id == job, tasks.c.status == status)
    return service.query(query if kind is None else query.where(tasks.c.kind == kind))


def under_way(service, job):
    """The running task, once a solve has begun to compute or a bootstrap has finished some chunks."""

    def running():
        state = service.job(job)
        assert state["finished_at"] is None, state
        if state["method"] == "latent-rd":
            return len(tasks_of(service, job, "done", "chunk")) >= 3 and tasks_of(service, job, "running", "chunk")
        return state["progress"]["fraction"] > 0 and tasks_of(service, job, "running")

    return wait_until(running, "the job to be under way", 240)[0]


def numbers(user, job):
    result = user.result(job)
    return result["estimates"], result["sample"], result["summary"]
