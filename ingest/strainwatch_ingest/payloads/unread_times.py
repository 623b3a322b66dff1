"""Judge whether a message that could not be decoded has a time of its own."""

import re

from strainwatch_ingest.mqtt import Message

_OWN_OR_NUMBERED = ("strainwatch/", "spBv1.0/")
_DIGIT, _TIMESTAMP = re.compile(rb"\d"), re.compile(rb"(?<![\d.])\d{10}|\d{4}-\d\d-\d\d")


def may_be_timed_by_arrival(message: Message) -> bool:
    """Say whether a message may hold a reading without a time, so that an equal one is another.

    No decoder could read the payload, and its source's settings may be what is wrong. So only its
    bytes can tell: they have a number, but neither an epoch time nor a date.
    """
    if message.retained or message.topic.startswith(_OWN_OR_NUMBERED):
        return False
    return bool(_DIGIT.search(message.payload)) and not _TIMESTAMP.search(message.payload)
