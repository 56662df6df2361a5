import os

# Tests run side by side, one process a core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from tests.deployment.service import Service  # noqa: E402
from tests.deployment.stack import STACKS  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--stack", choices=list(STACKS), default="embedded", help="What the service's tests run on.")


@pytest.fixture(scope="session")
def stack(request):
    started = STACKS[request.config.getoption("--stack")]()
    yield started
    started.remove()


@pytest.fixture(scope="session")
def service(stack, tmp_path_factory):
    """One running service, with a real Celery worker, for the tests that do not disturb it."""
    with Service(tmp_path_factory.mktemp("service"), stack.new_variables()) as running:
        yield running.serve(workers=2)


@pytest.fixture
def user(service):
    """A tenant of that service, with nothing stored yet."""
    tenant = service.user(f"tenant {os.urandom(6).hex()}")
    yield tenant
    tenant.http.close()


def pytest_collection_modifyitems(config, items):
    # The estimators' many short files go last, so that no core waits at the end on a test that starts processes.
    items.sort(
        key=lambda item: (item.nodeid.startswith("tests/estimators"), not item.nodeid.startswith("tests/workers"))
    )
    if config.getoption("--stack") == "embedded":
        for item in items:
            if item.get_closest_marker("servers"):
                item.add_marker(pytest.mark.skip(reason="It needs PostgreSQL and Redis: use --stack servers."))
    else:
        # The others would only repeat their run on the embedded stack.
        items[:] = [item for item in items if "stack" in item.fixturenames or item.get_closest_marker("servers")]


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of a test's name. An archive's hold the time, and parallel workers must agree on every name."""
    return argname if isinstance(val, bytes) else None
