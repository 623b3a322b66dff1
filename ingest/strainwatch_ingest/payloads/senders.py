"""Tell a second logger from the one that a channel has come from, or from its replacement."""

from dataclasses import replace
from typing import Any

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import wildcard_levels
from strainwatch_ingest.payloads.decoding import Decoded, Memory, Options
from strainwatch_ingest.payloads.errors import shown
from strainwatch_ingest.payloads.limits import MAX_CHANNELS

_REPLACEMENT_US = 5 * 60 * 10**6
_MISSED_MESSAGES = 3


def rival_of(
    sender: str, key: str, start_us: int, end_us: int, memory: Memory, *, backfills: bool = False
) -> str | None:
    """Return the other sender that `key` belongs to, or None if it belongs to this one.

    It belongs to its first sender. A sender not seen before takes over if the first has been
    silent for five minutes and three of its intervals, as when a logger is replaced. With
    `backfills`, readings that much older than the newest are accepted from any sender.
    """
    senders: dict[str, dict[str, Any]] = memory.setdefault("senders", {})
    if key not in senders and len(senders) >= MAX_CHANNELS:
        return None
    own = senders.setdefault(key, {"name": sender, "end_us": end_us, "step_us": 0, "others": []})
    if sender != own["name"]:
        silence_us = max(_REPLACEMENT_US, _MISSED_MESSAGES * own["step_us"])
        is_new = sender not in own["others"]
        if backfills and is_new and end_us < own["end_us"] - silence_us:
            return None
        replaces = is_new and own["step_us"] and start_us > own["end_us"] + silence_us
        if is_new:
            own["others"] = [*own["others"][-63:], own["name"] if replaces else sender]
        if not replaces:
            return str(own["name"])
        own["name"] = sender
    if end_us > own["end_us"]:
        own.update(step_us=end_us - own["end_us"], end_us=end_us)
    return None


def from_one_topic(decoded: Decoded, message: Message, options: Options, memory: Memory) -> Decoded:
    """Return a message's series, without those whose channel another topic is feeding."""
    if options.channel_field == "" or not wildcard_levels(options.topic, message.topic):
        return decoded
    topic, kept, problem = message.topic[:256], [], decoded.problem
    for series in decoded.series:
        span = series.samples.start_us, series.samples.end_us
        if rival := rival_of(topic, series.channel, *span, memory, backfills=True):
            problem = (
                f"{shown(series.channel)} also comes on {shown(rival)}; give each topic its own "
                'source and gauges, or set channel_field = "" if they are one sensor'
            )
        else:
            kept.append(series)
    return replace(decoded, series=kept, problem=problem)
