"""Alerts as chat messages. Users' text must stay text there: no link, markup or mention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from strainwatch.alerts.alert import Alert
from strainwatch.config.alert_metrics import SITE_METRICS


@dataclass(frozen=True, slots=True)
class Note:
    """The text of a chat message, before it is formatted for one service."""

    heading: str
    place: str
    """The gauge's name and title, or a site's fault. Both hold others' text, so it is escaped."""
    sentence: str

    @classmethod
    def of(cls, alert: Alert, title: str) -> "Note":
        if alert.message is not None and alert.metric in SITE_METRICS:
            heading, advice = f"Strainwatch {alert.severity}", SITE_METRICS[alert.metric].sentence
            if alert.cleared_at:
                return cls(f"{heading} cleared", alert.message, "This no longer holds.")
            return cls(heading, alert.message, advice)
        place = f"{alert.structure}/{alert.gauge}" + (f" ({title})" if title else "")
        heading, sentence = f"Strainwatch {alert.severity}", alert.sentence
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
