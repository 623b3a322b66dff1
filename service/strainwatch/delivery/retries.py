"""When to try a delivery again, and how long to leave its receiver alone after a failure."""

from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime

from strainwatch.store.outbox import Hold
from strainwatch.times import HOUR, SECOND

RETRY_AFTER_S = (1, 2, 5, 15, 60, 300, 900, 1800, 3600)
"""A delivery's pause after each failed attempt. The last one repeats."""

_PROBE_AFTER_S = (1, 2, 5, 15, 60)
"""A receiver's pause after each failure in a row. New alerts wait too, so it stays short."""

_LONGEST_WAIT_US = HOUR


@dataclass(frozen=True, slots=True)
class Failure:
    """What went wrong with an attempt."""

    error: str
    """The cause, without the URL."""
    wait_us: int = 0
    """How long the receiver asked to be left alone."""
    gone: bool = False


def failure_of(status: int, retry_after: str, now_us: int) -> Failure | None:
    """Return what a receiver's status and Retry-After header mean, or None for a success."""
    if 200 <= status < 300:
        return None
    error = f"the receiver answered {status}"
    if 300 <= status < 400:
        return Failure(f"{error}, and redirects are not followed")
    if status == 410:
        return Failure(f"{error}, so nothing is sent until the webhook is resumed", gone=True)
    if status in (429, 503) and (wait_us := _asked_wait_us(retry_after, now_us)):
        return Failure(f"{error}, and is left alone for {wait_us / SECOND:.0f} s", wait_us)
    return Failure(error)


def _asked_wait_us(retry_after: str, now_us: int) -> int:
    """Read seconds or a date (RFC 9110, section 10.2.3). Return 0 if it is past or unreadable."""
    try:
        wait_us = float(retry_after) * SECOND
    except ValueError:
        try:
            date = parsedate_to_datetime(retry_after)
            wait_us = date.replace(tzinfo=date.tzinfo or UTC).timestamp() * SECOND - now_us
        except (ValueError, OverflowError):
            return 0
    return round(min(max(wait_us, SECOND), _LONGEST_WAIT_US)) if wait_us > 0 else 0


def hold_after(failure: Failure, before: Hold | None, failed_us: int) -> Hold:
    """Return the hold that a failure puts on all of a webhook's deliveries."""
    if failure.gone:
        return Hold(failure.error, None)
    if failure.wait_us:
        return Hold(failure.error, failed_us + failure.wait_us)
    failures = before.failures + 1 if before else 1
    return Hold(failure.error, failed_us + _pause_us(_PROBE_AFTER_S, failures), failures)


def next_attempt_us(attempts: int, failed_us: int, give_up_us: int) -> int | None:
    """Return when to retry a failed delivery, or None if it is time to give up."""
    due_us = failed_us + _pause_us(RETRY_AFTER_S, attempts)
    return due_us if due_us <= give_up_us else None


def _pause_us(pauses_s: tuple[int, ...], failures: int) -> int:
    return pauses_s[min(failures, len(pauses_s)) - 1] * SECOND
