"""Create the first tables. A gauge's `recipe` columns hold its counting settings, as JSON."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("structure", sa.Text(), nullable=True),
        sa.Column("gauge", sa.Text(), nullable=True),
        sa.Column("details", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "dead_letters",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("received_us", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("structure", sa.Text(), nullable=True),
        sa.Column("gauge", sa.Text(), nullable=True),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_dead_letters")),
        sa.UniqueConstraint("digest", name=op.f("uq_dead_letters_digest")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_dead_letters_kind_id_size"), "dead_letters", ["kind", "id", "size"], unique=False
    )
    op.create_index(
        op.f("ix_dead_letters_kind_structure_gauge_id"),
        "dead_letters",
        ["kind", "structure", "gauge", "id"],
        unique=False,
    )
    op.create_table(
        "site",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_site")),
    )
    op.create_table(
        "structures",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_structures")),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("declared", sa.Boolean(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhooks")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("webhook_id", sa.BigInteger(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("due_us", sa.BigInteger(), nullable=True),
        sa.Column("give_up_us", sa.BigInteger(), nullable=False),
        sa.Column("delivered_us", sa.BigInteger(), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["webhook_id"],
            ["webhooks.id"],
            name=op.f("fk_deliveries_webhook_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_deliveries")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_deliveries_due_us"), "deliveries", ["due_us"], unique=False)
    op.create_index(
        op.f("ix_deliveries_webhook_id_id"), "deliveries", ["webhook_id", "id"], unique=False
    )
    op.create_table(
        "gauges",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created_us", sa.BigInteger(), nullable=False),
        sa.Column("recipe", sa.Text(), nullable=False),
        sa.Column("counted_recipe", sa.Text(), nullable=False),
        sa.Column("declared", sa.Text(), nullable=True),
        sa.Column("stale_from_us", sa.BigInteger(), nullable=True),
        sa.Column("recount_progress", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["structure"], ["structures.name"], name=op.f("fk_gauges_structure")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_gauges")),
        sa.UniqueConstraint("structure", "name", name=op.f("uq_gauges_structure_name")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_gauges_stale_from_us"), "gauges", ["stale_from_us"], unique=False)
    op.create_table(
        "alerts",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("condition", sa.Text(), nullable=True),
        sa.Column("metric", sa.Text(), nullable=False),
        sa.Column("threshold", sa.Double(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("raised_us", sa.BigInteger(), nullable=False),
        sa.Column("sample_us", sa.BigInteger(), nullable=True),
        sa.Column("acknowledged_us", sa.BigInteger(), nullable=True),
        sa.Column("cleared_us", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_alerts_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alerts")),
        sa.UniqueConstraint("gauge_id", "condition", name=op.f("uq_alerts_gauge_id_condition")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "checkpoints",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("position_us", sa.BigInteger(), nullable=False),
        sa.Column("grain", sa.SmallInteger(), nullable=False),
        sa.Column("progress", sa.Text(), nullable=False),
        sa.Column("chain", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_checkpoints_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", "position_us", name=op.f("pk_checkpoints")),
    )
    op.create_table(
        "gaps",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("start_us", sa.BigInteger(), nullable=False),
        sa.Column("end_us", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_gaps_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", "start_us", name=op.f("pk_gaps")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "history",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("grain", sa.SmallInteger(), nullable=False),
        sa.Column("life_used", sa.Double(), nullable=False),
        sa.Column("damage", sa.Double(), nullable=False),
        sa.Column("miner_damage", sa.Double(), nullable=False),
        sa.Column("cycles", sa.Double(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("measured_us", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_history_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", "at_us", name=op.f("pk_history")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "segments",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("position_us", sa.BigInteger(), nullable=False),
        sa.Column("start_us", sa.BigInteger(), nullable=False),
        sa.Column("period_us", sa.Double(), nullable=False),
        sa.Column("first_index", sa.BigInteger(), nullable=True),
        sa.Column("resolution", sa.Double(), nullable=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_segments_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", "position_us", name=op.f("pk_segments")),
    )
    op.create_table(
        "status",
        sa.Column("gauge_id", sa.BigInteger(), nullable=False),
        sa.Column("life_used", sa.Double(), nullable=False),
        sa.Column("figures", sa.Text(), nullable=False),
        sa.Column("progress", sa.Text(), nullable=False),
        sa.Column("duplicate_samples", sa.BigInteger(), nullable=False),
        sa.Column("heard_us", sa.BigInteger(), nullable=True),
        sa.Column("silent_at_us", sa.BigInteger(), nullable=True),
        sa.Column("raw_from_us", sa.BigInteger(), nullable=False),
        sa.Column("raw_samples", sa.BigInteger(), nullable=False),
        sa.Column("raw_segments", sa.BigInteger(), nullable=False),
        sa.Column("coarsest", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["gauge_id"], ["gauges.id"], name=op.f("fk_status_gauge_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("gauge_id", name=op.f("pk_status")),
    )
