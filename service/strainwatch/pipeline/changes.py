"""Changes to structures and gauges. Each goes into the audit log."""

import re
from typing import Any

from pydantic import ValidationError

from strainwatch.errors import ConflictError, NotFoundError, UserError, describe
from strainwatch.ledger import Ledger
from strainwatch.pipeline import alerting, deriving, membership, upkeep
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live import LiveGauge
from strainwatch.pipeline.pipeline import Key, Pipeline
from strainwatch.recipe import Adjustment, Recipe
from strainwatch.settings import GaugeSettings
from strainwatch.store import audit, gauges, segments
from strainwatch.times import BEGINNING, END, MINUTE, to_iso
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE

MAX_ADJUSTMENTS = 1000

_SETTLE_S = 0.3


def put_gauge(
    pipeline: Pipeline, key: Key, settings: GaugeSettings, actor: str, *, accept_coarse: bool
) -> bool:
    """Create a gauge or change its settings. Return whether it is new."""
    with pipeline.transaction() as batch:
        created = pipeline.find(batch, *key) is None
        set_settings(pipeline, batch, key, settings, actor, accept_coarse=accept_coarse)
    _settle(pipeline, key)
    return created


def set_settings(
    pipeline: Pipeline,
    batch: Batch,
    key: Key,
    settings: GaugeSettings,
    actor: str,
    *,
    accept_coarse: bool = False,
) -> LiveGauge:
    new = settings.model_dump(mode="json")
    if settings.temperature and not re.fullmatch(NAME_PATTERN, settings.temperature.channel):
        raise UserError(f"temperature.channel: must be {NAME_RULE}")
    if settings.temperature and (
        settings.temperature.channel == key[1]
        or pipeline.find(batch, key[0], settings.temperature.channel)
    ):
        raise ConflictError(f"temperature.channel: {settings.temperature.channel!r} is a gauge")
    pipeline.compensated.pop(key[0], None)
    live = pipeline.find(batch, *key)
    members = membership.members_for(pipeline, batch, key, settings, live)
    recipe = (live.gauge.recipe if live else Recipe(settings=settings)).replace(
        settings=settings,
        members=tuple(member.gauge.recipe for member in members),
        **deriving.learnt_from(members),
    )
    had = live.gauge.recipe.settings.members if live else ()
    if live is None:
        empty = Ledger(recipe)
        first = gauges.Status(empty.figures(), empty.progress)
        gauges.create(batch.connection, *key, recipe, first, batch.now_us)
        live = pipeline.get(batch, *key)
        batch.touch(live)
        if upkeep.early_data(batch, live, limit=1):
            # The figures are not final until that data is counted, which comes before a recount.
            live.mark_stale(END)
            pipeline.needs_upkeep[key] = None
        _log(batch, actor, "gauge.created", key, settings=new)
    elif settings != live.gauge.recipe.settings:
        old = live.gauge.recipe.settings.model_dump(mode="json")
        if had != settings.members:
            # The record is empty, so there is nothing to recount.
            live.gauge.counted_recipe, live.ledger = recipe, Ledger(recipe)
        _set_recipe(pipeline, batch, live, recipe, accept_coarse=accept_coarse)
        changed = {k: {"from": old[k], "to": new[k]} for k in new if old[k] != new[k]}
        _log(batch, actor, "gauge.changed", key, **changed)
    if had != settings.members:
        pipeline.derived.pop(key[0], None)
        if members:
            deriving.begin(batch, live, members)
    alerting.expect_data(live)
    return live


def adjust(pipeline: Pipeline, /, key: Key, actor: str, **asked: Any) -> Adjustment:
    """Add an exclusion or a re-zero. Return it with the period that it really covers."""
    with pipeline.transaction() as batch:
        live = pipeline.get(batch, *key)
        recipe = live.gauge.recipe
        if len(recipe.adjustments) >= MAX_ADJUSTMENTS:
            raise ConflictError(f"a gauge can have {MAX_ADJUSTMENTS} adjustments; merge some")
        affected = [live, *pipeline.dependants(batch, [live])]
        for edge, later in (("start_us", 0), ("end_us", MINUTE)):
            if any(_cuts_a_thinned_minute(batch, each, asked[edge]) for each in affected):
                asked[edge] = asked[edge] // MINUTE * MINUTE + later
        last_id = max((a.id for a in recipe.adjustments), default=0)
        adjustment = Adjustment(id=max(batch.now_us, last_id + 1), **asked)
        _check_calibration(recipe.settings, adjustment)
        if any(
            a.kind == adjustment.kind == "rezero" and a.start_us == adjustment.start_us
            for a in recipe.adjustments
        ):
            raise ConflictError(
                f"there is a re-zero at {to_iso(adjustment.start_us)}; delete it first"
            )
        adjustments = (*recipe.adjustments, adjustment)
        _set_recipe(pipeline, batch, live, recipe.replace(adjustments=adjustments))
        _log(batch, actor, f"{adjustment.kind}.added", key, **_details(adjustment))
    _settle(pipeline, key)
    return adjustment


def withdraw(pipeline: Pipeline, key: Key, adjustment_id: int, actor: str) -> None:
    with pipeline.transaction() as batch:
        live = pipeline.get(batch, *key)
        recipe = live.gauge.recipe
        gone = next((a for a in recipe.adjustments if a.id == adjustment_id), None)
        if gone is None:
            raise NotFoundError(f"the gauge {key[1]!r} has no adjustment {adjustment_id}")
        rest = tuple(a for a in recipe.adjustments if a is not gone)
        _set_recipe(pipeline, batch, live, recipe.replace(adjustments=rest))
        _log(batch, actor, f"{gone.kind}.withdrawn", key, **_details(gone))
    _settle(pipeline, key)


