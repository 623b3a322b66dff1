"""How much of a gauge's newest signal stays raw before it is thinned."""

RAW_SAMPLES_KEPT = 100_000
RAW_SEGMENTS_KEPT = 1_000
"""The newest samples stay raw, up to twice these numbers. They resolve overlaps by their values,
and let a setting that was wrong from the start, such as the unit, be corrected exactly."""
MEMBERS_KEEP = 10
"""The members of a derived gauge keep so many times as much, to wait for one that is late."""
EVENTS_KEEP = 10
"""Up to so many times as much stays raw while an event goes on."""


def is_exceeded(raw_samples: int, raw_segments: int, is_member: bool = False) -> bool:
    """Say whether a gauge has so much raw signal that thinning is due."""
    times = 2 * MEMBERS_KEEP if is_member else 2
    return raw_samples > times * RAW_SAMPLES_KEPT or raw_segments > times * RAW_SEGMENTS_KEPT


def may_wait_for_events(raw_samples: int, raw_segments: int) -> bool:
    """Say whether a gauge has little enough raw signal to keep that of an unfinished event."""
    return not is_exceeded(raw_samples // EVENTS_KEEP, raw_segments // EVENTS_KEEP)
