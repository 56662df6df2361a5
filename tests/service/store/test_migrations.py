import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from service.errors import Misconfigured
from service.store.migrate import migrate
from service.store.schema import metadata
from tests.deployment.service import Service

# Each process loads everything, says so, and waits for the word, so that all of them start at one moment.
RACER = """
from service.settings import Settings
from service.store import database, keys, migrate
print(flush=True); input()
raced = database.Database(Settings())
migrate.migrate(raced)
print(keys.open_default_tenant(raced, Settings(api_key=None)) is not None)
"""


def test_migrations_build_exactly_the_models(store):
    with store.database.write() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts={"compare_type": True}), metadata) == []


def test_processes_that_start_together_all_succeed_and_one_makes_the_first_key(stack, tmp_path):
    with Service(tmp_path, stack.new_variables()) as idle:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": idle.environment()}
        racers = [subprocess.Popen([sys.executable, "-c", RACER], **pipes) for _ in range(4)]
        for racer in racers:
            racer.stdout.readline()
        for racer in racers:
            print(file=racer.stdin, flush=True)
        assert sorted(racer.communicate(timeout=60)[0] for racer in racers) == ["False\n"] * 3 + ["True\n"]


def test_a_database_from_a_later_version_is_left_alone(store):
    with store.database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Misconfigured, match="later version"):
        migrate(store.database)
