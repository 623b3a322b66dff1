"""Remaining life: the gauge's own rule, run forward on its recent loading.

On a design code's curve Miner's sum is run forward too, and the earlier end governs.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from strainwatch.assessment.signal_warnings import slow_sampling_warning
from strainwatch.assessment.spread import life_factors, load_factor
from strainwatch.assessment.trends import Method, Trend, Trends
from strainwatch.config.gauge import ForecastSettings
from strainwatch.counting.counter import GaugeCounter
from strainwatch.counting.history import Point
from strainwatch.times import BEGINNING, DAY, HOUR, optional_datetime, to_datetime
from strainwatch_core import Curve

YEAR_US = 365.25 * DAY

_FEWEST_CYCLES = 20
_URGENT_SHARE = 0.01
"""A record that uses this much of the life is worth a forecast, however short it is."""
_LAST_DATE_US = 1000 * YEAR_US
_BASELINE_US = 7 * DAY
_LARGEST_RATIO = 1000.0
_ROUNDING = 1e-6
"""Miner's sum governs only if its life is shorter than the rule's by more than this share."""
_MATERIAL_FACTOR = 1.1
"""Rare overloads get a warning if the life is this much longer without their recurrence."""


class Remaining(BaseModel):
    """Time from the last sample to a life used of 1."""

    years: float
    hours: float
    date: datetime | None = Field(description="The date is null beyond a thousand years.")


class MinerForecast(BaseModel):
    """Miner's sum run forward. For a rosette, it is that of the plane that would fail first."""

    damage: float = Field(description="This is the measured value, including `initial_life_used`.")
    gap_damage: float = Field(description="This is the damage estimated for the gaps.")
    remaining: Remaining | None = Field(None, description="This is the time until the sum is 1.")


class Forecast(BaseModel):
    """A gauge's remaining life at its recent loading, and what that estimate rests on."""

    status: Literal["ok", "exhausted", "too-little-data", "no-damage"]
    explanation: str
    remaining: Remaining | None = Field(
        None, description="The earlier of `rule_remaining` and `miner.remaining`. Plan by this."
    )
    governed_by: Method | None = Field(
        None, description="This names the method that gave `remaining`."
    )
    rule_remaining: Remaining | None = Field(
        None, description="This is the remaining life by the gauge's own rule."
    )
    miner: MinerForecast | None = Field(
        None, description="This is given only on a design code's curve."
    )
    remaining_without_recurrence: Remaining | None = Field(
        None,
        description="This is the remaining life if the rare overloads that `warnings` names do "
        "not come again. It is null without "
        "that warning, or if the other cycles do no damage.",
    )
    warnings: list[str] = Field([], description="What the forecast assumes that may not hold.")
    earliest: Remaining | None = None
    latest: Remaining | None = None
    range_covers: str | None = None
    last_sample_at: datetime | None
    window_start: datetime | None = Field(description="The recent loading is taken from here on.")
    window_measured_hours: float
    life_used: float = Field(
        description="This is the measured value, including `initial_life_used`."
    )
    gap_hours: float
    gap_life_used: float = Field(
        description="This is the life used that is estimated for the gaps. "
        "It shortens the forecast, and is in no other figure."
    )
    life_used_per_year: float | None = Field(
        None, description="This is the rate by the gauge's rule, at the recent loading."
    )
    growth_percent_per_year: float
    damage_rate_ratio: float | None = Field(
        description="Miner's sum per hour in the last day, over that in the window before it."
    )


