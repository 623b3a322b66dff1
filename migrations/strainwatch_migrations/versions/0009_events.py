"""Add events and structures' settings, and give dead letters columns for their state."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _add_letter_columns()
    _add_events()


def _add_events() -> None:
    for name in ("settings", "declared"):
        op.add_column("structures", sa.Column(name, sa.Text()))
    whole, truth, binary = sa.BigInteger(), sa.Boolean(), sa.LargeBinary()
    real: sa.Double[float] = sa.Double()
    _create_table_by_structure("structure_states", "job", job=sa.Text(), data=binary)
    _create_table_by_structure("event_days", "day_us", day_us=whole, counts=sa.Text())
    period = dict.fromkeys(("gauge_id", "from_us", "until_us"), whole)
    _create_table_by_structure("event_changes", None, **period, reason=sa.SmallInteger())
    _create_table_by_structure(
        "events",
        None,
        **dict.fromkeys(("start_us", "end_us", "gauge_id"), whole),
        **dict.fromkeys(("range_mpa", "peak_mpa", "miner_damage"), real),
        **dict.fromkeys(("weighed_mpa", "dynamic_factor"), real),
        **dict.fromkeys(("is_cut", "is_ongoing", "is_full_rate", "is_aged"), truth),
        **dict.fromkeys(("found_us", "waveform_bytes"), whole),
        details=binary,
    )
    op.create_table(
        "waveforms",
        *(sa.Column(name, whole, nullable=False) for name in ("event_id", "gauge_id", "start_us")),
        sa.Column("data", binary, nullable=False),
        sa.ForeignKeyConstraint(
            ["event_id"], ["events.id"], name=op.f("fk_waveforms_event_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("event_id", "gauge_id", name=op.f("pk_waveforms")),
    )
    for table, column in (
        ("events", "start_us"),
        ("events", "waveform_bytes"),
        ("event_changes", "gauge_id"),
    ):
        op.create_index(f"ix_{table}_structure_{column}", table, ["structure", column])


def _create_table_by_structure(
    table: str, key: str | None, **kinds: sa.types.TypeEngine[Any]
) -> None:
    """Create a table whose key is the structure and another column, or else an id of its own."""
    optional = "weighed_mpa", "dynamic_factor", "waveform_bytes"
    own_id = {} if key else {"id": sa.BigInteger().with_variant(sa.Integer(), "sqlite")}
    columns = own_id | {"structure": sa.Text()} | kinds
    op.create_table(
        table,
        *(sa.Column(name, kind, nullable=name in optional) for name, kind in columns.items()),
        sa.ForeignKeyConstraint(
            ["structure"], ["structures.name"], op.f(f"fk_{table}_structure"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint(*("structure", key) if key else ("id",), name=op.f(f"pk_{table}")),
        sqlite_autoincrement=not key,
    )


def _add_letter_columns() -> None:
    """Add the columns, and fill them from the wording that the earlier formats stored."""
    for name in ("retained", "contradicts_record"):
        op.add_column(
            "dead_letters", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())
        )
    op.add_column("dead_letters", sa.Column("held_after_us", sa.BigInteger()))
    op.execute(
        "UPDATE dead_letters SET contradicts_record = TRUE "
        "WHERE kind = 'conflict' AND reason LIKE '%but other values%'"
    )
    connection = op.get_bind()

    held = sa.text(
        "SELECT id, reason FROM dead_letters WHERE kind = 'clock' AND reason LIKE '%jumps ahead%'"
    )
    hold = sa.text("UPDATE dead_letters SET held_after_us = :after_us WHERE id = :id")
    for letter_id, reason in connection.execute(held).all():
        after_us = -(2**62)  # the record was empty
        if end := re.search(r"which end at (\S+Z)", reason):
            since_1970 = datetime.fromisoformat(end[1]) - datetime(1970, 1, 1, tzinfo=UTC)
            after_us = since_1970 // timedelta(microseconds=1)
        connection.execute(hold, {"id": letter_id, "after_us": after_us})

    # The broker sends these again at each subscription, so each needs the digest that it has now.
    retained = sa.text(
        "SELECT id, kind, topic, payload FROM dead_letters WHERE digest LIKE 'retained:%'"
    )
    retain = sa.text("UPDATE dead_letters SET retained = TRUE, digest = :digest WHERE id = :id")
    for letter_id, kind, topic, payload in connection.execute(retained).all():
        digest = hashlib.sha256(f"retained {kind} {topic} ".encode() + payload).hexdigest()
        connection.execute(retain, {"id": letter_id, "digest": digest})
