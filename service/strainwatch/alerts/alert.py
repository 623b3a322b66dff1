"""An alert, as the API, the webhooks and the report give it."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from strainwatch.config.alert_metrics import (
    ALWAYS_WATCHED,
    EXCEEDANCE_METRICS,
    METRICS,
    SITE_METRICS,
)
from strainwatch.config.gauge import Severity
from strainwatch.times import optional_datetime, to_datetime


class Alert(BaseModel):
    """An alert about a gauge, or about the site itself."""

    id: int = Field(description="This is 0 in a webhook sent while nothing can be stored.")
    structure: str = Field(description="This and `gauge` are empty for an alert about the site.")
    gauge: str
    metric: str = Field(
        description="For a crane: `lift_overload`, `duty_used`, `lifts_used` or `hoist_used`. "
        "Otherwise the figure that crossed, or `overload`, `silent`, `flat_line`, `clipped`, "
        "`mostly_invalid`, `no_temperature`, `response_change` or `damaged_record`. For the site: "
        f"{', '.join(f'`{name}`' for name in SITE_METRICS)}."
    )
    threshold: float
    value: float
    severity: Severity
    raised_at: datetime
    last_sample_at: datetime | None = Field(description="How far the record went at that moment.")
    peak_at: datetime | None = Field(
        None,
        description="For `peak_stress_mpa` and `overload`: when the stress was `value`. "
        "For `lift_overload`: a time during the lift.",
    )
    acknowledged_at: datetime | None
    cleared_at: datetime | None = Field(
        description="When sound data came again, or a correction undid the crossing."
    )
    message: str | None = Field(
        None,
        description="For an alert about the site: what is wrong. For `lift_overload`: the rated "
        "capacity, which `threshold` exceeds by the margin, and whether samples are missing.",
    )
    event_id: int | None = Field(
        None,
        description="For a peak, an overload or a threshold on damage: the structure's event at "
        "that time. It is null while there is none. A webhook goes before the event is found.",
    )

    @property
    def stands(self) -> bool:
        """Whether the alert counts towards its gauge's state.

        An alert on an exceedance counts only until it is acknowledged.
        """
        is_over = self.metric in EXCEEDANCE_METRICS and self.acknowledged_at is not None
        return self.cleared_at is None and not is_over

    @property
    def sentence(self) -> str:
        """What an alert about a gauge says, in words."""
        text = (METRICS | ALWAYS_WATCHED)[self.metric].sentence.format_map(dict(self))
        return f"{text} {self.message}" if self.message else text

    @classmethod
    def of(cls, row: Any, event_id: int | None = None) -> Self:
        """Build an alert from its database row."""
        return cls(
            **row._mapping,
            raised_at=to_datetime(row.raised_us),
            last_sample_at=optional_datetime(row.sample_us),
            peak_at=optional_datetime(row.peak_us),
            acknowledged_at=optional_datetime(row.acknowledged_us),
            cleared_at=optional_datetime(row.cleared_us),
            event_id=event_id,
        )
