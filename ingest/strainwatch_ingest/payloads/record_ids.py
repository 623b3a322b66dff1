"""Find out whether the numbers under a record's `id` name sensors or count messages."""

from typing import Any

_RECENT_IDS = 64
_IDS_OF_A_COUNTER = 8
_MAX_WAITING = 4096

Reading = tuple[int | None, object]
"""A time in microseconds, and a value as the payload has it."""


def admit_by_id(owner: dict[str, Any], name: str, reading: Reading) -> list[Reading] | None:
    """Return the readings to count now, or None if the ids name sensors.

    An id may name a sensor, or only number the messages. It names a sensor if one comes back, or
    if two share a time. Readings under a second id wait in `owner` until that shows, or until
    eight ids have come without it.
    """
    if owner.get("sensors"):
        return None
    time_us, value = reading
    recent: dict[str, list[Any]] = owner.setdefault("recent", {})
    last = next(reversed(recent), name)
    came_back = name != last and name in recent and recent[name][0] != time_us
    shares_a_time = name not in recent and any(
        at_us == time_us and other != str(value) for at_us, other in recent.values()
    )
    # A message that the broker resends has the same value, under a new time of arrival.
    if shares_a_time or (came_back and (recent[name][1] != str(value) or "counts" not in owner)):
        owner["sensors"] = True
        owner.pop("waiting", None)
        del owner["recent"]
        return None
    recent.pop(name, None)
    recent[name] = [time_us, str(value)]
    if len(recent) > _RECENT_IDS:
        del recent[next(iter(recent))]
    if len(recent) == 1 or "counts" in owner:
        return [reading]
    owner.setdefault("waiting", []).append([time_us, value])
    if len(recent) < _IDS_OF_A_COUNTER and len(owner["waiting"]) < _MAX_WAITING:
        return []
    owner["counts"] = True
    return [(at_us, held) for at_us, held in owner.pop("waiting")]
