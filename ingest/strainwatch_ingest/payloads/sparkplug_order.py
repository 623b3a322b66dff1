"""Put each Sparkplug edge node's messages in the order of `seq` (Sparkplug 3.0, "Reorder Timeout").

A message that overtook others is held until they come, or until the timeout. It is held in the
source's memory, which is stored before the message is acknowledged, so a crash does not lose it.
"""

import base64
import zlib
from dataclasses import replace
from typing import Any

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.decoding import Memory
from strainwatch_ingest.payloads.errors import PayloadError
from strainwatch_ingest.payloads.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES
from strainwatch_ingest.payloads.sparkplug import NAMESPACE
from strainwatch_ingest.payloads.sparkplug_protobuf import parse

REORDER_TIMEOUT_S = 2.0

# No edge node has this key in the memory: theirs hold a slash.
_KEY = "order"
_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_SEQUENCE = 256
_MAX_HELD = _SEQUENCE // 2
_RECENT = 32

_State = dict[str, Any]


class Reordering:
    """Holds back and releases the messages of one source's edge nodes."""

    def __init__(self, memory: Memory, timeout_s: float = REORDER_TIMEOUT_S) -> None:
        self._memory = memory
        self._timeout_us = round(timeout_s * 1e6)
        self._started_us: int | None = None

    def put(self, message: Message) -> list[Message]:
        """Take a message as it arrives, and return those that can now be decoded, in order."""
        self._started_us = self._started_us or message.received_us
        if not self._timeout_us or not (found := self._node_and_entry(message)):
            return [message]
        node, entry = found
        kind = message.topic.split("/")[2]
        if kind == "NBIRTH":
            return _begin_session(node, entry, message)
        if kind == "NDEATH":
            # It has no `seq`, and waits for what the node sent before it.
            return self._hold(node, entry, message) if node["held"] else [message]
        if node["next"] in (None, entry["seq"]):
            before = _release_all(node) if self._has_wrapped(node, entry, message) else []
            return before + _pass(node, entry, message)
        if entry["crc"] in node["recent"] or any(e["crc"] == entry["crc"] for e in node["held"]):
            return [message] if [entry["crc"]] == node["recent"][-1:] else []
        if 0 < entry["sent"] < node["sent"] and _ahead(node["next"], entry) >= _MAX_HELD:
            return [message]  # its successors have gone on without it
        clashes = any(held["seq"] == entry["seq"] for held in node["held"])
        if clashes or self._is_overdue(node, message.received_us):
            return _release_all(node) + self.put(message)
        return self._hold(node, entry, message)

    @property
    def is_holding(self) -> bool:
        """Whether any message is held."""
        return any(node["held"] for node in self._memory.get(_KEY, {}).values())

    def release_overdue(self, now_us: int) -> list[Message]:
        """Give up on the messages that did not come in time, and return those held for them."""
        self._started_us = self._started_us or now_us
        nodes = self._memory.get(_KEY, {}).values()
        return [m for node in nodes if self._is_overdue(node, now_us) for m in _release_all(node)]

    def _is_overdue(self, node: _State, now_us: int) -> bool:
        if not node["held"]:
            return False
        # The time for which the service was down does not count: the broker may yet resend.
        since_us: int = max(node["held"][0]["received_us"], self._started_us or 0)
        return abs(now_us - since_us) >= self._timeout_us

    def _has_wrapped(self, node: _State, entry: _State, message: Message) -> bool:
        """Return whether a message has the awaited `seq`, but belongs to a later round of it.

        That is so after a long outage, or where `seq` began anew at a birth that was lost.
        """
        return any(
            _MAX_HELD <= _ahead(node["next"], held) < _SEQUENCE
            or (
                0 < held["sent"] < entry["sent"]
                and message.received_us - held["received_us"] >= self._timeout_us
            )
            for held in node["held"]
        )

    def _hold(self, node: _State, entry: _State, message: Message) -> list[Message]:
        payload = base64.b64encode(message.payload).decode()
        where = {"topic": message.topic, "received_us": message.received_us}
        node["held"].append(entry | where | {"payload": payload})
        size = sum(len(held["payload"]) for held in node["held"])
        is_full = len(node["held"]) >= _MAX_HELD or size > MAX_MESSAGE_BYTES
        return _release_all(node) if is_full else []

    def _node_and_entry(self, message: Message) -> tuple[_State, _State] | None:
        """Return the state of a message's node and its place, or None if it has no place."""
        levels = message.topic.split("/")
        if len(levels) < 4 or levels[0] != NAMESPACE or levels[2] not in _KINDS:
            return None
        if message.retained or len(message.payload) > MAX_MESSAGE_BYTES:
            return None
        try:
            document = parse(message.payload)
        except PayloadError:
            return None
        is_death = levels[2] == "NDEATH"
        if not is_death and not (document.HasField("seq") and document.seq < _SEQUENCE):
            return None
        nodes, key = self._memory.setdefault(_KEY, {}), f"{levels[1]}/{levels[3]}"
        if key not in nodes and len(nodes) >= MAX_CHANNELS:
            return None
        node = nodes.setdefault(key, {"next": None, "sent": 0, "recent": [], "held": []})
        return node, {
            "seq": None if is_death else document.seq,
            "sent": document.timestamp,
            "crc": zlib.crc32(message.payload, zlib.crc32(message.topic.encode())),
        }


def _begin_session(node: _State, birth: _State, message: Message) -> list[Message]:
    """Release what is held of the old session, then the birth and what overtook it."""
    overtook = [
        entry
        for entry in node["held"]
        if entry["seq"] is not None
        and 0 < birth["sent"] <= entry["sent"]
        and _ahead(birth["seq"] + 1, entry) < _ahead(node["next"], entry)
    ]
    node["held"] = [entry for entry in node["held"] if entry not in overtook]
    old = _release_all(node)
    node.update(held=overtook, recent=[])
    return old + _pass(node, birth, message)


def _pass(node: _State, entry: _State, message: Message) -> list[Message]:
    """Return a message whose turn it is, and the held ones that follow on from it."""
    _advance(node, entry)
    ready = [message]
    while node["held"]:
        first = min(node["held"], key=lambda held: _ahead(node["next"], held))
        if first["seq"] not in (None, node["next"]):
            break
        node["held"].remove(first)
        _advance(node, first)
        # A metric without a timestamp takes its arrival time, which must follow the order too.
        ready.append(replace(_message(first), received_us=ready[-1].received_us + 1))
    return ready


def _release_all(node: _State) -> list[Message]:
    """Return all held messages in order. The decoder then sees the jump, and asks for a rebirth."""
    entries = sorted(node["held"], key=lambda held: _ahead(node["next"], held))
    node["held"] = []
    for entry in entries:
        _advance(node, entry)
    return [_message(entry) for entry in entries]


def _advance(node: _State, entry: _State) -> None:
    if entry["seq"] is not None:
        node["next"], node["sent"] = (entry["seq"] + 1) % _SEQUENCE, entry["sent"]
        node["recent"] = [*node["recent"][1 - _RECENT :], entry["crc"]]


def _ahead(awaited: int, entry: _State) -> int:
    """Return how far a message is ahead of the awaited `seq`. A death comes after all others."""
    return _SEQUENCE if entry["seq"] is None else int(entry["seq"] - awaited) % _SEQUENCE


def _message(entry: _State) -> Message:
    return Message(entry["topic"], base64.b64decode(entry["payload"]), False, entry["received_us"])
