"""Remaining life: the gauge's own rule, run forward on its recent loading."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from strainwatch.assessment.spread import life_factors, load_factor
from strainwatch.ledger import Ledger, Point
from strainwatch.settings import ForecastSettings
from strainwatch.times import BEGINNING, DAY, HOUR, optional_datetime, to_datetime

YEAR_US = 365.25 * DAY

_FEWEST_CYCLES = 20
_URGENT_SHARE = 0.01
"""A record that uses this much of the life is worth a forecast, however short it is."""
_LAST_DATE_US = 1000 * YEAR_US
_BASELINE_US = 7 * DAY
_LARGEST_RATIO = 1000.0


class Remaining(BaseModel):
    """Time from the last sample to a life used of 1."""

    years: float
    hours: float
    date: datetime | None = Field(description="Null beyond a thousand years.")


class Forecast(BaseModel):
    status: Literal["ok", "exhausted", "too-little-data", "no-damage"]
    explanation: str
    remaining: Remaining | None = None
    earliest: Remaining | None = None
    latest: Remaining | None = None
    range_covers: str | None = None
    last_sample_at: datetime | None
    window_start: datetime | None = Field(description="The recent loading is taken from here on.")
    window_measured_hours: float
    life_used: float = Field(description="Measured, with `initial_life_used`.")
    gap_hours: float
    gap_life_used: float = Field(
        description="Estimated for the gaps. It shortens the forecast, and is in no other figure."
    )
    life_used_per_year: float | None = Field(None, description="At the recent loading.")
    growth_percent_per_year: float
    damage_rate_ratio: float | None = Field(
        description="Miner's sum per hour in the last day, over that in the window before it."
    )


def window_start_us(ledger: Ledger, settings: ForecastSettings) -> int:
    """The recent loading begins at the last checkpoint before this time."""
    last_us = ledger.progress.last_us
    return BEGINNING if last_us is None else (last_us // DAY - settings.window_days + 1) * DAY


def forecast(
    ledger: Ledger, before: Ledger, history: Sequence[Point], settings: ForecastSettings
) -> Forecast:
    """`before` is the ledger as it was when the window began; `history` has the points since."""
    progress, figures = ledger.progress, ledger.figures()
    start_us, last_us = before.progress.last_us or progress.first_us, progress.last_us
    points = [
        Point.of(start_us or 0, 0, before.figures(), before.progress),
        *(p for p in history if p.at_us > (before.progress.last_us or 0) and p.at_us != last_us),
        Point.of(last_us or 0, 0, figures, progress),
    ]
    measured_us = progress.measured_us - before.progress.measured_us
    recent = ledger.outlook(before)
    gap_life_used = 0.0
    if settings.estimate_gaps and progress.measured_us and progress.missing_us:
        gap_life_used = (
            ledger.outlook().life_per_repeat * progress.missing_us / progress.measured_us
        )
    result = Forecast(
        status="too-little-data",
        explanation="",
        last_sample_at=optional_datetime(last_us),
        window_start=optional_datetime(start_us),
        window_measured_hours=measured_us / HOUR,
        life_used=figures.life_used,
        gap_hours=progress.missing_us / HOUR,
        gap_life_used=gap_life_used,
        growth_percent_per_year=settings.growth_percent_per_year,
        damage_rate_ratio=_rate_ratio(points),
    )
    short = measured_us < settings.min_hours * HOUR * (1 - 1e-9)
    if figures.life_used >= 1:
        result.status, result.explanation = "exhausted", "The calculated life is used up."
        result.remaining = _remaining(0.0, last_us, 0.0)
    elif not measured_us or (short and recent.life_per_repeat < _URGENT_SHARE):
        result.explanation = (
            f"Too little data: {measured_us / HOUR:.3g} hours are measured, "
            f"and a forecast needs {settings.min_hours:g}."
        )
    elif not recent.life_per_repeat:
        result.status = "no-damage"
        result.explanation = (
            f"No cycle in the last {measured_us / HOUR:,.0f} measured hours did damage on this "
            "curve, so there is no rate to run forward."
        )
    elif recent.damaging_cycles < _FEWEST_CYCLES:
        result.explanation = (
            f"Too little data: {recent.damaging_cycles:g} recent cycles did damage, "
            f"and a forecast needs {_FEWEST_CYCLES}."
        )
    else:
        window_us = (
            measured_us if settings.estimate_gaps else progress.span_us - before.progress.span_us
        )
        result.life_used_per_year = recent.life_per_repeat * YEAR_US / window_us
        _project(result, ledger, points, recent.life_used + gap_life_used, short=short)
    return result


def _project(
    result: Forecast, ledger: Ledger, points: Sequence[Point], used: float, *, short: bool
) -> None:
    rate = result.life_used_per_year or 0.0

    def remaining(life_factor: float, rate_factor: float) -> Remaining:
        years = max(life_factor - used, 0.0) / (rate * rate_factor)
        return _remaining(years, ledger.progress.last_us, result.growth_percent_per_year / 100)

    result.status = "ok" if used < 1 else "exhausted"
    result.remaining = remaining(1.0, 1.0)
    result.explanation = (
        f"The rule is run forward on the loading of the last {result.window_measured_hours:,.4g} "
        "measured hours."
    )
    if short:
        result.explanation += " That is too short to be typical, but it used much of the life."
    if used >= 1:
        result.explanation = (
            "At the recent loading, and with the estimate for gaps, the life is used up."
        )
    curve = ledger.recipe.settings.sn_curve
    load, lives = load_factor(points), life_factors(curve)
    covered = []
    if load:
        covered.append(
            f"the {load[1]}-to-{load[1]} variation of the load (90% confidence in its mean)"
        )
    if lives:
        covered.append("the S-N scatter (95% to 5% survival)")
    if covered:
        # A design curve's own life can lie outside the scatter band; the range always holds it.
        shortest, longest = lives or (1.0, 1.0)
        factor = load[0] if load else 1.0
        result.earliest = remaining(min(shortest, 1.0), factor)
        result.latest = remaining(max(longest, 1.0), 1 / factor)
        left_out = "" if lives else "S-N scatter, which this curve does not state; "
        result.range_covers = (
            f"The range covers {' and '.join(covered)}. It leaves out {left_out}seasons and "
            "changes of use; and any error in the curve, the rule or the calibration."
        )


def _remaining(years_at_todays_load: float, from_us: int | None, growth: float) -> Remaining:
    years = years_at_todays_load
    if growth:
        years = math.log1p(years * growth) / math.log1p(growth)
    span_us = years * YEAR_US
    date = to_datetime(from_us + round(span_us)) if from_us and span_us < _LAST_DATE_US else None
    return Remaining(years=years, hours=span_us / HOUR, date=date)


def _rate_ratio(points: Sequence[Point]) -> float | None:
    """Needs half of the last day measured, and a week before it."""
    first, now = points[0], points[-1]
    split = next((p for p in reversed(points) if p.at_us <= now.at_us - DAY), first)
    before_us, since_us = split.measured_us - first.measured_us, now.measured_us - split.measured_us
    if before_us < _BASELINE_US or since_us < DAY / 2:
        return None
    usual = (split.miner_damage - first.miner_damage) / before_us
    today = (now.miner_damage - split.miner_damage) / since_us
    return min(today / usual, _LARGEST_RATIO) if usual > 0 else _LARGEST_RATIO * (today > 0)
