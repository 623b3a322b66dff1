"""Assessments of a gauge in the database."""

from collections.abc import Sequence

from sqlalchemy import Connection

from strainwatch.assessment.forecast import Forecast, forecast, window_start_us
from strainwatch.ledger import Ledger
from strainwatch.settings import ForecastSettings, GaugeSettings
from strainwatch.store import entries
from strainwatch.store.gauges import Gauge
from strainwatch.times import BEGINNING, END


def forecast_for(
    connection: Connection, gauge: Gauge, ledger: Ledger, settings: ForecastSettings | None = None
) -> Forecast:
    """`ledger` is the gauge's, now or at some earlier time."""
    settings = settings or gauge.recipe.settings.forecast
    checkpoint = entries.checkpoint_before(connection, gauge.id, window_start_us(ledger, settings))
    before = Ledger.resume(ledger.recipe, checkpoint)
    period = before.progress.last_us or BEGINNING, ledger.progress.last_us or BEGINNING
    history = entries.points(connection, gauge, *period, grain=1)
    if len(history) < 4:
        history = entries.points(connection, gauge, *period)
    return forecast(ledger, before, history, settings)


def recount(
    connection: Connection, gauge: Gauge, variants: Sequence[GaugeSettings]
) -> list[Ledger]:
    """Fold the whole record under each of some settings, in one pass, and store nothing."""
    ledgers = [Ledger(gauge.recipe.replace(settings=s)) for s in variants]
    for ledger in ledgers:
        ledger.newest_us = END
    for segment in entries.still_to_fold(connection, gauge, ledgers[0]):
        for ledger in ledgers:
            ledger.add(segment)
            ledger.take_entries()
    return ledgers