def recount(pipeline: Pipeline, key: Key, actor: str) -> None:
    """Count a gauge's whole record again, on its curve as the catalogue has it now."""
    with pipeline.transaction() as batch:
        live = pipeline.get(batch, *key)
        old = live.gauge.recipe
        new = old.replace(curve=old.settings.sn_curve)
        batch.set_recipe(live, new)
        live.mark_stale(BEGINNING)
        curves = {"from": old.curve.model_dump(), "to": new.curve.model_dump()}
        _log(
            batch,
            actor,
            "gauge.recounted",
            key,
            **{"curve": curves} if old.curve_is_outdated else {},
        )
    _settle(pipeline, key)


def delete_gauge(pipeline: Pipeline, key: Key, actor: str) -> None:
    with pipeline.transaction() as batch:
        live = pipeline.get(batch, *key)
        membership.refuse_if_member(pipeline, batch, key, "deleted")
        gauge = live.gauge
        settings = gauge.recipe.settings.model_dump(mode="json")
        _log(batch, actor, "gauge.deleted", key, figures=gauge.status.figures, settings=settings)
        gauges.remove(batch.connection, gauge.id)
        pipeline.forget(live)


def put_structure(pipeline: Pipeline, name: str, title: str, actor: str) -> Any:
    with pipeline.transaction() as batch:
        gauges.put_structure(batch.connection, name, title)
        audit.add(batch.connection, batch.now_us, actor, "structure.set", name, title=title)
        return gauges.get_structure(batch.connection, name)


def delete_structure(pipeline: Pipeline, name: str, actor: str) -> None:
    with pipeline.transaction() as batch:
        pipeline.enter(batch, name)
        if count := gauges.get_structure(batch.connection, name).gauges:
            raise ConflictError(f"{name!r} still has {count} gauges; delete those first")
        gauges.remove_structure(batch.connection, name)
        audit.add(batch.connection, batch.now_us, actor, "structure.deleted", name)


def _settle(pipeline: Pipeline, key: Key) -> None:
    derived = pipeline.derived.get(key[0], {}).get(key[1], ())
    for name in (key[1], *derived):
        upkeep.settle(pipeline, (key[0], name), _SETTLE_S)


def _set_recipe(
    pipeline: Pipeline,
    batch: Batch,
    live: LiveGauge,
    recipe: Recipe,
    *,
    accept_coarse: bool = False,
) -> None:
    """Change a gauge's recipe, and the copy of it in the gauges that are derived from it."""
    gauge = live.gauge
    if not accept_coarse:
        _refuse_what_the_archive_lacks(gauge, recipe)
    batch.set_recipe(live, recipe)
    for derived in pipeline.dependants(batch, [live]):
        old = derived.gauge.recipe
        pairs = zip(old.settings.members, old.members, strict=True)
        new = old.replace(members=[recipe if n == gauge.name else each for n, each in pairs])
        _set_recipe(pipeline, batch, derived, new, accept_coarse=accept_coarse)


def _refuse_what_the_archive_lacks(gauge: gauges.Gauge, recipe: Recipe) -> None:
    swing, coarsest = recipe.finest_swing(), gauge.status.coarsest
    if swing < min(coarsest, gauge.recipe.finest_swing()):
        needed_mpa = coarsest * abs(recipe.mpa_per_unit)
        raise ConflictError(
            f"the older record of {gauge.name!r} keeps only cycles that would be {needed_mpa:.3g} "
            f"MPa or more under these settings, so a recount would miss smaller ones. Raise "
            "gate_mpa to that, or PUT the settings with ?accept_coarse=true"
        )
    thinned = gauge.status.progress.first_us is not None and (
        gauge.status.raw_from_us > gauge.status.progress.first_us + MINUTE or coarsest
    )
    if thinned and recipe.spike_jump() < gauge.recipe.finest_jump():
        raise ConflictError(
            f"the older record of {gauge.name!r} no longer shows spikes this small, so they would "
            "stay counted. Raise jump_mpa, or PUT the settings with ?accept_coarse=true"
        )
    if thinned and recipe.fingerprint != gauge.recipe.fingerprint:
        raise ConflictError(
            f"the older record of the derived gauge {gauge.name!r} keeps only the turning points "
            "under its present criterion, angles, weights and members' calibration, so a recount "
            "could miss cycles. Add a second derived gauge, or PUT the settings with "
            "?accept_coarse=true"
        )


def _check_calibration(settings: GaugeSettings, adjustment: Adjustment) -> None:
    if settings.derivation and adjustment.zero != "first":
        raise UserError("zero: a derived gauge has no reading of its own; re-zero a member")
    try:
        settings.replace(
            **adjustment.model_dump(include={"zero", "stress_factor"}, exclude_none=True)
        )
    except ValidationError as error:
        raise UserError(describe(error.errors())) from None


def _cuts_a_thinned_minute(batch: Batch, live: LiveGauge, time_us: int) -> bool:
    """The thinned record can be cut exactly only at whole minutes."""
    near = segments.around(batch.connection, live.gauge.id, time_us, time_us)
    return bool(time_us % MINUTE) and any(
        s.thinning and s.samples.start_us < time_us <= s.samples.end_us for s in near
    )


def _details(adjustment: Adjustment) -> dict[str, Any]:
    details = adjustment.model_dump(exclude={"kind", "start_us", "end_us"}, exclude_defaults=True)
    return details | {"start": to_iso(adjustment.start_us), "end": to_iso(adjustment.end_us)}


def _log(batch: Batch, actor: str, action: str, key: Key, /, **details: Any) -> None:
    audit.add(batch.connection, batch.now_us, actor, action, *key, **details)
