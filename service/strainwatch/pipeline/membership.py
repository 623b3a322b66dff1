"""Which gauges may be derived from which."""

from strainwatch.errors import ConflictError
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live import LiveGauge
from strainwatch.pipeline.pipeline import Key, Pipeline
from strainwatch.settings import GaugeSettings


def members_for(
    pipeline: Pipeline, batch: Batch, key: Key, settings: GaugeSettings, live: LiveGauge | None
) -> list[LiveGauge]:
    """Return the members that new settings name, or refuse the settings."""
    structure, name = key
    if live and (had := live.gauge.recipe.settings.members) != settings.members:
        if live.gauge.status.raw_segments or live.ledger.progress.position_us > 0:
            origin = f"of {', '.join(had)}, in that order" if had else "of its own"
            raise ConflictError(
                f"the record of {name!r} holds readings {origin}, and cannot become that of other "
                "gauges. Create another gauge, or delete this one first"
            )
        refuse_if_member(pipeline, batch, key, "derived itself")
    members = []
    for each in settings.members:
        if each == name:
            raise ConflictError(f"gauges: {name!r} cannot be derived from itself")
        if (member := pipeline.find(batch, structure, each)) is None:
            raise ConflictError(
                f"gauges: there is no gauge {each!r} on {structure!r}; create it first"
            )
        if member.gauge.recipe.members:
            raise ConflictError(
                f"gauges: {each!r} is derived itself; name gauges that get readings"
            )
        members.append(member)
    return members


def refuse_if_member(pipeline: Pipeline, batch: Batch, key: Key, becoming: str) -> None:
    if names := pipeline.derived_from(batch, *key):
        raise ConflictError(
            f"{key[1]!r} cannot be {becoming}, since it is a member of {', '.join(names)}"
        )
