"""Keep links, the rights of keys, what has been drawn, each job's outline and each task's processor time."""

import sqlalchemy as sa
from alembic import op

from service.store.job_outline import outline_of

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for right in ("admin", "public"):
        op.add_column("api_keys", sa.Column(right, sa.Boolean, nullable=False, server_default=sa.false()))
    op.create_table(
        "links",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("path", sa.Text, nullable=False),
        sa.Column("key_id", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id", name="pk_links"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_links_tenant"),
        sa.UniqueConstraint("digest", name="uq_links_digest"),
    )
    op.create_index("ix_links_tenant_created_at", "links", ["tenant", "created_at"])
    op.create_table(
        "renderings",
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("folder", sa.Text, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "name", name="pk_renderings"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_renderings_job_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_renderings_tenant"),
    )
    op.add_column("tasks", sa.Column("cpu_start", sa.Double))
    op.add_column("jobs", sa.Column("outline", sa.JSON))
    _outline_jobs(op.get_bind())


def _outline_jobs(connection: sa.Connection) -> None:
    jobs = sa.table("jobs", sa.column("id"), *(sa.column(name, sa.JSON) for name in ("spec", "inputs", "outline")))
    # One at a time, since a request may be megabytes long.
    for job_id in connection.scalars(sa.select(jobs.c.id)).all():
        job = connection.execute(sa.select(jobs.c.spec, jobs.c.inputs).where(jobs.c.id == job_id)).one()
        connection.execute(jobs.update().where(jobs.c.id == job_id).values(outline=outline_of(job.spec, job.inputs)))
