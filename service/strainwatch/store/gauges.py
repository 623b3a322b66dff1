"""Structures, gauges, and each gauge's present figures."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import orjson
from sqlalchemy import Connection, Select, bindparam, delete, func, insert, select, update

from strainwatch.archive import raw_limits
from strainwatch.counting.settings import METHOD, CountingSettings, parse_counting_settings
from strainwatch.counting.timing import Progress
from strainwatch.errors import NotFoundError
from strainwatch.store import bulk, segments
from strainwatch.store.database import AnyRow, upsert
from strainwatch.store.schema import gauges, status, structures
from strainwatch.times import BEGINNING, DAY, END
from strainwatch_core import Figures
from strainwatch_core.internal import RosetteFigures


@dataclass(slots=True)
class Status:
    """The part of a gauge's stored state that changes with every message."""

    figures: Figures
    progress: Progress
    duplicate_samples: int = 0
    heard_us: int | None = None
    """When new samples last arrived, by the service's clock."""
    silent_at_us: int | None = None
    """When the gauge will count as silent. None while that alert is off or already raised."""
    raw_from_us: int = END
    """No segment before this position is raw."""
    raw_samples: int = 0
    raw_segments: int = 0
    coarsest: float = 0.0
    """The largest resolution of any thinned segment."""

    def needs_thinning(self, is_member: bool = False) -> bool:
        return raw_limits.is_exceeded(self.raw_samples, self.raw_segments, is_member)


_IS_DERIVED = gauges.c.recipe.contains('"members":[{')
_PLAIN = [name for name in Status.__slots__ if name not in ("figures", "progress")]


