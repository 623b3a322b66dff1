"""What the doctor reports, and the wording that its parts share."""

from typing import Literal, NamedTuple

from strainwatch.times import DAY, HOUR, MINUTE, SECOND


class Finding(NamedTuple):
    """One statement about a part of the site. Only a `problem` fails the command."""

    level: Literal["ok", "note", "problem"]
    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.level:<8} {self.subject:<12} {self.text.rstrip('.')}."


def duration(span_us: float) -> str:
    """Return the size of a span of time, in the unit that suits it."""
    for unit_us, unit in ((DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if abs(span_us) >= 2 * unit_us:
            return f"{abs(span_us) / unit_us:,.0f} {unit}"
    return f"{abs(span_us) / SECOND:.0f} s"