def window_start_us(counter: GaugeCounter, settings: ForecastSettings) -> int:
    """Return the start of the forecast window.

    The recent loading begins at the last checkpoint before this time.
    """
    last_us = counter.progress.last_us
    return BEGINNING if last_us is None else (last_us // DAY - settings.window_days + 1) * DAY


def forecast(
    counter: GaugeCounter,
    before: GaugeCounter,
    history: Sequence[Point],
    settings: ForecastSettings,
) -> Forecast:
    """Forecast the remaining life from the loading in the window.

    `before` is the gauge counter as it was when the window began; `history` has the points since.
    """
    progress, figures = counter.progress, counter.figures()
    start_us, last_us = before.progress.last_us or progress.first_us, progress.last_us
    points = [
        Point.of(start_us or 0, 0, before.figures(), before.progress),
        *(p for p in history if p.at_us > (before.progress.last_us or 0) and p.at_us != last_us),
        Point.of(last_us or 0, 0, figures, progress),
    ]
    measured_us = progress.measured_us - before.progress.measured_us
    has_gaps = settings.estimate_gaps and progress.measured_us
    recent = Trends(
        counter, before, progress.missing_us / progress.measured_us if has_gaps else 0.0
    )
    trends = recent.by_method()
    result = Forecast(
        status="too-little-data",
        explanation="",
        last_sample_at=optional_datetime(last_us),
        window_start=optional_datetime(start_us),
        window_measured_hours=measured_us / HOUR,
        life_used=figures.life_used,
        gap_hours=progress.missing_us / HOUR,
        gap_life_used=trends["rule"].in_gaps,
        growth_percent_per_year=settings.growth_percent_per_year,
        damage_rate_ratio=_rate_ratio(points),
    )
    if miner := trends.get("miner"):
        result.miner = MinerForecast(damage=miner.measured, gap_damage=miner.in_gaps)
    totals: dict[Method, float] = {"rule": figures.life_used, "miner": figures.miner_damage}
    fastest = max(trend.per_window for trend in trends.values())
    cycles = max(trend.damaging_cycles for trend in trends.values())
    short = measured_us < settings.min_hours * HOUR * (1 - 1e-9)
    if used_up := [method for method in trends if totals[method] >= 1]:
        _set_ends(result, dict.fromkeys(used_up, _remaining(0.0, last_us, 0.0)))
        result.explanation = "The calculated life is used up."
        if result.governed_by == "miner":
            result.explanation += " Miner's sum has reached 1, which ends it on a design curve."
    elif not measured_us or (short and fastest < _URGENT_SHARE):
        result.explanation = (
            f"Too little data: {measured_us / HOUR:.3g} hours are measured, "
            f"and a forecast needs {settings.min_hours:g}."
        )
    elif not fastest:
        result.status = "no-damage"
        result.explanation = (
            f"No cycle in the last {measured_us / HOUR:,.0f} measured hours did damage on this "
            "curve, so there is no rate to run forward."
        )
    elif not (usable := {method: t for method, t in trends.items() if _has_a_rate(t)}):
        result.explanation = (
            f"Too little data: {cycles:g} recent cycles did damage, "
            f"and a forecast needs {_FEWEST_CYCLES}."
        )
    else:
        window_us = (
            measured_us if settings.estimate_gaps else progress.span_us - before.progress.span_us
        )
        calendar = _Calendar(last_us, window_us, settings.growth_percent_per_year / 100)
        if "rule" in usable:
            result.life_used_per_year = usable["rule"].per_window * YEAR_US / window_us
        _set_ends(result, {method: calendar.end([trend]) for method, trend in usable.items()})
        result.explanation = _explanation(result, short=short)
        _set_range(
            result,
            calendar,
            list(usable.values()),
            points,
            counter.critical_chain.settings.sn_curve,
        )
        _warn_of_rare_overloads(result, calendar, recent, usable)
    if slow := slow_sampling_warning(progress, has_damage=bool(fastest), since=before.progress):
        result.explanation += f" {slow}"
    return result


@dataclass(frozen=True, slots=True)
class _Calendar:
    """Turns trends into dates. The window's loading repeats, and grows by a share each year."""

    last_us: int | None
    window_us: float
    growth: float

    def end(
        self, trends: Iterable[Trend], life_factor: float = 1.0, rate_factor: float = 1.0
    ) -> Remaining:
        """Return the time until the first of some trends has used up the life."""
        windows = min(max(life_factor - t.used, 0.0) / t.per_window for t in trends) / rate_factor
        return _remaining(windows * self.window_us / YEAR_US, self.last_us, self.growth)


def _has_a_rate(trend: Trend) -> bool:
    return trend.per_window > 0 and trend.damaging_cycles >= _FEWEST_CYCLES


def _set_ends(result: Forecast, ends: dict[Method, Remaining]) -> None:
    """Enter each method's end of life, and let the earlier one govern."""
    result.rule_remaining = ends.get("rule")
    if result.miner:
        result.miner.remaining = ends.get("miner")
    years = {method: end.years for method, end in ends.items()}
    miner_is_earlier = years.get("miner", math.inf) < years.get("rule", math.inf) * (1 - _ROUNDING)
    result.governed_by = "miner" if miner_is_earlier else "rule"
    result.remaining = ends[result.governed_by]
    result.status = "ok" if result.remaining.years > 0 else "exhausted"


def _explanation(result: Forecast, *, short: bool) -> str:
    """Say which method the forecast rests on, and why."""
    by_miner = result.governed_by == "miner"
    if result.status == "exhausted":
        ending = "Miner's sum has reached 1" if by_miner else "the life is used up"
        return f"At the recent loading, and with the estimate for gaps, {ending}."
    subject = "Miner's sum" if by_miner else "The rule"
    text = (
        f"{subject} is run forward on the loading of the last "
        f"{result.window_measured_hours:,.4g} measured hours."
    )
    if short:
        text += " That is too short to be typical, but it used much of the life."
    if by_miner and result.rule_remaining:
        text += " It governs on this design curve, because it reaches 1 before the gauge's rule."
    elif by_miner:
        text += " It governs on this design curve: too few cycles do damage by the gauge's rule."
    return text


def _set_range(
    result: Forecast,
    calendar: _Calendar,
    trends: Sequence[Trend],
    points: Sequence[Point],
    curve: Curve,
) -> None:
    """Set the earliest and latest end of life, from the load's variation and the S-N scatter."""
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
        result.earliest = calendar.end(trends, min(shortest, 1.0), factor)
        result.latest = calendar.end(trends, max(longest, 1.0), 1 / factor)
        left_out = "" if lives else "S-N scatter, which this curve does not state; "
        result.range_covers = (
            f"The range covers {' and '.join(covered)}. It leaves out {left_out}seasons and "
            "changes of use; and any error in the curve, the rule or the calibration."
        )


def _warn_of_rare_overloads(
    result: Forecast, calendar: _Calendar, recent: Trends, methods: Collection[Method]
) -> None:
    """Give the life without the window's rare overloads recurring, if that is much longer."""
    if not result.remaining or not (rare := recent.rare_cycles()):
        return
    trends = recent.by_method(rare_cycles_recur=False)
    if any(trends[method].used >= 1 for method in methods):
        return
    damaging = [trends[method] for method in methods if trends[method].per_window > 0]
    end = calendar.end(damaging) if damaging else None
    if end and end.years <= _MATERIAL_FACTOR * result.remaining.years:
        return
    overloads = "a rare overload" if rare.cycles < 2 else "a few rare overloads"
    otherwise = "the other cycles do no further damage"
    if end:
        otherwise = (
            f"the remaining life is {_in_words(end.hours)}, not {_in_words(result.remaining.hours)}"
        )
    result.remaining_without_recurrence = end
    result.warnings.append(
        f"The forecast takes {overloads}, with a range of up to {rare.largest_range_mpa:.0f} MPa, "
        f"to recur every {_in_words(calendar.window_us / HOUR)}. The other recent cycles reach "
        f"about {rare.ordinary_range_mpa:.0f} MPa. Without that recurrence, {otherwise}."
    )


def _in_words(hours: float) -> str:
    """Write a time to three digits, in the largest unit of which there are two.

    >>> _in_words(672), _in_words(1e6), _in_words(1e9)
    ('28 days', '114 years', 'over 1,000 years')
    """
    span_us = hours * HOUR
    if span_us >= _LAST_DATE_US:
        return "over 1,000 years"
    if span_us >= 100 * YEAR_US:
        return f"{span_us / YEAR_US:.0f} years"
    if span_us >= 2 * YEAR_US:
        return f"{span_us / YEAR_US:.3g} years"
    return f"{span_us / DAY:.3g} days" if span_us >= 2 * DAY else f"{hours:.3g} hours"


def _remaining(years_at_todays_load: float, from_us: int | None, growth: float) -> Remaining:
    """Convert years at today's load into a remaining life under a load that grows yearly."""
    years = years_at_todays_load
    if growth:
        years = math.log1p(years * growth) / math.log1p(growth)
    span_us = years * YEAR_US
    date = to_datetime(from_us + round(span_us)) if from_us and span_us < _LAST_DATE_US else None
    return Remaining(years=years, hours=span_us / HOUR, date=date)


def _rate_ratio(points: Sequence[Point]) -> float | None:
    """Return the last day's damage rate divided by the rate before it.

    The result is None unless half of the last day, and a week before it, were measured.
    """
    first, now = points[0], points[-1]
    split = next((p for p in reversed(points) if p.at_us <= now.at_us - DAY), first)
    before_us, since_us = split.measured_us - first.measured_us, now.measured_us - split.measured_us
    if before_us < _BASELINE_US or since_us < DAY / 2:
        return None
    usual = (split.miner_damage - first.miner_damage) / before_us
    today = (now.miner_damage - split.miner_damage) / since_us
    return min(today / usual, _LARGEST_RATIO) if usual > 0 else _LARGEST_RATIO * (today > 0)
