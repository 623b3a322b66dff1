"""Which gauges may be derived from which."""

from strainwatch.config.gauge import GaugeSettings
from strainwatch.errors import ConflictError
from strainwatch.pipeline.batch import Batch
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge


def members_for(
    batch: Batch, key: Key, settings: GaugeSettings, live: LiveGauge | None
) -> list[LiveGauge]:
    """Return the members that new settings name, or refuse the settings."""
    structure, name = key
    if live and (had := live.gauge.counting.settings.members) != settings.members:
        if live.gauge.status.raw_segments or live.counter.progress.position_us > 0:
            origin = f"of {', '.join(had)}, in that order" if had else "of its own"
            raise ConflictError(
                f"the record of {name!r} holds readings {origin}, and cannot become that of other "
                "gauges. Create another gauge, or delete this one first"
            )
        refuse_if_member(batch, key, "derived itself")
    members = []
    for each in settings.members:
        if each == name:
            raise ConflictError(f"gauges: {name!r} cannot be derived from itself")
        if (member := batch.gauges.find(structure, each)) is None:
            raise ConflictError(
                f"gauges: there is no gauge {each!r} on {structure!r}; create it first"
            )
        if member.gauge.counting.members:
            raise ConflictError(
                f"gauges: {each!r} is derived itself; name gauges that get readings"
            )
        members.append(member)
    return members


def refuse_if_member(batch: Batch, key: Key, becoming: str) -> None:
    """Raise a `ConflictError` if other gauges are derived from this one."""
    if names := batch.gauges.derived_from(*key):
        raise ConflictError(
            f"{key[1]!r} cannot be {becoming}, since it is a member of {', '.join(names)}"
        )