@dataclass(slots=True)
class Gauge:
    """A gauge as it is stored.

    `counting` holds its present counting settings (the column `recipe`), and `counted` those behind
    its stored figures (`counted_recipe`). They differ until a recount has ended.
    """

    id: int
    structure: str
    name: str
    created_us: int
    counting: CountingSettings
    counted: CountingSettings
    declared: str | None
    stale_from_us: int | None
    """From this position on, the figures wait to be recounted."""
    recount_progress: float
    status: Status
    half_gate_until_us: int | None = None
    gate_until_us: int | None = None
    deleted_until_us: int | None = None
    """The positions up to which retention has taken each step. The last is a checkpoint's."""

    @property
    def kept_after_us(self) -> int:
        """The position after which all the signal is kept."""
        return self.deleted_until_us or BEGINNING

    @property
    def signal_from_us(self) -> int:
        """The midnight from which all the signal is kept."""
        return (self.deleted_until_us // DAY + 1) * DAY if self.deleted_until_us else BEGINNING

    @property
    def is_recounting(self) -> bool:
        """Whether the stored figures are to be replaced, now or when the gauge's turn comes."""
        return self.stale_from_us is not None or self.counted.method != METHOD


_WITH_STATUS = select(gauges, status).join_from(gauges, status)
_BY_NAME = _WITH_STATUS.where(
    gauges.c.structure == bindparam("structure"), gauges.c.name == bindparam("name")
)
_STATUS_COLUMNS = ("life_used", "figures", "progress", *_PLAIN)
_SAVE_STATUS = (
    f"INSERT INTO status (gauge_id, {', '.join(_STATUS_COLUMNS)}) VALUES {{}} "
    "ON CONFLICT (gauge_id) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in _STATUS_COLUMNS)
)
_plain_values = attrgetter(*_PLAIN)


def parse_status(row: AnyRow) -> tuple[Figures, Progress]:
    """Return what the columns `figures` and `progress` hold."""
    figures = orjson.loads(row.figures)
    kind = RosetteFigures if "critical_angle_deg" in figures else Figures
    return kind(**figures), Progress(**orjson.loads(row.progress))


def _gauge(row: AnyRow) -> Gauge:
    return Gauge(
        row.id,
        row.structure,
        row.name,
        row.created_us,
        parse_counting_settings(row.recipe),
        parse_counting_settings(row.counted_recipe),
        row.declared,
        row.stale_from_us,
        row.recount_progress,
        Status(*parse_status(row), **{name: getattr(row, name) for name in _PLAIN}),
        row.half_gate_until_us,
        row.gate_until_us,
        row.deleted_until_us,
    )


def _status_values(present: Status) -> tuple[Any, ...]:
    figures, progress = orjson.dumps(present.figures), orjson.dumps(present.progress)
    return present.figures.life_used, figures.decode(), progress.decode(), *_plain_values(present)


def find(connection: Connection, structure: str, name: str) -> Gauge | None:
    row = connection.execute(_BY_NAME, {"structure": structure, "name": name}).first()
    return _gauge(row) if row else None


def missing(structure: str, name: str) -> NotFoundError:
    """Return the error for an unknown gauge, which says how to create it."""
    return NotFoundError(
        f"there is no gauge {name!r} on {structure!r}; create it in site.toml or with "
        f"PUT /api/v1/structures/{structure}/gauges/{name}"
    )


def get(connection: Connection, structure: str, name: str) -> Gauge:
    if gauge := find(connection, structure, name):
        return gauge
    raise missing(structure, name)


def of_structure(
    connection: Connection, structure: str, *, after: str = "", limit: int | None = None
) -> list[Gauge]:
    """Return a structure's gauges in order of name, from the one after `after`."""
    query = _WITH_STATUS.where(gauges.c.structure == structure, gauges.c.name > after)
    return [_gauge(row) for row in connection.execute(query.order_by(gauges.c.name).limit(limit))]


def any_derived(connection: Connection) -> bool:
    """Say whether the site has a rosette or a combination."""
    return connection.scalar(select(gauges.c.id).where(_IS_DERIVED).limit(1)) is not None


def derived_by_member(connection: Connection, structure: str) -> dict[str, list[str]]:
    """Return the names of the gauges that are derived from each of a structure's."""
    query = select(gauges.c.name, gauges.c.recipe).where(
        gauges.c.structure == structure, _IS_DERIVED
    )
    found: dict[str, list[str]] = {}
    for name, counting in connection.execute(query):
        for member in parse_counting_settings(counting).settings.members:
            found.setdefault(member, []).append(name)
    return found


def compensated_by(connection: Connection, structure: str, channel: str) -> list[str]:
    """Return the names of the gauges whose own settings name a temperature channel."""
    query = select(gauges.c.name, gauges.c.recipe).where(
        gauges.c.structure == structure, gauges.c.recipe.contains(f'"channel":"{channel}"')
    )
    return sorted(
        name
        for name, counting in connection.execute(query)
        if (own := parse_counting_settings(counting).settings.temperature)
        and own.channel == channel
    )


def _names(connection: Connection, query: Select[Any]) -> list[tuple[str, str]]:
    named = query.with_only_columns(gauges.c.structure, gauges.c.name)
    return [(structure, name) for structure, name in connection.execute(named)]


def all_names(connection: Connection) -> list[tuple[str, str]]:
    """Return the structure and name of every gauge."""
    return _names(connection, select(gauges).order_by(gauges.c.id))


def stale(connection: Connection) -> list[tuple[str, str]]:
    """Return the structure and name of each gauge that waits for a recount."""
    return _names(connection, select(gauges).where(gauges.c.stale_from_us.is_not(None)))


def counted_by_an_earlier_method(
    connection: Connection, among: Collection[str]
) -> list[tuple[str, str]]:
    """Return the structure and name of each gauge whose figures predate `METHOD`."""
    query = select(*gauges.c["structure", "name", "counted_recipe"]).order_by(gauges.c.id)
    return [
        (structure, name)
        for structure, name, counting in connection.execute(query)
        if structure in among and parse_counting_settings(counting).method != METHOD
    ]


def fallen_silent(
    connection: Connection, now_us: int, limit: int, among: Collection[str] | None = None
) -> list[tuple[str, str]]:
    """Return the structure and name of the gauges whose `silent` alert is due."""
    query = _WITH_STATUS.where(status.c.silent_at_us <= now_us)
    if among is not None:
        query = query.where(gauges.c.structure.in_(among))
    return _names(connection, query.limit(limit))


def structure_names(connection: Connection) -> Sequence[str]:
    return connection.scalars(select(structures.c.name)).all()


def create(
    connection: Connection,
    structure: str,
    name: str,
    counting: CountingSettings,
    first: Status,
    now_us: int,
) -> None:
    """Insert a gauge with its first status, and its structure if that is new."""
    new_structure = upsert(connection, structures).values(name=structure, title="")
    connection.execute(new_structure.on_conflict_do_nothing())
    text = counting.model_dump_json()
    gauge_id = connection.scalar(
        insert(gauges)
        .values(structure=structure, name=name, created_us=now_us, recount_progress=0.0)
        .values(recipe=text, counted_recipe=text)
        .returning(gauges.c.id)
    )
    bulk.insert(connection, _SAVE_STATUS, [(gauge_id, *_status_values(first))])


def save(connection: Connection, gauge: Gauge) -> None:
    """Store everything but the status."""
    connection.execute(
        update(gauges).where(gauges.c.id == gauge.id),
        {
            "recipe": gauge.counting.model_dump_json(),
            "counted_recipe": gauge.counted.model_dump_json(),
            "declared": gauge.declared,
            "stale_from_us": gauge.stale_from_us,
            "recount_progress": gauge.recount_progress,
            "half_gate_until_us": gauge.half_gate_until_us,
            "gate_until_us": gauge.gate_until_us,
            "deleted_until_us": gauge.deleted_until_us,
        },
    )


def save_status(connection: Connection, changed: Sequence[Gauge]) -> None:
    bulk.insert(connection, _SAVE_STATUS, [(g.id, *_status_values(g.status)) for g in changed])


def remove(connection: Connection, gauge_id: int) -> None:
    segments.remove(connection, gauge_id)
    connection.execute(delete(gauges).where(gauges.c.id == gauge_id))


_STRUCTURES = (
    select(
        structures.c.name,
        structures.c.title,
        func.count(gauges.c.id).label("gauges"),
        func.max(status.c.life_used).label("max_life_used"),
    )
    .select_from(structures.outerjoin(gauges).outerjoin(status))
    .group_by(structures.c.name)
    .order_by(structures.c.name)
)


def list_structures(connection: Connection, *, after: str, limit: int) -> Sequence[AnyRow]:
    return connection.execute(_STRUCTURES.where(structures.c.name > after).limit(limit)).all()


def get_structure(connection: Connection, name: str) -> AnyRow:
    if row := connection.execute(_STRUCTURES.where(structures.c.name == name)).first():
        return row
    raise NotFoundError(f"there is no structure {name!r}; GET /api/v1/structures lists them")


def put_structure(connection: Connection, name: str, title: str | None) -> None:
    """Create a structure unless it exists, and give it the title unless that is None."""
    statement = upsert(connection, structures).values(name=name, title=title or "")
    new = {"title": structures.c.title if title is None else title}
    connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_=new))


def remove_structure(connection: Connection, name: str) -> None:
    connection.execute(delete(structures).where(structures.c.name == name))
