"""The tables, as the newest migration leaves them. Times are microseconds since 1970, UTC."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _id() -> Column[int]:
    return Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _gauge_id() -> Column[int]:
    reference = ForeignKey("gauges.id", ondelete="CASCADE")
    return Column("gauge_id", BigInteger, reference, primary_key=True)


def _structure(*, primary_key: bool = False) -> Column[str]:
    reference = ForeignKey("structures.name", ondelete="CASCADE")
    return Column("structure", Text, reference, primary_key=primary_key, nullable=False)


def _required(name: str, kind: Any, *more: Any) -> Column[Any]:
    return Column(name, kind, *more, nullable=False)


site = Table("site", metadata, Column("key", Text, primary_key=True), _required("value", Text))

structures = Table(
    "structures",
    metadata,
    Column("name", Text, primary_key=True),
    _required("title", Text),
    # Its `StructureSettings` as JSON, and those that site.toml last gave. Null for the defaults.
    Column("settings", Text),
    Column("declared", Text),
)

gauges = Table(
    "gauges",
    metadata,
    _id(),
    _required("structure", Text, ForeignKey("structures.name")),
    _required("name", Text),
    _required("created_us", BigInteger),
    # The gauge's `CountingSettings`, as JSON.
    _required("recipe", Text),
    # The same, for the stored figures and checkpoints. The two differ until a recount has ended.
    _required("counted_recipe", Text),
    # The settings that site.toml last gave, so that only a change in the file overrides the API.
    Column("declared", Text),
    Column("stale_from_us", BigInteger, index=True),
    _required("recount_progress", Double),
    # Up to which position each step of retention has been taken.
    Column("half_gate_until_us", BigInteger),
    Column("gate_until_us", BigInteger),
    Column("deleted_until_us", BigInteger),
    UniqueConstraint("structure", "name"),
    sqlite_autoincrement=True,
)

status = Table(
    "status",
    metadata,
    _gauge_id(),
    _required("life_used", Double),
    _required("figures", Text),
    _required("progress", Text),
    _required("duplicate_samples", BigInteger),
    Column("heard_us", BigInteger),
    Column("silent_at_us", BigInteger),
    _required("raw_from_us", BigInteger),
    _required("raw_samples", BigInteger),
    _required("raw_segments", BigInteger),
    _required("coarsest", Double),
)

segments = Table(
    "segments",
    metadata,
    Column("lane", BigInteger, primary_key=True),
    Column("position_us", BigInteger, primary_key=True),
    # No foreign key: without an index of its own, deleting a gauge would read the whole table.
    Column("gauge_id", BigInteger, primary_key=True),
    _required("start_us", BigInteger),
    _required("period_us", Double),
    Column("first_index", BigInteger),
    Column("resolution", Double),
    _required("data", LargeBinary),
)

temperatures = Table(
    "temperatures",
    metadata,
    Column("structure", Text, primary_key=True),
    Column("channel", Text, primary_key=True),
    Column("slot", BigInteger, primary_key=True),
    _required("at_us", BigInteger),
    _required("celsius", Double),
    sqlite_with_rowid=False,
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _gauge_id(),
    Column("position_us", BigInteger, primary_key=True),
    _required("grain", SmallInteger),
    _required("progress", Text),
    _required("chain", LargeBinary),
    Index(None, "gauge_id", "grain", "position_us"),
)

history = Table(
    "history",
    metadata,
    _gauge_id(),
    Column("at_us", BigInteger, primary_key=True),
    _required("grain", SmallInteger),
    _required("life_used", Double),
    _required("damage", Double),
    _required("miner_damage", Double),
    _required("cycles", Double),
    _required("samples", BigInteger),
    _required("measured_us", BigInteger),
    Index(None, "gauge_id", "grain", "at_us"),
    sqlite_with_rowid=False,
)

gaps = Table(
    "gaps",
    metadata,
    _gauge_id(),
    Column("start_us", BigInteger, primary_key=True),
    _required("end_us", BigInteger),
    sqlite_with_rowid=False,
)

recounts = Table(
    "recounts",
    metadata,
    _gauge_id(),
    _required("position_us", BigInteger),
    _required("state", LargeBinary),
)

recount_parts = Table(
    "recount_parts",
    metadata,
    _gauge_id(),
    Column("number", BigInteger, primary_key=True),
    _required("data", LargeBinary),
)

signal_checks = Table(
    "signal_checks",
    metadata,
    _gauge_id(),
    _required("until_us", BigInteger),
    _required("window_from_us", BigInteger),
    _required("late_from_us", BigInteger),
    _required("late_until_us", BigInteger),
)

forecasts = Table(
    "forecasts",
    metadata,
    _gauge_id(),
    _required("made_us", BigInteger),
    _required("document", Text),
)

alerts = Table(
    "alerts",
    metadata,
    _id(),
    # Null for an alert about the site itself.
    Column("gauge_id", BigInteger, ForeignKey("gauges.id", ondelete="CASCADE")),
    # Names the condition while it holds, and is null once it has cleared. An alert on a single
    # exceedance has none, but a `peak_us`.
    Column("condition", Text),
    _required("metric", Text),
    _required("threshold", Double),
    _required("value", Double),
    _required("severity", Text),
    _required("raised_us", BigInteger),
    Column("sample_us", BigInteger),
    Column("acknowledged_us", BigInteger),
    Column("cleared_us", BigInteger),
    Column("peak_us", BigInteger),
    # The peak of the rise that raised the alert. Later ones update `value`, but not this.
    Column("baseline_mpa", Double),
    # For a peak or overload alert from before format 0007: it stands for all up to this time.
    Column("covers_us", BigInteger),
    # What is wrong, in words, for an alert about the site.
    Column("message", Text),
    UniqueConstraint("gauge_id", "condition"),
    Index(None, "gauge_id", "cleared_us", "acknowledged_us", "id"),
    Index(None, "cleared_us", "acknowledged_us", "id"),
    Index(None, "metric", "id"),
    sqlite_autoincrement=True,
)

exceedances = Table(
    "exceedances",
    metadata,
    _gauge_id(),
    Column("condition", Text, primary_key=True),
    Column("end_us", BigInteger, primary_key=True),
    _required("start_us", BigInteger),
    _required("peak_us", BigInteger),
    _required("peak_mpa", Double),
    sqlite_with_rowid=False,
)

structure_states = Table(
    "structure_states",
    metadata,
    _structure(primary_key=True),
    Column("job", Text, primary_key=True),
    _required("data", LargeBinary),
)

events = Table(
    "events",
    metadata,
    _id(),
    _structure(),
    _required("start_us", BigInteger),
    _required("end_us", BigInteger),
    # The gauge with the largest range, and that gauge's range and peak.
    _required("gauge_id", BigInteger),
    _required("range_mpa", Double),
    _required("peak_mpa", Double),
    # The largest of any gauge.
    _required("miner_damage", Double),
    # The weighing gauges' sum, which a scale turns into tonnes.
    Column("weighed_mpa", Double),
    Column("dynamic_factor", Double),
    _required("is_cut", Boolean),
    _required("is_ongoing", Boolean),
    _required("is_full_rate", Boolean),
    # It has outlasted its day's ageing, and is among that day's counts as well.
    _required("is_aged", Boolean),
    # By the service's clock, or 0 if it was found in the thinned record.
    _required("found_us", BigInteger),
    Column("waveform_bytes", BigInteger),
    _required("details", LargeBinary),
    Index(None, "structure", "start_us"),
    Index(None, "structure", "waveform_bytes"),
    sqlite_autoincrement=True,
)

waveforms = Table(
    "waveforms",
    metadata,
    Column("event_id", BigInteger, ForeignKey("events.id", ondelete="CASCADE"), primary_key=True),
    Column("gauge_id", BigInteger, primary_key=True),
    _required("start_us", BigInteger),
    _required("data", LargeBinary),
)

event_days = Table(
    "event_days",
    metadata,
    _structure(primary_key=True),
    Column("day_us", BigInteger, primary_key=True),
    # As JSON: its `DailyCounts`, the gauges that weighed them, and a checksum.
    _required("counts", Text),
)

event_changes = Table(
    "event_changes",
    metadata,
    _id(),
    _structure(),
    # 0 for all gauges, and -1 for none.
    _required("gauge_id", BigInteger),
    _required("from_us", BigInteger),
    _required("until_us", BigInteger),
    _required("reason", SmallInteger),
    Index(None, "structure", "gauge_id"),
    sqlite_autoincrement=True,
)

webhooks = Table(
    "webhooks",
    metadata,
    _id(),
    _required("secret", Text),
    _required("settings", Text),
    _required("declared", Boolean),
    _required("created_us", BigInteger),
    sqlite_autoincrement=True,
)

deliveries = Table(
    "deliveries",
    metadata,
    _id(),
    _required("webhook_id", BigInteger, ForeignKey("webhooks.id", ondelete="CASCADE")),
    _required("message_id", Text),
    _required("body", Text),
    _required("created_us", BigInteger),
    _required("attempts", Integer),
    Column("due_us", BigInteger, index=True),
    _required("give_up_us", BigInteger),
    Column("delivered_us", BigInteger),
    Column("last_error", Text),
    Index(None, "webhook_id", "id"),
    Index(None, "webhook_id", "due_us"),
    Index(None, "delivered_us", "due_us", "created_us"),
    sqlite_autoincrement=True,
)

sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    _required("settings", Text),
    Column("declared", Text),
    # What the decoder keeps between messages, as JSON.
    _required("memory", Text),
)

dead_letters = Table(
    "dead_letters",
    metadata,
    _id(),
    _required("digest", Text),
    _required("received_us", BigInteger),
    _required("kind", Text),
    _required("reason", Text),
    _required("topic", Text),
    Column("structure", Text),
    Column("gauge", Text),
    _required("size", Integer),
    _required("payload", LargeBinary),
    _required("retained", Boolean),
    _required("contradicts_record", Boolean),
    Column("held_after_us", BigInteger),
    UniqueConstraint("digest"),
    Index(None, "kind", "id", "size"),
    Index(None, "kind", "structure", "gauge", "id"),
    sqlite_autoincrement=True,
)

audit = Table(
    "audit",
    metadata,
    _id(),
    _required("at_us", BigInteger),
    _required("actor", Text),
    _required("action", Text),
    Column("structure", Text),
    Column("gauge", Text),
    _required("details", Text),
    sqlite_autoincrement=True,
)

# Revoked tokens and logins keep their rows: that one was ever made is what keeps strangers out.
tokens = Table(
    "tokens",
    metadata,
    Column("name", Text, primary_key=True),
    _required("digest", Text),
    _required("role", Text),
    _required("created_us", BigInteger),
    Column("revoked_us", BigInteger),
)

logins = Table(
    "logins",
    metadata,
    Column("name", Text, primary_key=True),
    _required("password_hash", Text),
    _required("topics", Text),
    _required("created_us", BigInteger),
    Column("revoked_us", BigInteger),
)
