"""What a crane's duty record leaves out, assumes, and takes from unconfirmed sources."""

from collections.abc import Iterator

from strainwatch.assessment.duty_coverage import Coverage, Covered
from strainwatch.assessment.duty_record import Duty
from strainwatch.config.structure import Crane
from strainwatch.store.lifts import LiftTotals
from strainwatch.times import BEGINNING, DAY, HOUR, in_words, to_datetime

_LIGHT_SHARE = 0.1
"""A missed lift under this share of the capacity is under a thousandth of a full-load cycle."""
_PLAUSIBLE_DYNAMIC_FACTOR = 2.0
"""That of a load which is applied at once."""
_PLAUSIBLE_LOAD = 2.0
_SPLIT_LIFT = "A lift that spans a gap of over a minute can count twice, which is on the safe side."


def about_lifts(duty: Duty, totals: LiftTotals) -> Iterator[str]:
    """Yield the warnings about lifts that are missed, or not weighed well."""
    if duty.unweighed_lifts and duty.overloads:
        effect = (
            "Each counts as an average lift" if duty.spectrum_factor else "Their duty is unknown"
        )
        yield (
            f"{duty.unweighed_lifts:,} of {duty.lifts:,} lifts could not be weighed, as a weighing "
            f"gauge did not record all of them. {effect}. An overload among them is counted only "
            "if the recorded part shows it."
        )
    if duty.opposite_events:
        yield (
            f"Events that moved the weighing gauges the other way are not counted as lifts: "
            f"{duty.opposite_events:,}. If they are lifts, the scale has the wrong sign."
        )
    if duty.cut_events:
        yield (
            f"Events that never came to rest were cut by the clock: {duty.cut_events:,}. Each "
            "counts as one lift but may hold several, so the duty may be higher."
        )
    if totals.thinned:
        yield (
            f"Events that were found only in the thinned record are weighed less exactly: "
            f"{totals.thinned:,}."
        )
    if (duty.threshold_tonnes or 0) > _LIGHT_SHARE * duty.rated_tonnes:
        yield f"{_light_lifts(duty)} Lower events.threshold_mpa to record them."
    if duty.dynamic_factor and duty.dynamic_factor.largest > _PLAUSIBLE_DYNAMIC_FACTOR:
        yield (
            f"A dynamic factor of {duty.dynamic_factor.largest:.3g} is more than hoisting gives. "
            "It comes from a shock or a faulty reading, and it raises the mean too."
        )


def about_overloads(duty: Duty, alerts_without_a_load: int) -> Iterator[str]:
    """Yield the warnings about overloads."""
    if (overloads := duty.overloads) is None:
        return
    if alerts_without_a_load:
        yield (
            f"Overload alerts that are not in the count of overloads: {alerts_without_a_load:,}. "
            "A weighing gauge now has no record of their lifts, so nothing shows them to be wrong."
        )
    if overloads.estimated:
        yield (
            f"About {overloads.estimated:,} of the overloads are known only from daily counts, "
            "and cannot be listed."
        )
    if overloads.heaviest and overloads.heaviest.share_of_rated > _PLAUSIBLE_LOAD:
        yield (
            f"A lift of {overloads.heaviest.share_of_rated:,.1f} times the rated capacity is "
            "hardly possible, yet counts in the duty. Check the scale, or exclude a faulty signal."
        )


def about_time(coverage: Coverage, covered: Covered, now_us: int) -> Iterator[str]:
    """Yield the warnings about time without data."""
    span_us, measured_us = covered
    if measured_us is not None and span_us - measured_us > min(HOUR, 0.01 * span_us):
        effect = (
            "Lifts that no gauge saw are not in the share used, so the true share may be "
            "higher. The date allows for them at the average rate, unless the weighing gauges' "
            "forecast.estimate_gaps is false."
            if coverage.gaps_have_lifts
            else "As their forecast.estimate_gaps is false, the crane is taken to be idle then."
        )
        missing = 1 - measured_us / span_us
        share = f"{missing:.1%}" if missing >= 0.001 else "under 0.1%"
        yield (
            f"The weighing gauges have no data for {in_words(span_us - measured_us)}, {share} of "
            f"the time. {effect} {_SPLIT_LIFT}"
        )
    if coverage.last_us is None:
        yield "The structure has no samples yet."
    elif now_us - coverage.last_us > DAY:
        yield f"The record ends on {_day(coverage.last_us)}. Use since then is in no figure."
    if coverage.signal_from_us != BEGINNING:
        yield (
            f"The signal before {_day(coverage.signal_from_us)} is deleted, so its lifts cannot be "
            "weighed again. After a change of weighing gauges or their calibration, give the use "
            "until then as crane.prior_use."
        )


