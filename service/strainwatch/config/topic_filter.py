"""Checking the MQTT topic filters that users give for sources and logins."""

import re

from strainwatch.errors import UserError

_LEVEL = re.compile(r"\+|[^+#]*")
_NOT_FOR_NATS = re.compile(r"[\s*>]")


def check_topic_filter(topic_filter: str) -> None:
    """Raise a `UserError` unless this is an MQTT topic filter for ordinary topics."""
    levels = topic_filter.split("/")
    if levels[-1] == "#":
        levels.pop()
    is_text = topic_filter.isprintable() and topic_filter[:1] not in ("", "$")
    if not is_text or not all(_LEVEL.fullmatch(level) for level in levels):
        raise UserError(
            f"{topic_filter!r} is not a topic filter: + and a final # stand alone between "
            "slashes, and a leading $ is not allowed"
        )


def embedded_broker_objection(topic_filter: str) -> str | None:
    """Return why the embedded broker cannot take a topic filter that MQTT allows, if it cannot."""
    if not _NOT_FOR_NATS.search(topic_filter):
        return None
    return (
        f"{topic_filter!r} is not a topic filter for the embedded broker, which allows no spaces, "
        "* or > in topics; rename the topic, or give --broker another one, such as Mosquitto"
    )
