"""Judging this machine's clock, and the loggers', without any outside server."""

import ctypes
import sys
from collections.abc import Iterator

from strainwatch.doctor.findings import Finding
from strainwatch.doctor.storage import Stored
from strainwatch.health.faults import listed
from strainwatch.times import DAY, HOUR, MINUTE, SECOND, in_words, to_iso

_EARLIEST_US = 1_735_689_600 * SECOND
"""The start of 2025, which is before any release."""
_SERVER_APART_US = 5 * SECOND
_TIME_ERROR = 5


def is_synchronised() -> bool | None:
    """Return whether a time service keeps the system's clock, or None if that cannot be read."""
    if sys.platform != "linux":
        return None
    try:
        # A `struct timex` of zeros asks for the state, and sets nothing.
        state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    except (OSError, AttributeError):
        return None
    return None if state < 0 else bool(state != _TIME_ERROR)


def examine_clock(stored: Stored, now_us: int, synchronised: bool | None) -> Iterator[Finding]:
    """Compare the clock with all that can vouch for it."""
    faults = list(_faults(stored, now_us))
    yield from faults
    if synchronised is False:
        text = "No time service keeps this machine's clock, so it will drift. Turn on NTP"
        yield Finding("note", "clock", text)
    elif not any(fault.level == "problem" for fault in faults):
        kept = ", and a time service keeps it" if synchronised else ""
        yield Finding("ok", "clock", f"Nothing contradicts the time {to_iso(now_us)}{kept}")


def _faults(stored: Stored, now_us: int) -> Iterator[Finding]:
    if now_us < _EARLIEST_US:
        text = f"This machine's clock says {to_iso(now_us)}, so new samples are set aside. Set it"
        yield Finding("problem", "clock", text)
    elif stored.newest_us > now_us + MINUTE:
        yield Finding(
            "problem",
            "clock",
            f"The service has stored a time {in_words(stored.newest_us - now_us)} ahead of this "
            "machine's clock, which is behind now or was ahead then. Check it, and its battery",
        )
    if stored.server and abs(ahead_us := stored.server.ahead_us) > _SERVER_APART_US:
        side = "ahead of" if ahead_us > 0 else "behind"
        text = f"The database server's clock is {in_words(ahead_us)} {side} this machine's"
        yield Finding("problem", "clock", f"{text}. Keep both by NTP")
    yield from _loggers(stored, now_us)


def _loggers(stored: Stored, now_us: int) -> Iterator[Finding]:
    """Compare each gauge's newest timestamp with its arrival, if that was in the last day."""
    leads_us = {
        f"{gauge.structure}/{gauge.name}": last_us - heard_us
        for gauge in stored.gauges
        if (heard_us := gauge.status.heard_us)
        and (last_us := gauge.status.progress.last_us)
        and heard_us > now_us - DAY
        and not gauge.counting.members
    }
    if ahead := [name for name, lead_us in leads_us.items() if lead_us > MINUTE]:
        yield Finding(
            "problem",
            "clock",
            f"The samples of {listed(ahead)} are dated up to {in_words(max(leads_us.values()))} "
            "after their arrival. Check the logger's clock and time zone"
            + (", and this machine's clock" if len(ahead) == len(leads_us) else ""),
        )
    if behind := [name for name, lead_us in leads_us.items() if lead_us < -HOUR / 2]:
        yield Finding(
            "note",
            "clock",
            f"The samples of {listed(behind)} arrived up to {in_words(min(leads_us.values()))} "
            "after their time. Unless they are uploaded late, check the clocks and the time zone",
        )