def about_shares(duty: Duty, crane: Crane, left_out: int) -> Iterator[str]:
    """Yield the warnings about prior use, and about a limit that comes before the main one."""
    if crane.duty_class and crane.prior_use is None:
        yield (
            "No prior use is given, so the share used covers only the monitored time, and the date "
            "is too late for a crane that worked before. Set crane.prior_use, with a share of 0 "
            "for a new crane."
        )
    if duty.hoist and duty.hoist.prior_share is None:
        yield (
            "The hoist's hours cover only the monitored time. "
            "Set crane.hoist.prior_full_load_hours."
        )
    if left_out:
        yield (
            f"Prior use stands for the lifts before crane.prior_use.until, so those that were "
            f"recorded then are left out: {left_out:,}. Their overloads are still counted."
        )
    overhaul, last = crane.hoist and crane.hoist.overhauled_on, duty.last_sample_at
    if overhaul and last and overhaul > last.date():
        yield "crane.hoist.overhauled_on is after the last sample, so no lift counts for the hoist."
    main, count = duty.working_period, duty.lift_count
    if count and count.share_used and count.share_used > (main.share_used or 0.0) * (1 + 1e-9):
        yield (
            f"Class {duty.duty_class} also limits the number of lifts, and more of that is used: "
            f"{count.share_used:.2%}. Plan by whichever runs out first."
        )


def assumptions(duty: Duty, crane: Crane) -> Iterator[str]:
    """Yield what the figures take for granted."""
    yield (
        "Each event is one lift. A load that passes the gauges twice, or spans a gap of over a "
        "minute, can count twice, and loads without a rest between them count once. An event of "
        "other gauges alone can count as a lift of almost no load, which lowers the spectrum "
        "factor but not the full-load cycles."
    )
    yield (
        "Loads are estimated from stress, which also depends on the trolley's position or the "
        "jib's radius. A lift away from where the scale was found is weighed wrongly, and an error "
        "of 3% in load is one of 9% in duty."
    )
    if duty.threshold_tonnes is not None:
        yield _light_lifts(duty)
    if duty.overloads and crane.overload_margin:
        yield (
            f"To allow for weighing error, a lift is an overload only above "
            f"{duty.overloads.above_tonnes:.4g} t."
        )
    if crane.duty_class:
        yield "The monitored lifts count as automatically recorded, with f1 = 1."
    if (prior := crane.prior_use) and prior.recorded:
        yield f"The prior lifts count with f1 = {prior.safety_factor:g} ({prior.recorded})."
    if prior and prior.share and duty.lift_count:
        yield "The prior share is taken for the number of lifts too."
    if hoist := crane.hoist:
        yield (
            f"Each lift goes {hoist.lift_height_m:g} m up and down at {hoist.speed_m_per_min:g} "
            f"m/min, with f = {hoist.safety_factor:g}. The hook's own weight and empty runs are "
            "left out."
        )


def unconfirmed(duty: Duty) -> Iterator[str]:
    """Yield the formulas behind the figures that have not been checked against their standards."""
    if duty.duty_class:
        yield (
            "The share used is f1·Σ(P/P_rated)³/(Kp·C). This formula, f1 and the classes come from "
            "secondary sources, and have not been checked against ISO 12482 itself."
        )
    if duty.lift_count:
        yield (
            "The limit on the number of lifts, f1·lifts/C, comes from one secondary source, and "
            "has not been checked against ISO 12482 itself."
        )
    if duty.hoist:
        yield (
            "The hoist's full-load hours are f·km·T, as in makers' manuals. They have not been "
            "checked against FEM 9.755 itself."
        )


def _light_lifts(duty: Duty) -> str:
    tonnes = duty.threshold_tonnes or 0.0
    return (
        f"Lifts under {tonnes:.4g} t, {tonnes / duty.rated_tonnes:.0%} of the rated capacity, may "
        "not pass the events' threshold, and are then in no figure."
    )


def _day(time_us: int) -> str:
    return to_datetime(time_us).date().isoformat()
