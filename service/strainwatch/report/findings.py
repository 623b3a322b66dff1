"""What a reader must not miss about a gauge."""

from collections.abc import Iterator

from strainwatch.assessment.gauge_warnings import gauge_warnings
from strainwatch.assessment.signal_warnings import RecordSource
from strainwatch.config.alert_metrics import (
    LIFT_OVERLOAD,
    RESPONSE_CHANGE,
    SHARE_METRICS,
)
from strainwatch.report.content import Report, Row, Section
from strainwatch.report.wording import count, duration, number
from strainwatch.times import HOUR, SECOND

_SIGNAL_FAULTS = {
    "flat_line": "the reading has stopped changing",
    "clipped": "the signal's peaks are cut off",
    "mostly_invalid": "many of the newest readings are invalid",
    "no_temperature": "the temperature has stopped, so thermal drift is counted as stress",
}


def state(row: Row, report: Report) -> str:
    """Judge the figures at the period's end by the gauge's thresholds, and its standing alerts."""
    values = {
        "life_used": row.life_used,
        "miner_damage": row.miner_damage,
        "life_used_or_miner": max(row.life_used, row.miner_damage),
    }
    passed = {a.severity for a in row.settings.alerts if values.get(a.metric, 0) >= a.threshold}
    passed |= {
        alert.severity
        for alert in report.alerts.get(row.gauge, ())
        if alert.stands and alert.metric != "silent"
    }
    applies = {
        "life used up": values["life_used_or_miner"] >= 1,
        "critical": "critical" in passed,
        "warning": "warning" in passed and "critical" not in passed,
        "faulty member": any(_faults_of_members(row, report)),
        "no data": not row.measured,
        "silent": _silence_us(row, report) > 0,
        "provisional": row.recounting,
    }
    return ", ".join(word for word, holds in applies.items() if holds)


def cautions(section: Section, report: Report) -> Iterator[str]:
    """Yield a sentence for each reason to doubt a gauge's figures or to act on them."""
    row, figures, progress = section.row, section.after.figures(), section.after.progress
    if row.recounting:
        yield (
            "A recount is under way, after late data, new settings or an upgrade. These figures "
            "are provisional, and use the settings below. Make the report again when it ends."
        )
    if not row.measured:
        yield "There is no valid sample up to the period's end: the detail's state is unknown."
    elif figures.samples == section.before.figures().samples:
        yield "There is no valid sample within the period."
    if silence_us := _silence_us(row, report):
        yield f"Nothing was measured in the last {duration(silence_us)} up to the period's end."
    source = RecordSource(None, report.clock)
    if report.structure:
        source = RecordSource.stored(report.structure, row.gauge)
    warnings = gauge_warnings(section.after.counting, figures, progress, source)
    yield from (text.replace("`", "") for text in warnings)
    for member, what in _faults_of_members(row, report):
        yield f"Alert on the member {member}: {what}, so this gauge's figures may be wrong."
    for alert in report.alerts.get(row.gauge, ()):
        if alert.cleared_at is None and (fault := _SIGNAL_FAULTS.get(alert.metric)):
            yield f"Alert, {alert.severity}: {fault}, so damage may be missing from the figures."
        elif alert.stands and alert.metric in (LIFT_OVERLOAD, RESPONSE_CHANGE, *SHARE_METRICS):
            yield f"Alert, {alert.severity}. {alert.sentence}"
        elif alert.stands and alert.metric not in ("silent", "overload"):
            yield (
                f"Alert, {alert.severity}: {alert.metric} reached {number(alert.value)}, "
                f"against a threshold of {number(alert.threshold)}."
            )
    if figures.overloads:
        yield (
            f"Cycles that reached the static strength: {count(figures.overloads)}, each with "
            "N = 1. Check the detail, and the gauge's unit and zero."
        )
    elif figures.peak_stress_mpa >= row.settings.yield_strength_mpa:
        yield "The peak stress reached the yield strength, where an elastic method does not hold."
    if (available := progress.availability_percent) is not None and available < 95:
        yield (
            f"Only {number(available, 3)}% of the record's time has valid samples. "
            "Damage in the rest is not in the measured figures."
        )
    if figures.residue_overflows:
        yield "The rainflow residue outgrew its limit, so some cycles were closed early, as halves."


def _faults_of_members(row: Row, report: Report) -> Iterator[tuple[str, str]]:
    """Yield each member that has an uncleared signal fault, with the fault.

    The derived gauge's own alert does not say which member it is.
    """
    for member in row.settings.members:
        for alert in report.alerts.get(member, ()):
            if alert.cleared_at is None and (fault := _SIGNAL_FAULTS.get(alert.metric)):
                yield member, fault


def _silence_us(row: Row, report: Report) -> int:
    """Return how long a gauge was silent at the period's end, or 0 if within its limit."""
    if report.files or row.after is None:
        return 0
    silence_us = min(report.end_us, report.made_us) - row.after.at_us
    if row.on_change and silence_us <= row.settings.max_quiet_s * SECOND:
        return 0
    return silence_us if silence_us > (row.settings.silent_after_s * SECOND or HOUR) else 0
