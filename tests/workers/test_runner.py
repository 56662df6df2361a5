"""A pool process's loop, run in this process."""

import dataclasses

import pyarrow as pa

from estimators.registry import find_method
from service import dataset_creation
from service.store import lookup, schema
from service.store.audit import Actor
from service.store.database import database_unavailable
from service.submission import submit
from tests.service.store.conftest import empty_store, store  # noqa: F401
from workers import execution, runner

ACTOR = Actor("north", "key")


def test_finished_work_waits_for_a_database_that_went_during_the_computing(store, monkeypatch):  # noqa: F811
    rows = pa.table({"tract": range(8), "income": range(8)})
    dataset = dataset_creation.add_table(store, ACTOR, rows, "tracts", lookup.IdempotentRequest(None, ""))
    indicators = [{"column": "income", "higher_is_advantaged": True}]
    method = find_method("ses-tiers")
    job = submit(store, ACTOR, method, {"dataset": dataset.id, "tract": "tract", "indicators": indicators}, None)

    with monkeypatch.context() as outage:

        def away(*_):
            raise database_unavailable()

        def compute(*arguments):
            outage.setattr(store.database, "read", away)
            outage.setattr(store.database, "write", away)
            return method.run(*arguments)

        outage.setattr(execution, "find_method", lambda name: dataclasses.replace(method, run=compute))
        outage.setattr(runner, "sleep", lambda seconds: outage.undo())
        runner.TaskRunner(store, "worker", lambda: False).work_until_idle()

    ended = lookup.get_owned(store.database, schema.jobs, "north", job.id)
    assert (ended.status, ended.attempts) == ("succeeded", 1)
