"""Bringing a database up to this version's schema."""

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from service.child_process import ROOT
from service.errors import Misconfigured
from service.store.database import Database

# Any constant will do, so long as every version of cutline takes the same advisory lock.
MIGRATION_LOCK = 0x6375746C696E65


def migrate(database: Database) -> str:
    """Apply what is missing in one transaction, and return the revision. Processes that start together take turns."""
    config = Config()
    # By its place and not by import, since many a project has a package called `migrations`.
    config.set_main_option("script_location", str(ROOT / "migrations").replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in {script.revision for script in scripts.walk_revisions()}:
            raise Misconfigured(
                f"The database is at revision '{current}', which a later version of cutline wrote. "
                "Install that version, or restore a backup from before the upgrade."
            )
        if current != scripts.get_current_head():
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    return str(scripts.get_current_head())
