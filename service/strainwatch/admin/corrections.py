"""Adding and withdrawing a gauge's exclusions and re-zeros."""

from typing import Any

from pydantic import ValidationError

from strainwatch.admin import applying
from strainwatch.config.gauge import GaugeSettings
from strainwatch.counting.settings import Adjustment
from strainwatch.errors import ConflictError, NotFoundError, UserError, describe
from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.state.cache import Key
from strainwatch.state.live_gauge import LiveGauge
from strainwatch.store import segments
from strainwatch.times import MINUTE, to_iso

MAX_ADJUSTMENTS = 1000


def adjust(site: LiveSite, /, key: Key, actor: str, **asked: Any) -> Adjustment:
    """Add an exclusion or a re-zero. Return it with the period that it really covers."""
    with site.transaction() as batch:
        live = batch.gauges.get(*key)
        counting = live.gauge.counting
        if len(counting.adjustments) >= MAX_ADJUSTMENTS:
            raise ConflictError(f"a gauge can have {MAX_ADJUSTMENTS} adjustments; merge some")
        affected = [live, *batch.gauges.dependants([live])]
        for edge, later in (("start_us", 0), ("end_us", MINUTE)):
            if any(_cuts_a_thinned_minute(batch, each, asked[edge]) for each in affected):
                asked[edge] = asked[edge] // MINUTE * MINUTE + later
        last_id = max((a.id for a in counting.adjustments), default=0)
        adjustment = Adjustment(id=max(batch.now_us, last_id + 1), **asked)
        _refuse_invalid_calibration(counting.settings, adjustment)
        if any(
            a.kind == adjustment.kind == "rezero" and a.start_us == adjustment.start_us
            for a in counting.adjustments
        ):
            raise ConflictError(
                f"there is a re-zero at {to_iso(adjustment.start_us)}; delete it first"
            )
        adjustments = (*counting.adjustments, adjustment)
        applying.set_counting(batch, live, counting.replace(adjustments=adjustments))
        applying.log_change(batch, actor, f"{adjustment.kind}.added", key, **_details(adjustment))
    applying.recount_briefly(site, key)
    return adjustment


def withdraw(site: LiveSite, key: Key, adjustment_id: int, actor: str) -> None:
    """Remove an exclusion or a re-zero, and recount what it affected."""
    with site.transaction() as batch:
        live = batch.gauges.get(*key)
        counting = live.gauge.counting
        gone = next((a for a in counting.adjustments if a.id == adjustment_id), None)
        if gone is None:
            raise NotFoundError(f"the gauge {key[1]!r} has no adjustment {adjustment_id}")
        rest = tuple(a for a in counting.adjustments if a is not gone)
        applying.set_counting(batch, live, counting.replace(adjustments=rest))
        applying.log_change(batch, actor, f"{gone.kind}.withdrawn", key, **_details(gone))
    applying.recount_briefly(site, key)


def _refuse_invalid_calibration(settings: GaugeSettings, adjustment: Adjustment) -> None:
    """Raise a `UserError` if the gauge cannot have the adjustment's zero or stress factor."""
    if settings.derivation and adjustment.zero != "first":
        raise UserError("zero: a derived gauge has no reading of its own; re-zero a member")
    try:
        settings.replace(
            **adjustment.model_dump(include={"zero", "stress_factor"}, exclude_none=True)
        )
    except ValidationError as error:
        raise UserError(describe(error.errors())) from None


def _cuts_a_thinned_minute(batch: Batch, live: LiveGauge, time_us: int) -> bool:
    """Say whether a time falls inside a minute of the thinned record.

    The thinned record can be cut exactly only at whole minutes.
    """
    near = segments.around(batch.connection, live.gauge.id, time_us, time_us)
    return bool(time_us % MINUTE) and any(
        s.thinning and s.samples.start_us < time_us <= s.samples.end_us for s in near
    )


def _details(adjustment: Adjustment) -> dict[str, Any]:
    details = adjustment.model_dump(exclude={"kind", "start_us", "end_us"}, exclude_defaults=True)
    return details | {"start": to_iso(adjustment.start_us), "end": to_iso(adjustment.end_us)}
