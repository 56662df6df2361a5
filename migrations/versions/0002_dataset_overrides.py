"""Keep the overrides with which each file was read."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("datasets", sa.Column("overrides", sa.JSON(none_as_null=True), nullable=True))
