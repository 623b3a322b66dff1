"""A gauge's plots. Lines differ in their dashes too, for a printer without colour."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from strainwatch.assessment.forecast import Forecast, Remaining
from strainwatch.config.gauge import GaugeSettings
from strainwatch.report.content import Clock, Section
from strainwatch.report.wording import number, power_of_ten
from strainwatch.times import BEGINNING, SECOND
from strainwatch_core import Chain
from strainwatch_core.internal import curve_outline

BLUE, GREY, RED, PALE = "#17558f", "#5d6670", "#b3261e", "#dce8f4"
_TIME_AXES = {"dates": "UTC", "seconds": "Time in the file, s", "samples": "Sample"}


def life(figure: Figure, section: Section, clock: Clock, start_us: int) -> None:
    """Plot the life used so far and, if there is one, the forecast on a scale of its own."""
    forecast, settings = section.row.forecast, section.row.settings
    if forecast and forecast.remaining and forecast.remaining.years > 0:
        past, future = figure.subplots(1, 2, width_ratios=(3, 2))
        _forecast(future, forecast, forecast.remaining)
        _thresholds(future, settings, at_right=True)
    else:
        past = figure.subplots()
    _record(past, section, clock, start_us)
    _thresholds(past, settings, at_right=False)
    figure.legend(loc="outside lower center", ncols=5)


def _record(axes: Axes, section: Section, clock: Clock, start_us: int) -> None:
    """Plot the measured life used and Miner's sum over time."""
    assert section.row.after and section.after.progress.first_us is not None
    first_us, initial = section.after.progress.first_us, section.row.settings.initial_life_used
    points = [*section.history, section.row.after]

    def place(*times_us: int) -> Any:
        times = np.array(times_us)
        return times.astype("datetime64[us]") if clock == "dates" else times / SECOND

    times = place(first_us, *(point.at_us for point in points))
    axes.plot(times, [initial, *(p.life_used for p in points)], color=BLUE, label="Life used")
    miner = [initial, *(p.miner_damage for p in points)]
    axes.plot(times, miner, color=GREY, linestyle="-.", linewidth=1, label="Miner's sum")
    if start_us != BEGINNING and first_us < start_us < points[-1].at_us:
        since, until = place(start_us, points[-1].at_us)
        axes.axvspan(since, until, color="#f3ecd9", zorder=0, label="The period")
    if clock == "dates":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    if max(miner) == initial:
        axes.set_ylim(-0.05, max(1.05, 1.1 * initial))
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 6))
    axes.set(title="Life used, cumulative (1 is failure)", xlabel=_TIME_AXES[clock])


def _forecast(axes: Axes, forecast: Forecast, remaining: Remaining) -> None:
    """Plot the way from the present to the end of life, with the forecast's range."""
    miner = forecast.miner if forecast.governed_by == "miner" else None
    used = miner.damage + miner.gap_damage if miner else forecast.life_used + forecast.gap_life_used
    used, title = min(used, 1.0), "Forecast of Miner's sum" if miner else "Forecast"
    shares = np.linspace(0, 1, 40)
    growth = math.log1p(forecast.growth_percent_per_year / 100)
    unit, per_year = ("Years", 1.0) if remaining.years >= 1 else ("Days", 365.25)

    def times(end: Remaining) -> Any:
        if not growth:
            return per_year * shares * end.years
        return per_year * np.log1p(shares * math.expm1(growth * end.years)) / growth

    lives = used + (1 - used) * shares
    if forecast.earliest and forecast.latest:
        bounds = times(forecast.earliest), times(forecast.latest)
        axes.fill_betweenx(lives, *bounds, color=PALE, label="Its range")
    axes.plot(times(remaining), lives, color=BLUE, linestyle="--", label="Forecast")
    axes.xaxis.set_major_formatter(lambda value, _: number(value, 6))
    axes.locator_params(axis="x", nbins=4)
    axes.set(title=title, xlabel=f"{unit} after the last sample", ylim=(0, 1.05))
    axes.set_xlim(left=0)


def _thresholds(axes: Axes, settings: GaugeSettings, *, at_right: bool) -> None:
    x, ha, va = (0.99, "right", "top") if at_right else (0.02, "left", "bottom")
    low, high = axes.get_ylim()
    for alert in settings.alerts:
        on_this_scale = alert.metric in ("life_used", "life_used_or_miner", "miner_damage")
        if on_this_scale and low < alert.threshold < high:
            axes.axhline(alert.threshold, color=RED, linestyle=":", linewidth=1)
            label = f"{alert.severity} {alert.threshold:g}"
            place = axes.get_yaxis_transform()
            axes.text(x, alert.threshold, label, transform=place, color=RED, ha=ha, va=va)


def loading(figure: Figure, chain: Chain) -> None:
    """Plot the spectrum and the damage by range. The chain must have counted a cycle."""
    left, right = figure.subplots(1, 2)
    _spectrum(left, chain)
    histogram = chain.histogram()
    total = histogram.miner_damage.sum()
    edges = np.maximum(histogram.range_edges_mpa, 0.08)
    cycles = histogram.counts.sum(axis=1)
    if total:
        shares = 100 * histogram.miner_damage / total
        right.stairs(shares, edges, fill=True, color=BLUE, alpha=0.85, label="Miner's sum")
    right.stairs(100 * cycles / cycles.sum(), edges, color=GREY, linewidth=1.2, label="Cycles")
    right.set(xscale="log", title="Damage by range", ylabel="Share, %")
    right.set_xlabel("Range as counted, MPa")
    right.set_ylim(top=1.25 * right.get_ylim()[1])
    _stress_ticks(right.xaxis)
    right.legend(loc="upper center", ncols=2)


def _spectrum(axes: Axes, chain: Chain) -> None:
    spectrum, curve = chain.spectrum(), chain.settings.sn_curve
    lives, ranges = zip(*curve_outline(curve), strict=True)
    axes.plot(lives, ranges, color=RED, linestyle="--", label="S-N curve")
    sizes = np.maximum(spectrum.range_mpa, 1e-3)
    reached = np.concatenate([[0.3], np.cumsum(spectrum.count)])
    axes.step(reached, [sizes[0], *sizes], where="pre", color=BLUE, label="Spectrum")
    axes.set(xscale="log", yscale="log", title="Spectrum against the S-N curve")
    axes.set(xlabel="Cycles at or above the range", ylabel="Corrected range, MPa")
    axes.set_xlim(left=0.3)
    axes.xaxis.set_major_formatter(lambda value, _: power_of_ten(round(math.log10(value))))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _stress_ticks(axes.yaxis)
    axes.legend(loc="upper right")


def _stress_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
    axis.set_major_formatter(lambda value, _: number(value))
    axis.set_minor_formatter(NullFormatter())
