import pytest

from service.store.keys import create_key
from service.store.migrate import migrate
from service.store.store import Store
from tests.deployment.service import Service


@pytest.fixture
def empty_store(stack, tmp_path, monkeypatch):
    """A store in this process, with no tables yet and no worker."""
    with Service(tmp_path, stack.new_variables()) as idle:
        for name, value in idle.variables.items():
            if name.startswith("AWS_"):
                monkeypatch.setenv(name, value)
        store = Store(idle.settings())
        yield store
        store.database.close()


@pytest.fixture
def store(empty_store):
    migrate(empty_store.database)
    for tenant in ("north", "south"):
        create_key(empty_store.database, tenant)
    return empty_store
