"""Add the table of each gauge's latest forecast."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "forecasts",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("made_us", sa.BigInteger(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("gauge_id", name="pk_forecasts"),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name="fk_forecasts_gauge_id", ondelete="CASCADE"
        ),
    )
