"""Alerts as chat messages. Users' text must stay text there: no link, markup or mention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from strainwatch.documents import Alert

_SENTENCES = {
    "life_used": "Life used is {value:.1%}, at or above {threshold:.1%}.",
    "damage": "The rule's damage D is {value:.3g}, at or above {threshold:.3g}.",
    "miner_damage": "Miner's sum is {value:.3g}, at or above {threshold:.3g}.",
    "peak_stress_mpa": "The stress reached {value:.4g} MPa, at or above {threshold:.4g} MPa.",
    "overload": "Overload: the stress reached {value:.4g} MPa; the limit is {threshold:.4g} MPa.",
    "silent": "No data has come for {value:,.0f} s.",
    "flat_line": "The reading has not changed for {value:,.0f} s. Check the gauge and its wiring.",
    "clipped": "Peaks are cut off at {value:.4g} MPa, so damage is missed. Check the input range.",
    "mostly_invalid": "{value:.0%} of the newest readings are invalid. Check the gauge and unit.",
    "remaining_life_years": "The remaining life is {value:.3g} years, at or below {threshold:g}.",
    "damage_rate_ratio": "The last day did {value:.3g} times the usual damage.",
}


@dataclass(frozen=True, slots=True)
class Note:
    heading: str
    place: str
    """Users' own words."""
    sentence: str

    @classmethod
    def of(cls, alert: Alert, title: str) -> "Note":
        place = f"{alert.structure}/{alert.gauge}" + (f" ({title})" if title else "")
        sentence = _SENTENCES.get(
            alert.metric, "{metric} is {value:.4g}; the limit is {threshold:g}."
        )
        heading, sentence = f"Strainwatch {alert.severity}", sentence.format(**dict(alert))
        if alert.cleared_at:
            return cls(f"{heading} cleared", place, f"This no longer holds: {sentence}")
        return cls(heading, place, sentence)


def _slack(note: Note) -> dict[str, Any]:
    # Mattermost always renders Markdown and mentions, except inside a code span.
    place = " ".join(note.place.split()).replace("`", "'")
    place = place.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": f"{note.heading}: `{place}` {note.sentence}", "unfurl_links": False}


def _teams(note: Note) -> dict[str, Any]:
    # A TextRun, unlike a TextBlock, is never read as Markdown.
    runs = [
        {"text": note.heading, "weight": "Bolder"},
        {"text": note.place},
        {"text": note.sentence},
    ]
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [
            {"type": "RichTextBlock", "inlines": [{"type": "TextRun", **run}]} for run in runs
        ],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


SHAPES: dict[str, Callable[[Note], dict[str, Any]]] = {"slack": _slack, "teams": _teams}
