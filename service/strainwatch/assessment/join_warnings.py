"""The warning on a derived gauge whose members could not be joined for certain."""

from strainwatch.counting.timing import Progress
from strainwatch_core import Figures

_DOUBTFUL_SHARE = 0.02


def doubtful_join(figures: Figures, progress: Progress) -> list[str]:
    """Return a warning if many samples were joined by timestamps that jitter apart."""
    share = progress.doubtful_samples / max(figures.samples + figures.invalid_samples, 1)
    if share < _DOUBTFUL_SHARE:
        return []
    return [
        f"The members' timestamps jitter apart, and {min(share, 1):.0%} of the samples had to be "
        "joined by those times. Readings of different moments are then combined, so the damage "
        "can be too high or too low. Send the members in one message, or number their samples "
        "with the same `index`."
    ]
