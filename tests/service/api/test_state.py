import asyncio

from service.api.auth import Caller
from service.api.state import AppState
from service.errors import Unavailable
from service.store.batch_loader import BatchLoader
from service.store.jobs import NewJob, add_job
from service.store.lookup import IdempotentRequest
from tests.service.store.conftest import empty_store, store  # noqa: F401


def test_an_accepted_job_is_still_the_answer_if_the_database_goes_during_the_wait(store, monkeypatch):  # noqa: F811
    async def away(*_):
        raise Unavailable("The database does not answer.")

    caller = Caller("north", "key")
    job = add_job(store, caller, NewJob("rd", None, {}, {}), IdempotentRequest(None, ""))
    monkeypatch.setattr(BatchLoader, "_fetch", away)
    assert asyncio.run(AppState(store).wait_for(caller, job, 0.05)) == job
