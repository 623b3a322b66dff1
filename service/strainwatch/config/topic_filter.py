"""Checking the MQTT topic filters that users give for sources and logins."""

import re

from strainwatch.errors import UserError

_LEVEL = re.compile(r"\+|[^\s+#*>]*")


def check_topic_filter(topic_filter: str) -> None:
    """Raise a `UserError` unless MQTT and the embedded broker both accept a topic filter."""
    levels = topic_filter.split("/")
    if levels[-1] == "#":
        levels.pop()
    is_text = topic_filter.isprintable() and topic_filter[:1] not in ("", "$")
    if not is_text or not all(_LEVEL.fullmatch(level) for level in levels):
        raise UserError(
            f"{topic_filter!r} is not a topic filter: + and a final # stand alone between "
            "slashes, and spaces, *, > and a leading $ are not allowed"
        )
