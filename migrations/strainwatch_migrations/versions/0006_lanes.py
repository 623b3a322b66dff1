"""Key the segments by lane, which neighbouring gauges share while their samples are raw."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_KEPT = "gauge_id, position_us, start_us, period_us, first_index, resolution, data"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.drop_constraint("pk_segments", "segments")
    op.rename_table("segments", "old_segments")
    op.create_table(
        "segments",
        sa.Column("lane", sa.BigInteger(), nullable=False),
        sa.Column("position_us", sa.BigInteger(), nullable=False),
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("start_us", sa.BigInteger(), nullable=False),
        sa.Column("period_us", sa.Double(), nullable=False),
        sa.Column("first_index", sa.BigInteger()),
        sa.Column("resolution", sa.Double()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("lane", "position_us", "gauge_id", name="pk_segments"),
    )
    op.execute(
        f"INSERT INTO segments (lane, {_KEPT}) "
        f"SELECT CASE WHEN resolution IS NULL THEN -1 - gauge_id / 16 ELSE gauge_id END, {_KEPT} "
        "FROM old_segments"
    )
    op.drop_table("old_segments")
