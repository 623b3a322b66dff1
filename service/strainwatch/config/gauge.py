"""A gauge's settings: the same document in the API, in site.toml and in --settings."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from strainwatch.config.alert_metrics import METRICS, ForecastMetric
from strainwatch_core import Settings
from strainwatch_core.internal import (
    FROM_MATERIAL,
    Combination,
    DetailSettings,
    Document,
    Rosette,
    folded,
)
from strainwatch_ingest.files.units import gauge_unit
from strainwatch_ingest.samples import NAME_PATTERN, NAME_RULE

Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
Text = Annotated[str, StringConstraints(max_length=500, pattern=r"^[^\x00]*$")]
Severity = Literal["info", "warning", "critical"]

if TYPE_CHECKING:
    MetricName = str
else:
    MetricName = Literal[*METRICS]

DERIVATIONS = ("rosette", "combination")


class Threshold(Document):
    """Raises an alert when a figure rises to a value, or the remaining life falls to it."""

    metric: MetricName
    threshold: float = Field(gt=0)
    severity: Severity = "warning"

    @property
    def condition(self) -> str:
        """The name under which the store keeps this threshold's alert and exceedances."""
        metric = METRICS[self.metric]
        sign = "<=" if isinstance(metric, ForecastMetric) and metric.alerts_when_low else ">="
        return f"{self.metric}{sign}{self.threshold!r}"


class ForecastSettings(Document):
    """How a gauge's remaining life is forecast."""

    window_days: int = Field(28, ge=1, le=366, description="The loading that is run forward.")
    min_hours: float = Field(
        24.0, ge=0, le=8784, description="Measured, before there is a forecast."
    )
    growth_percent_per_year: float = Field(
        0.0, ge=0, le=100, description="In the number of cycles."
    )
    estimate_gaps: bool = Field(
        True, description="False if gaps carry no load, as with a logger that records on a trigger."
    )


class SignalSettings(Document):
    """When the signal itself raises an alert. 0 turns each off."""

    flat_after_s: float = Field(21600.0, ge=0, le=1e7, description="Of one unchanging reading.")
    clipped_peaks: int = Field(3, ge=0, le=1000, description="Cut off at the same level.")
    invalid_share: float = Field(0.5, ge=0, le=1, description="Of the newest 1,000 samples.")
    no_temperature_after_s: float = Field(
        1800.0, ge=0, le=1e7, description="Of strain past the newest temperature."
    )


class GaugeSettings(Settings):
    """How a gauge's readings become damage, and when they raise an alert."""

    title: Text = Field("", description="What and where the detail is.")
    rosette: Rosette | None = Field(None, description="Derives this gauge from three others.")
    combination: Combination | None = Field(None, description="Derives it as a weighted sum.")
    alerts: tuple[Threshold, ...] = Field(
        (
            Threshold(metric="life_used_or_miner", threshold=0.5, severity="warning"),
            Threshold(metric="life_used_or_miner", threshold=0.8, severity="critical"),
        ),
        max_length=32,
    )
    forecast: ForecastSettings = ForecastSettings()
    signal: SignalSettings = SignalSettings()
    silent_after_s: float = Field(
        3600.0, ge=0, le=1e9, description="Raise an alert after this long without data; 0 never."
    )
    on_change: bool = Field(
        False, description="True if the logger sends only on change or on a trigger."
    )
    max_quiet_s: float = Field(
        604800.0, gt=0, le=1e9, description="Such a logger's longer silence is an outage."
    )

    @property
    def derivation(self) -> Rosette | Combination | None:
        """The rosette or combination that this gauge is derived by, if any."""
        return self.rosette or self.combination

    @property
    def members(self) -> tuple[str, ...]:
        """The names of the gauges that this one is derived from."""
        return self.derivation.gauges if self.derivation else ()

    def changed(self, changes: dict[str, Any]) -> Self:
        """Return these settings with some keys changed, and the defaults that follow from those."""
        kept = self.model_dump(mode="json")
        defaults = DetailSettings(curve=self.curve).model_dump(mode="json")
        if "curve" in changes and kept["mean_stress"] == defaults["mean_stress"]:
            del kept["mean_stress"]
        if folded(str(changes.get("material", self.material))) != self.material:
            for key in FROM_MATERIAL:
                del kept[key]
        elif "curve" in changes and self.material == defaults["material"]:
            for key in ("material", *FROM_MATERIAL):
                if kept[key] == defaults[key]:
                    del kept[key]
        return self.model_validate(kept | changes)

    @field_validator("unit", mode="before")
    @classmethod
    def _spelt_as_in_files(cls, unit: Any) -> Any:
        return gauge_unit(unit) or unit if isinstance(unit, str) else unit

    @model_validator(mode="after")
    def _is_derived_soundly(self) -> Self:
        if self.rosette and self.combination:
            raise ValueError("give either rosette or combination, not both")
        for name in self.members:
            if not re.fullmatch(NAME_PATTERN, name):
                raise ValueError(f"gauges: {name!r} is not a gauge's name; use {NAME_RULE}")
        return self

    @model_validator(mode="after")
    def _thresholds_differ(self) -> Self:
        if len({(alert.metric, alert.threshold) for alert in self.alerts}) < len(self.alerts):
            raise ValueError("alerts: two of them have the same metric and threshold")
        return self
