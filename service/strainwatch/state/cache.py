"""The gauges that are in memory, and which of them depend on which."""

from collections.abc import Callable, Collection, Iterable, Sequence

from sqlalchemy import Connection

from strainwatch.archive.damage import DamagedRecordError
from strainwatch.state import row_repair
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.state.thermometers import Thermometers
from strainwatch.store import gauges
from strainwatch.store.gauges import Gauge

Key = tuple[str, str]
"""A structure's name and a gauge's."""

_Users = dict[str, list[str]]
"""By the name of a member or a temperature channel, the gauges that use it."""


class GaugeCache:
    """Holds what has been loaded from the store. Anything in it can be dropped and loaded again."""

    def __init__(self, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._live: dict[Key, LiveGauge] = {}
        self._derived: dict[str, _Users] = {}
        self._compensated: dict[str, _Users] = {}
        self.thermometers = Thermometers()
        self._faults: dict[int, str] = {}
        """By a gauge's id, the damage that undid a transaction. The gauge loads quarantined."""
        self.found_damaged: dict[Key, LiveGauge] = {}
        """The gauges that were loaded with damage that no transaction has dealt with yet."""

    @property
    def structures(self) -> set[str]:
        """The structures of which anything is held."""
        return {structure for structure, _ in self._live}.union(self._derived, self._compensated)

    def find(self, connection: Connection, structure: str, name: str) -> LiveGauge | None:
        """Return a gauge, loading it if it is not in memory, or None if there is none."""
        live = self._live.get((structure, name))
        if live is None and (gauge := self._load(connection, structure, name)):
            fault = self._faults.get(gauge.id) or row_repair.fault_of(gauge)
            live = self._live[structure, name] = LiveGauge(connection, gauge, fault)
            if live.fault or live.damaged_checkpoints:
                self.found_damaged[structure, name] = live
        return live

    def _load(self, connection: Connection, structure: str, name: str) -> Gauge | None:
        try:
            return gauges.find(connection, structure, name)
        except row_repair.UNREADABLE:
            self.repair_rows(connection, structure)
            return gauges.find(connection, structure, name)

    def repair_rows(self, connection: Connection, structure: str) -> None:
        """Mend the settings and status of a structure's gauges, where those cannot be read."""
        row_repair.repair(connection, structure, self._clock())

    def note_damage(self, error: DamagedRecordError) -> Key | None:
        """Have a gauge quarantined when it is next used. Return it, unless it already is."""
        for key, live in self._live.items():
            if live.gauge.id == error.gauge_id and live.fault is None:
                self._faults[error.gauge_id] = error.cause
                self.forget(live)
                return key
        return None

    def forget_faults(self, settled: Iterable[LiveGauge]) -> None:
        """Drop the noted damage of gauges whose quarantine is stored, or that are deleted."""
        for live in settled if self._faults else ():
            self._faults.pop(live.gauge.id, None)

    def derived_from(self, connection: Connection, structure: str, name: str) -> Sequence[str]:
        """Return the names of the gauges that have a gauge among their members."""
        if (by_member := self._derived.get(structure)) is None:
            self.repair_rows(connection, structure)
            by_member = self._derived[structure] = gauges.derived_by_member(connection, structure)
        return by_member.get(name, ())

    def known_derived_from(self, structure: str, name: str) -> Sequence[str]:
        """Return what `derived_from` has cached, or nothing. This needs no transaction."""
        return self._derived.get(structure, {}).get(name, ())

    def compensated_by(self, connection: Connection, structure: str, channel: str) -> Sequence[str]:
        """Return the names of the gauges that a temperature channel compensates."""
        if (users := self._compensated.get(structure)) is None:
            self.repair_rows(connection, structure)
            users, found = {}, gauges.of_structure(connection, structure)
            for gauge in found:
                for name in (
                    gauge.counting.temperature_channels | gauge.counted.temperature_channels
                ):
                    users.setdefault(name, []).append(gauge.name)
            if found:
                self._compensated[structure] = users
        return users.get(channel, ())

    def forget(self, live: LiveGauge) -> None:
        """Drop a gauge that is deleted, or whose changes were not committed."""
        structure = live.gauge.structure
        self._live.pop((structure, live.gauge.name), None)
        self.found_damaged.pop((structure, live.gauge.name), None)
        self.forget_members(structure)
        self.forget_temperature_users(structure)

    def forget_members(self, structure: str) -> None:
        self._derived.pop(structure, None)

    def forget_temperature_users(self, structure: str) -> None:
        self._compensated.pop(structure, None)
        self.thermometers.forget(structure)

    def forget_links(self) -> None:
        """Drop what is known of members and temperature channels, on every structure."""
        self._derived.clear()
        self._compensated.clear()
        self.thermometers.forget_all()

    def forget_structures(self, structures: Collection[str]) -> None:
        """Drop all that is held of some structures."""
        for key in [key for key in self._live if key[0] in structures] if structures else ():
            del self._live[key]
            self.found_damaged.pop(key, None)
        for structure in structures:
            self.forget_members(structure)
            self.forget_temperature_users(structure)


class GaugeLookup:
    """Finds gauges within one transaction. `enter` is told of each structure before it is used."""

    __slots__ = ("_cache", "_connection", "_enter", "thermometers")

    def __init__(
        self, cache: GaugeCache, connection: Connection, enter: Callable[[Connection, str], None]
    ) -> None:
        self._cache, self._connection, self._enter = cache, connection, enter
        self.thermometers = cache.thermometers

    def find(self, structure: str, name: str) -> LiveGauge | None:
        self._enter(self._connection, structure)
        return self._cache.find(self._connection, structure, name)

    def get(self, structure: str, name: str) -> LiveGauge:
        """Return a gauge, or raise the error that tells a user how to create it."""
        if live := self.find(structure, name):
            return live
        raise gauges.missing(structure, name)

    def take_damaged(self) -> list[LiveGauge]:
        """Return the gauges that were loaded with damage since the last call."""
        found = list(self._cache.found_damaged.values())
        self._cache.found_damaged.clear()
        return found

    def derived_from(self, structure: str, name: str) -> Sequence[str]:
        """Return the names of the gauges that have a gauge among their members."""
        return self._cache.derived_from(self._connection, structure, name)

    def dependants(self, members: Iterable[LiveGauge]) -> list[LiveGauge]:
        """Return the gauges that are derived from any of some others."""
        keys = dict.fromkeys(
            (member.gauge.structure, name)
            for member in members
            for name in self.derived_from(member.gauge.structure, member.gauge.name)
        )
        return [self.get(*key) for key in keys]

    def members_of(self, live: LiveGauge) -> list[LiveGauge]:
        gauge = live.gauge
        return [self.get(gauge.structure, name) for name in gauge.counting.settings.members]

    def compensated_by(self, structure: str, channel: str) -> list[LiveGauge]:
        """Return the gauges that a temperature channel compensates."""
        names = self._cache.compensated_by(self._connection, structure, channel)
        return [self.get(structure, name) for name in names]
