"""Numbers and times as an engineer writes them."""

from datetime import datetime

from strainwatch.report.content import Clock
from strainwatch.times import DAY, HOUR, MINUTE, SECOND, to_datetime

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNITS = ((365.25 * DAY, "years"), (DAY, "days"), (HOUR, "h"), (MINUTE, "min"))


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def number(value: float, digits: int = 4) -> str:
    """Round to significant digits, but never a whole number under a million.

    >>> number(0.51234), number(123456.7), number(2e6), number(1.2345e-7, 3)
    ('0.5123', '123,457', '2×10⁶', '1.23×10⁻⁷')
    """
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        return f"{float(mantissa):g}×{power_of_ten(int(exponent))}" if exponent else mantissa
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def count(value: float) -> str:
    """Write a number of cycles, with a decimal only for a half cycle."""
    return f"{value:,.1f}".removesuffix(".0")


def percent(share: float | None, digits: int = 3) -> str:
    """Write a share of 1 as a percentage, or a dash if it is not known.

    >>> percent(0.126202, 4), percent(2.5e-5), percent(None)
    ('12.62%', '0.0025%', '–')
    """
    return "–" if share is None else f"{number(100 * share, digits)}%"


def direction(angle_deg: float) -> str:
    """Write an angle as a direction, which repeats after 180°.

    >>> direction(22.5), direction(-45), direction(179.99)
    ('22.5°', '135°', '0°')
    """
    return f"{round(angle_deg, 1) % 180:g}°"


def duration(span_us: float) -> str:
    """Write a duration in the largest unit of which there are two.

    >>> duration(90 * MINUTE), duration(3 * DAY)
    ('90 min', '3 days')
    """
    size, unit = next((each for each in _UNITS if span_us >= 2 * each[0]), (SECOND, "s"))
    return f"{number(span_us / size, 3)} {unit}"


def moment(time: int | datetime, clock: Clock) -> str:
    """Write a time as a date, as seconds or as a sample number, according to the clock."""
    if isinstance(time, datetime):
        return time.isoformat(" ", "seconds").removesuffix("+00:00")
    if clock == "dates":
        return moment(to_datetime(time), clock)
    if clock == "seconds":
        return f"{time / SECOND:,.3f} s"
    return f"sample {time // SECOND + 1:,}"
