"""Add the table of the temperature channels' readings."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "temperatures",
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("slot", sa.BigInteger(), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("celsius", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("structure", "channel", "slot", name="pk_temperatures"),
        sqlite_with_rowid=False,
    )
