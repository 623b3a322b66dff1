"""The error for a gauge whose stored record cannot be trusted."""

from strainwatch.errors import ConflictError


class DamagedRecordError(ConflictError):
    """A gauge's archive cannot be read, or no longer gives the figures that were stored."""

    def __init__(self, gauge_id: int, cause: str) -> None:
        super().__init__(
            f"the gauge's stored record is damaged: {cause}. Restore a backup, or delete the gauge "
            "and create it again"
        )
        self.gauge_id, self.cause = gauge_id, cause
