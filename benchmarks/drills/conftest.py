"""Fault drills with real processes: `make drills`. After each, every accepted job has ended exactly once, with the
numbers of an undisturbed run or with its reason."""

import pytest
import sqlalchemy as sa

from service.store import schema
from tests.conftest import pytest_addoption, pytest_collection_modifyitems, stack  # noqa: F401
from tests.deployment import workloads
from tests.deployment.service import Service
from tests.deployment.stack import wait_until

WORKLOADS = {"solve": workloads.solve, "bootstrap": workloads.bootstrap}


@pytest.fixture(scope="session")
def undisturbed(stack, tmp_path_factory):  # noqa: F811
    with Service(tmp_path_factory.mktemp("calm"), stack.new_variables()).serve(workers=2) as calm:
        return {name: workloads.numbers(calm, calm.submit(*make(calm))) for name, make in WORKLOADS.items()}


@pytest.fixture
def site(stack, tmp_path):  # noqa: F811
    """The API alone, with short leases. A drill starts the workers that it needs."""
    with Service(tmp_path, stack.new_variables(), lease_seconds=5, sweep_seconds=0.5) as service:
        yield service.serve(workers=0)
        wait_until(lambda: not service.query(sa.select(schema.tasks)), "every task to be settled")
        ended = service.query(sa.select(schema.jobs))
        assert sum(tally.jobs for tally in service.query(sa.select(schema.tallies))) == len(ended)
        kept = [result.folder for result in service.query(sa.select(schema.results))]
        assert len(kept) == sum(job.status == "succeeded" for job in ended)

        def only_results_remain():
            return all(any(folder in path for folder in kept) for path in service.blobs("/jobs/"))

        wait_until(only_results_remain, "the blobs of lost attempts to go")


@pytest.fixture(params=WORKLOADS)
def job(request, site, undisturbed):
    """A submitted job, which must end with the undisturbed numbers."""
    job_id = site.submit(*WORKLOADS[request.param](site))
    yield job_id
    assert workloads.numbers(site, job_id) == undisturbed[request.param]
