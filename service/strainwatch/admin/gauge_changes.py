"""Creating, changing, recounting and deleting gauges."""

import re

from strainwatch.admin import applying, membership, structure_changes
from strainwatch.alerts import silence
from strainwatch.archive.damage import DeletedSignalError
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.settings import CountingSettings
from strainwatch.errors import ConflictError, UserError
from strainwatch.maintenance import early_data
from strainwatch.pipeline import deriving
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import gauges
from strainwatch.times import BEGINNING, END
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE


def put_gauge(
    site: LiveSite, key: Key, settings: GaugeSettings, actor: str, *, accept_coarse: bool
) -> bool:
    """Create a gauge or change its settings. Return whether it is new."""
    with site.transaction() as batch:
        created = batch.gauges.find(*key) is None
        set_settings(site, batch, key, settings, actor, accept_coarse=accept_coarse)
    applying.recount_briefly(site, key)
    return created


def set_settings(
    site: LiveSite,
    batch: Batch,
    key: Key,
    settings: GaugeSettings,
    actor: str,
    *,
    accept_coarse: bool = False,
) -> LiveGauge:
    """Create or change a gauge within the caller's transaction, and log the change."""
    new = settings.model_dump(mode="json")
    if settings.temperature and not re.fullmatch(NAME_PATTERN, settings.temperature.channel):
        raise UserError(f"temperature.channel: must be {NAME_RULE}")
    if settings.temperature and (
        settings.temperature.channel == key[1]
        or batch.gauges.find(key[0], settings.temperature.channel)
    ):
        raise ConflictError(f"temperature.channel: {settings.temperature.channel!r} is a gauge")
    live = batch.gauges.find(*key)
    if live is None:
        _refuse_a_temperature_channel(batch, key)
    elif settings.rosette:
        structure_changes.refuse_if_weighing(batch, key, "made a rosette")
    site.cache.forget_temperature_users(key[0])
    members = membership.members_for(batch, key, settings, live)
    counting = (live.gauge.counting if live else CountingSettings(settings=settings)).replace(
        settings=settings,
        members=tuple(member.gauge.counting for member in members),
        **deriving.member_starts(members),
    )
    had = live.gauge.counting.settings.members if live else ()
    if live is None:
        empty = GaugeCounter(counting)
        first = gauges.Status(empty.figures(), empty.progress)
        gauges.create(batch.connection, *key, counting, first, batch.now_us)
        live = batch.gauges.get(*key)
        batch.touch(live)
        if early_data.waiting(batch, live, limit=1):
            # The figures are not final until that data is counted, which comes before a recount.
            live.mark_stale(END)
            site.queue.add(key)
        applying.log_change(batch, actor, "gauge.created", key, settings=new)
    elif settings != live.gauge.counting.settings:
        old = live.gauge.counting.settings.model_dump(mode="json")
        if had != settings.members:
            # The record is empty, so there is nothing to recount.
            live.gauge.counted, live.counter = counting, GaugeCounter(counting)
        applying.set_counting(batch, live, counting, accept_coarse=accept_coarse)
        changed = {k: {"from": old[k], "to": new[k]} for k in new if old[k] != new[k]}
        applying.log_change(batch, actor, "gauge.changed", key, **changed)
    if had != settings.members:
        site.cache.forget_members(key[0])
        if members:
            deriving.backfill_from_members(batch, live, members)
    silence.expect_data(live)
    return live


def _refuse_a_temperature_channel(batch: Batch, key: Key) -> None:
    """Raise a `ConflictError` if a new gauge would take the readings of a temperature channel."""
    structure, name = key
    if users := gauges.compensated_by(batch.connection, structure, name):
        raise ConflictError(
            f"{name!r} is the temperature channel of {', '.join(users)}, and a gauge of that name "
            "would take its readings. Give the gauge another name; a temperature channel needs none"
        )


def recount(site: LiveSite, key: Key, actor: str) -> None:
    """Count a gauge's whole record again, on its curve as the catalogue has it now."""
    with site.transaction() as batch:
        live = batch.gauges.get(*key)
        old = live.gauge.counting
        new = old.replace(curve=old.settings.sn_curve)
        if live.gauge.deleted_until_us is not None and (live.fault is None or new != old):
            raise DeletedSignalError(key[1], live.gauge.signal_from_us)
        batch.set_counting(live, new)
        live.mark_stale(BEGINNING)
        curves = {"from": old.curve.model_dump(), "to": new.curve.model_dump()}
        applying.log_change(
            batch,
            actor,
            "gauge.recounted",
            key,
            **{"curve": curves} if old.curve_is_outdated else {},
        )
    applying.recount_briefly(site, key)


def delete_gauge(site: LiveSite, key: Key, actor: str) -> None:
    """Delete a gauge and its record. The audit log keeps its last figures and settings."""
    with site.transaction() as batch:
        live = batch.gauges.get(*key)
        membership.refuse_if_member(batch, key, "deleted")
        structure_changes.refuse_if_weighing(batch, key, "deleted")
        gauge = live.gauge
        settings = gauge.counting.settings.model_dump(mode="json")
        applying.log_change(
            batch, actor, "gauge.deleted", key, figures=gauge.status.figures, settings=settings
        )
        gauges.remove(batch.connection, gauge.id)
        site.cache.forget(live)
        site.cache.forget_faults([live])
        site.queue.events_due[key[0]] = None
