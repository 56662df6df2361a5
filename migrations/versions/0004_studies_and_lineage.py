"""Keep studies and their runs, and where a dataset made of a job's table came from."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("datasets", sa.Column("lineage", sa.JSON))
    op.add_column("jobs", sa.Column("run_id", sa.Text))
    op.create_table(
        "dataset_sources",
        sa.Column("dataset_id", sa.Text, nullable=False),
        sa.Column("source_id", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "source_id", name="pk_dataset_sources"),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["datasets.id"], name="fk_dataset_sources_dataset_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(["source_id"], ["datasets.id"], name="fk_dataset_sources_source_id"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_dataset_sources_tenant"),
    )
    op.create_index("ix_dataset_sources_source_id", "dataset_sources", ["source_id"])
    op.create_table(
        "studies",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("definition", sa.JSON, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("request_digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_studies"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_studies_tenant"),
        sa.UniqueConstraint("tenant", "idempotency_key", name="uq_studies_tenant_idempotency_key"),
    )
    op.create_index("ix_studies_tenant_created_at", "studies", ["tenant", "created_at"])
    op.create_table(
        "runs",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("study_id", sa.Text, nullable=False),
        sa.Column("definition", sa.JSON, nullable=False),
        sa.Column("inputs", sa.JSON, nullable=False),
        sa.Column("datasets", sa.JSON, nullable=False),
        sa.Column("jobs", sa.JSON, nullable=False),
        sa.Column("job_id", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("error", sa.JSON),
        sa.Column("key_id", sa.Text, nullable=False),
        sa.Column("request_id", sa.Text),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("request_digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_runs_tenant"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_runs_study_id"),
        sa.UniqueConstraint("tenant", "idempotency_key", name="uq_runs_tenant_idempotency_key"),
    )
    op.create_index("ix_runs_status", "runs", ["status"])
    op.create_index("ix_runs_study_id_created_at", "runs", ["study_id", "created_at"])
    op.create_table(
        "run_datasets",
        sa.Column("run_id", sa.Text, nullable=False),
        sa.Column("dataset_id", sa.Text, nullable=False),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("run_id", "dataset_id", name="pk_run_datasets"),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name="fk_run_datasets_run_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["dataset_id"], ["datasets.id"], name="fk_run_datasets_dataset_id"),
        sa.ForeignKeyConstraint(["tenant"], ["tenants.name"], name="fk_run_datasets_tenant"),
    )
    op.create_index("ix_run_datasets_dataset_id", "run_datasets", ["dataset_id"])
