"""The metrics that can raise an alert. To add one, define it here and name it in `METRICS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from strainwatch_core import Figures

PEAK_STRESS, OVERLOAD, SILENT = "peak_stress_mpa", "overload", "silent"
FLAT_LINE, CLIPPED, MOSTLY_INVALID = "flat_line", "clipped", "mostly_invalid"
NO_TEMPERATURE, DAMAGED_RECORD = "no_temperature", "damaged_record"
RESPONSE_CHANGE = "response_change"
DISK_FILLING, BROKER_LOST, DATABASE_LOST = "disk_filling", "broker_lost", "database_lost"
DEAD_LETTERS, BACKUP_FAILED, RECEIVER_FAILING = "dead_letters", "backup_failed", "receiver_failing"
SESSION_LOST, CERTIFICATE, SUSPENDED = "session_lost", "certificate", "maintenance_suspended"
LIFT_OVERLOAD = "lift_overload"
SHARE_METRICS = DUTY_USED, LIFTS_USED, HOIST_USED = "duty_used", "lifts_used", "hoist_used"
"""The shares of a crane's design limits. Its structure's settings have their thresholds."""

OUTAGE_METRICS = (BROKER_LOST, DATABASE_LOST, SESSION_LOST)
"""The faults of the site that cost every structure its data, with no alert on any gauge."""

EXCEEDANCE_METRICS = (PEAK_STRESS, OVERLOAD, LIFT_OVERLOAD)
"""Their alerts report an event, which is over once it is acknowledged, and not a lasting state."""

LOADING_METRICS = (*EXCEEDANCE_METRICS, "life_used", "damage", "miner_damage")
"""A load raises their alerts, so each belongs to the truck or lift of its time."""


@dataclass(frozen=True, slots=True)
class Metric:
    """A quantity that alerts are raised on, and how it is shown."""

    label: str
    shown_as: Literal["percent", "number", "mpa", "tonnes", "years", "ratio", "duration"]
    sentence: str
    """For chat messages. It is formatted with the alert's `value` and `threshold`."""


@dataclass(frozen=True, slots=True)
class FigureMetric(Metric):
    """A metric that is judged with every message, and alerts once on reaching its threshold."""

    read: Callable[[Figures], float]
    reported_as: tuple[str, ...] = ()
    """If it is the largest of other metrics: those. The alert names the first that is reached."""


@dataclass(frozen=True, slots=True)
class ForecastMetric(Metric):
    """A metric that is judged when the forecast is renewed.

    Forecasts fluctuate, so its alert clears only once the value is well back from the threshold.
    """

    read: Callable[[Any], float | None]
    """Takes the gauge's `assessment.forecast.Forecast`. None leaves the alert as it is."""
    has_recovered: Callable[[float, float], bool]
    """Takes the value and the threshold."""
    alerts_when_low: bool = False


_LIFE_USED = FigureMetric(
    "Life used",
    "percent",
    "Life used is {value:.1%}, at or above {threshold:.1%}.",
    lambda figures: figures.life_used,
)
_DAMAGE = FigureMetric(
    "Rule's damage D",
    "number",
    "The rule's damage D is {value:.3g}, at or above {threshold:.3g}.",
    lambda figures: figures.damage,
)
_MINER = FigureMetric(
    "Miner's sum",
    "number",
    "Miner's sum is {value:.3g}, at or above {threshold:.3g}.",
    lambda figures: figures.miner_damage,
)
_LIFE_USED_OR_MINER = FigureMetric(
    "Life used or Miner's sum",
    "percent",
    "",
    lambda figures: max(figures.life_used, figures.miner_damage),
    reported_as=("life_used", "miner_damage"),
)
_PEAK_STRESS = Metric(
    "Peak stress", "mpa", "The stress reached {value:.4g} MPa, at or above {threshold:.4g} MPa."
)
_REMAINING_LIFE = ForecastMetric(
    "Remaining life",
    "years",
    "The remaining life is {value:.3g} years, at or below {threshold:g}.",
    lambda forecast: forecast.remaining.years if forecast.remaining else None,
    has_recovered=lambda years, threshold: years > 2 * threshold,
    alerts_when_low=True,
)
_DAMAGE_RATE = ForecastMetric(
    "Damage rate",
    "ratio",
    "The last day did {value:.3g} times the usual damage.",
    lambda forecast: forecast.damage_rate_ratio,
    has_recovered=lambda ratio, threshold: ratio < min((1 + threshold) / 2, threshold),
)

