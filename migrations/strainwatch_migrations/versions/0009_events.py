"""Give dead letters columns for what their reason and digest used to hold."""

import hashlib
import re
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _add_letter_columns()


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
