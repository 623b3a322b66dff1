"""Give each exceedance of a stress limit its own alert."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "exceedances",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("condition", sa.Text(), nullable=False),
        sa.Column("end_us", sa.BigInteger(), nullable=False),
        sa.Column("start_us", sa.BigInteger(), nullable=False),
        sa.Column("peak_us", sa.BigInteger(), nullable=False),
        sa.Column("peak_mpa", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name="fk_exceedances_gauge_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", "condition", "end_us", name="pk_exceedances"),
        sqlite_with_rowid=False,
    )
    op.add_column("alerts", sa.Column("peak_us", sa.BigInteger()))
    op.add_column("alerts", sa.Column("baseline_mpa", sa.Double()))
    op.add_column("alerts", sa.Column("covers_us", sa.BigInteger()))

    # Until now one alert stood for every exceedance of its limit in the whole record.
    connection = op.get_bind()
    standing = sa.text(
        "SELECT alerts.id, status.progress FROM alerts JOIN status USING (gauge_id) "
        "WHERE condition IS NOT NULL AND metric IN ('peak_stress_mpa', 'overload')"
    )
    for alert_id, progress in connection.execute(standing).all():
        connection.execute(
            sa.text("UPDATE alerts SET covers_us = :last_us WHERE id = :id"),
            {"last_us": json.loads(progress)["last_us"] or 0, "id": alert_id},
        )