METRICS: dict[str, Metric] = {
    "life_used": _LIFE_USED,
    "damage": _DAMAGE,
    "miner_damage": _MINER,
    "life_used_or_miner": _LIFE_USED_OR_MINER,
    PEAK_STRESS: _PEAK_STRESS,
    "remaining_life_years": _REMAINING_LIFE,
    "damage_rate_ratio": _DAMAGE_RATE,
}
"""The metrics for which a gauge's `alerts` can set a threshold."""

ALWAYS_WATCHED: dict[str, Metric] = {
    OVERLOAD: Metric(
        "Overload",
        "mpa",
        "Overload: the stress reached {value:.4g} MPa; the limit is {threshold:.4g} MPa.",
    ),
    LIFT_OVERLOAD: Metric(
        "Lift over capacity",
        "tonnes",
        "A lift weighed about {value:.4g} t, above the limit of {threshold:.4g} t.",
    ),
    **{
        name: Metric(
            label,
            "percent",
            f"{{value:.1%}} of {limit} is used, at or above {{threshold:.1%}}. "
            f"The formula has not been checked against {standard} itself.",
        )
        for name, label, limit, standard in (
            (DUTY_USED, "Crane duty used", "the crane's design working period", "ISO 12482"),
            (LIFTS_USED, "Crane lifts used", "the crane's design number of lifts", "ISO 12482"),
            (HOIST_USED, "Hoist duty used", "the hoist's design working period", "FEM 9.755"),
        )
    },
    SILENT: Metric("No data", "duration", "No data has come for {value:,.0f} s."),
    FLAT_LINE: Metric(
        "Flat line",
        "duration",
        "The reading has not changed for {value:,.0f} s. Check the gauge and its wiring.",
    ),
    CLIPPED: Metric(
        "Signal clipped",
        "mpa",
        "Peaks are cut off at {value:.4g} MPa, so damage is missed. Check the input range.",
    ),
    MOSTLY_INVALID: Metric(
        "Invalid readings",
        "percent",
        "{value:.0%} of the newest readings are invalid. Check the gauge and unit.",
    ),
    NO_TEMPERATURE: Metric(
        "No temperature",
        "duration",
        "The strain has gone on for {value:,.0f} s without a temperature, so thermal drift is "
        "counted as stress. Check the temperature channel.",
    ),
    RESPONSE_CHANGE: Metric(
        "Response changed",
        "percent",
        "The response to like loads has changed by {value:+.0%} against the other gauges. A "
        "cracked girder sheds load, so it reads low and its neighbours high; a debonded gauge "
        "reads low too. Inspect the gauge and the members around it.",
    ),
    DAMAGED_RECORD: Metric(
        "Record damaged",
        "number",
        "The stored record is damaged, so the figures stand still. New samples are kept.",
    ),
}
"""The conditions that raise an alert without a threshold in `alerts`."""

SITE_METRICS: dict[str, Metric] = {
    name: Metric(label, "number", advice)
    for name, label, advice in (
        (DISK_FILLING, "Disk filling", "Free some space, or keep less of the old signal."),
        (BROKER_LOST, "Broker lost", "Check the broker and the network."),
        (DATABASE_LOST, "Database lost", "Check the database and its disk."),
        (DEAD_LETTERS, "Messages set aside", "The list of dead letters has each one's reason."),
        (BACKUP_FAILED, "Backup failed", "It is tried again within an hour."),
        (RECEIVER_FAILING, "Receiver failing", "Mend the receiver, and resume the webhook."),
        (SESSION_LOST, "Data may be lost", "Look for gaps, and import the loggers' files."),
        (CERTIFICATE, "TLS certificate", "Renew it, and restart the service."),
        (SUSPENDED, "Maintenance suspended", "The log has the cause. A restart tries again."),
    )
}
"""The faults of the site itself. The alert's `message` says what is wrong, and this what to do."""
