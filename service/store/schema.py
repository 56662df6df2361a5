"""The tables. A change here needs a migration, and a test compares the two."""

import secrets
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

Row = sa.Row[Any]
UNFINISHED = ("queued", "running")


def now() -> datetime:
    """The present time in UTC."""
    return datetime.now(UTC)


def new_id(kind: str) -> str:
    """A random id with the prefix `kind`."""
    return f"{kind}_{secrets.token_hex(12)}"


class UtcDateTime(sa.TypeDecorator[datetime]):
    """A time in UTC, on SQLite too, which stores no zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


def _required(name: str, kind: Any, *more: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *more, nullable=False, **options)


def _tenant(**options: Any) -> sa.Column[str]:
    return _required("tenant", sa.Text, sa.ForeignKey("tenants.name"), **options)


def _job() -> sa.Column[str]:
    return sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)


_Json = sa.JSON(none_as_null=True)
_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")

tenants = sa.Table(
    "tenants",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    _required("webhook_secret", sa.Text),
    # When a worker last took up work of this tenant. The longest wait goes first.
    _required("served_at", UtcDateTime),
    _required("created_at", UtcDateTime),
)

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("digest", sa.Text, unique=True),
    sa.Column("name", sa.Text),
    _required("read_only", sa.Boolean),
    _required("operator", sa.Boolean),
    # An admin key manages its tenant's keys. A public key gets the public view alone.
    _required("admin", sa.Boolean, server_default=sa.false()),
    _required("public", sa.Boolean, server_default=sa.false()),
    _required("created_at", UtcDateTime),
    sa.Column("expires_at", UtcDateTime),
    sa.Column("revoked_at", UtcDateTime),
)

# A URL that serves the public view of one path without a key. `digest` is its token's SHA-256.
links = sa.Table(
    "links",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("digest", sa.Text, unique=True),
    _required("path", sa.Text),
    _required("key_id", sa.Text),
    _required("created_at", UtcDateTime),
    _required("expires_at", UtcDateTime),
    sa.Column("revoked_at", UtcDateTime),
    sa.Index(None, "tenant", "created_at"),
)

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("name", sa.Text),
    _required("row_count", sa.BigInteger),
    _required("profile", _Json),
    _required("notes", _Json),
    # The read options given at upload. Null for a dataset of format 1, which did not keep them.
    sa.Column("overrides", _Json),
    # For a dataset made of a job's table, the files and steps behind it. See `service.lineage`.
    sa.Column("lineage", _Json),
    _required("sha256", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    _required("request_digest", sa.Text),
    _required("created_at", UtcDateTime),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.Index(None, "tenant", "created_at"),
)

# A dataset that holds rows of `source_id`, and so is deleted with it.
dataset_sources = sa.Table(
    "dataset_sources",
    metadata,
    sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("source_id", sa.Text, sa.ForeignKey("datasets.id"), primary_key=True, index=True),
    _tenant(),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("method", sa.Text),
    sa.Column("label", sa.Text),
    _required("spec", _Json),
    # What polls and lists say of the request. See `service.store.job_outline`.
    sa.Column("outline", _Json),
    # For each dataset, the stored name of each column under the name that the spec gives it.
    _required("inputs", _Json),
    sa.Column("parent_id", sa.Text, index=True),
    # The run of a study of which this job is a step. The job may outlive it.
    sa.Column("run_id", sa.Text),
    _required("status", sa.Text),
    _required("fraction", sa.Double),
    _required("stage", sa.Text),
    sa.Column("error", _Json),
    _required("attempts", sa.Integer),
    _required("computing_seconds", sa.Double),
    sa.Column("webhook_url", sa.Text),
    sa.Column("request_id", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    _required("request_digest", sa.Text),
    _required("created_at", UtcDateTime),
    sa.Column("started_at", UtcDateTime),
    sa.Column("finished_at", UtcDateTime),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.Index(None, "tenant", "created_at"),
    sa.Index(None, "status", "tenant"),
)

job_datasets = sa.Table(
    "job_datasets",
    metadata,
    _job(),
    sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id"), primary_key=True, index=True),
    _tenant(),
)

results = sa.Table(
    "results",
    metadata,
    _job(),
    _tenant(),
    _required("document", _Json),
    _required("tables", _Json),
    _required("figures", _Json),
    _required("folder", sa.Text),
)

# A report, figure or public view that has been made once, by the source that `version` stands for.
renderings = sa.Table(
    "renderings",
    metadata,
    _job(),
    sa.Column("name", sa.Text, primary_key=True),
    _tenant(),
    _required("version", sa.Text),
    _required("folder", sa.Text),
    _required("size", sa.BigInteger),
)

studies = sa.Table(
    "studies",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("definition", _Json),
    sa.Column("idempotency_key", sa.Text),
    _required("request_digest", sa.Text),
    _required("created_at", UtcDateTime),
    _required("updated_at", UtcDateTime),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.Index(None, "tenant", "created_at"),
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("study_id", sa.Text, sa.ForeignKey("studies.id")),
    # The study as it stood when the run started.
    _required("definition", _Json),
    # The id of the dataset that was given for each input.
    _required("inputs", _Json),
    # The id that each of `$input` and `$step.table` has stood for, in the steps so far.
    _required("datasets", _Json),
    # Each step's job, or null.
    _required("jobs", _Json),
    # The job of the latest step. Once that has ended, or if there is none yet, an unfinished run is due to be advanced.
    sa.Column("job_id", sa.Text),
    _required("status", sa.Text, index=True),
    sa.Column("error", _Json),
    _required("key_id", sa.Text),
    sa.Column("request_id", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    _required("request_digest", sa.Text),
    _required("created_at", UtcDateTime),
    sa.Column("finished_at", UtcDateTime),
    sa.UniqueConstraint("tenant", "idempotency_key"),
    sa.Index(None, "study_id", "created_at"),
)

# A run is deleted with any of its inputs, since its error may quote them.
run_datasets = sa.Table(
    "run_datasets",
    metadata,
    sa.Column("run_id", sa.Text, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id"), primary_key=True, index=True),
    _tenant(),
)

# A piece of a job that one process does: `run`, then for a bootstrap each `chunk`, then `combine`.
# It is `waiting`, `running`, `done`, or `stopping` when its job has ended while its process still works.
# A stopping task may outlive its job's row, hence no foreign key.
tasks = sa.Table(
    "tasks",
    metadata,
    sa.Column("id", _Serial, primary_key=True),
    _tenant(),
    _required("job_id", sa.Text, index=True),
    _required("kind", sa.Text),
    _required("priority", sa.Integer),
    sa.Column("first_replication", sa.Integer),
    sa.Column("replications", sa.Integer),
    _required("status", sa.Text),
    _required("attempts", sa.Integer),
    # When it entered its status; for a waiting task, the earliest time to start.
    _required("since", UtcDateTime),
    sa.Column("token", sa.Text, index=True),
    sa.Column("lease_until", UtcDateTime),
    sa.Column("worker", sa.Text),
    sa.Column("pid", sa.Integer),
    # The processor time that the process had used when it took the task.
    sa.Column("cpu_start", sa.Double),
    sa.Index(None, "status", "tenant", "priority", "id"),
)

# Blob folders that are to go. A row outlives a crash or a storage fault, so bytes are never forgotten.
removals = sa.Table(
    "removals",
    metadata,
    sa.Column("id", _Serial, primary_key=True),
    _tenant(),
    _required("folder", sa.Text, index=True),
    _required("due_at", UtcDateTime, index=True),
)

deliveries = sa.Table(
    "deliveries",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("url", sa.Text),
    _required("payload", _Json),
    _required("attempts", sa.Integer),
    _required("due_at", UtcDateTime, index=True),
)

audit_events = sa.Table(
    "audit_events",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    _tenant(),
    _required("key_id", sa.Text),
    _required("action", sa.Text),
    _required("resource", sa.Text),
    sa.Column("detail", sa.Text),
    sa.Column("request_id", sa.Text),
    _required("created_at", UtcDateTime),
    sa.Index(None, "tenant", "created_at"),
)

DURATION_BUCKETS = ("0.1", "0.5", "2", "10", "60", "300", "1800", "7200", "+Inf")

# Counts of ended jobs, which deleting a job does not lower. `bucket` is the upper end of its computing time.
tallies = sa.Table(
    "tallies",
    metadata,
    _tenant(primary_key=True),
    sa.Column("method", sa.Text, primary_key=True),
    sa.Column("status", sa.Text, primary_key=True),
    sa.Column("code", sa.Text, primary_key=True),
    sa.Column("bucket", sa.Text, primary_key=True),
    _required("jobs", sa.BigInteger),
    _required("seconds", sa.Double),
)
