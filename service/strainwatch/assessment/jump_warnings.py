"""Warnings about dropouts and alternating levels, with the setting that removes them."""

import json
import math

from strainwatch.assessment.signal_warnings import RecordSource, moment, rounded
from strainwatch.counting.settings import KEPT_JUMP_MPA, CountingSettings
from strainwatch.counting.signal_checks.findings import Dropout, Dropouts
from strainwatch.counting.timing import Progress
from strainwatch.times import to_iso
from strainwatch_core.internal import MAX_SPIKE_SAMPLES


def dropout_warning(
    counting: CountingSettings, progress: Progress, source: RecordSource
) -> str | None:
    """Return a warning if a few isolated readings cause most of the damage, or markers any."""
    if (found := progress.signal.get("dropouts")) is None:
        return None
    runs = found["highest"]
    listed = "; ".join(_describe(counting, run, source) for run in runs)
    jump = rounded(max(run["jump_mpa"] for run in runs))
    share = "part" if found.get("is_minor") else "most"
    if found["readings"] == 1:
        what = f"One isolated reading causes {share} of the damage: {listed}. The signal jumps by"
    else:
        what = (
            f"{found['readings']:,} isolated readings cause {share} of the damage. The furthest "
            f"out: {listed}. The signal jumps by up to"
        )
    return (
        f"{what} {jump} MPa and straight back, as in a dropout or a spike. Unless that load was "
        f"real, {', or '.join(_remedies(found, source))}."
    )


def _describe(counting: CountingSettings, run: Dropout, source: RecordSource) -> str:
    whose = _of_member(counting, run["member"])
    return f"{run['reading']:.7g}{whose} at {moment(run['start_us'], source)}"


def _of_member(counting: CountingSettings, member: int | None) -> str:
    return "" if member is None else f" of the member {counting.settings.members[member]}"


def _remedies(found: Dropouts, source: RecordSource) -> list[str]:
    """Return the ways to take the readings out of the count that work on this record."""
    remedies = []
    least_mpa = KEPT_JUMP_MPA if source.gauge_path else 0.0
    jump_mpa = _filter_jump_mpa(found, least_mpa)
    if jump_mpa and found["longest"] <= MAX_SPIKE_SAMPLES:
        keys = f"jump_mpa = {jump_mpa:g}, max_samples = {found['longest']}"
        remedies.append(f"set `spike_filter = {{ {keys} }}`")
    if source.gauge_path:
        run = max(found["highest"], key=lambda run: run["jump_mpa"])
        period = {"start": to_iso(run["start_us"]), "end": to_iso(run["end_us"])}
        body = json.dumps(period | {"reason": "dropout"})
        how = "it:" if len(found["highest"]) == 1 else "each, as in"
        remedies.append(f"exclude {how} `POST {source.gauge_path}/exclusions {body}`")
    elif found["marker"] is not None:
        missing = f"give `--missing {found['marker']:g}`"
        if not found.get("has_edges"):
            remedies.append(missing)
        elif jump_mpa and not remedies:
            remedies.append(
                f"{missing} and, for the half-way readings next to those, also set "
                f"`spike_filter = {{ jump_mpa = {jump_mpa:g}, max_samples = 2 }}`"
            )
    periods = "; ".join(
        f"from {moment(run['start_us'], source)} to before {moment(run['end_us'], source)}"
        for run in found["highest"]
    )
    return remedies or [f"empty those cells of the file ({periods})"]


def _filter_jump_mpa(found: Dropouts, least_mpa: float) -> float | None:
    """Return a round `jump_mpa` between the real steps and the dropouts, if there is room."""
    above, below = found["filter_above_mpa"], found["filter_below_mpa"]
    if not above < below < math.inf:
        return None
    middle = max((above + below) / 2, least_mpa)
    for digits in (1, 2, 3):
        jump_mpa = round(middle, digits - 1 - math.floor(math.log10(middle)))
        if 1.05 * above < jump_mpa < 0.99 * below and jump_mpa >= least_mpa:
            return jump_mpa
    return None


def alternation_warning(
    counting: CountingSettings, progress: Progress, source: RecordSource
) -> str | None:
    """Return a warning if the signal looks like the readings of several sensors in turn."""
    if (found := progress.signal.get("alternation")) is None:
        return None
    advice = "If a column names each row's sensor, give it as `--sensor-column`."
    if source.gauge_path:
        advice = (
            "Give each device its own topic or channel name, or set the source's `channel_field`. "
            "Then exclude the mixed period."
        )
    return (
        f"From {moment(found['first_us'], source)} to about {moment(found['last_us'], source)}, "
        f"the signal{_of_member(counting, found['member'])} alternates between "
        f"{found['levels']} levels, in jumps of up to {rounded(found['jump_mpa'])} MPa that are "
        "counted as cycles. Unless these are the peaks and valleys of a real load, several "
        f"sensors feed this one gauge, and its figures are wrong. {advice}"
    )
