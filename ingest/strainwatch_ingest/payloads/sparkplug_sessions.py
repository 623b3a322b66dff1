"""Track when each Sparkplug node and device was offline, or lost messages.

A metric is sent only when it changes, so its value holds from a birth to a death. An outage runs
from a death, or from the last message before a jump in `seq`, to the next birth or reading.
"""

from collections.abc import Sequence
from typing import Any

from strainwatch_ingest.payloads.decoding import Memory, Series
from strainwatch_ingest.payloads.limits import MAX_CHANNELS
from strainwatch_ingest.samples import EARLIEST_US, FUTURE_US, Outage, Samples

# No edge node has this key in the memory: theirs hold a slash.
_KEY = "sessions"
_OUTAGES_KEPT = 8


class Session:
    """Notes what one message says of its edge node's outages. The node itself is the device ""."""

    def __init__(self, memory: Memory, node: str, published_us: int, received_us: int) -> None:
        new: dict[str, Any] = {"number": None, "last_us": 0, "heard_us": received_us, "devices": {}}
        self._state: dict[str, Any] = memory.setdefault(_KEY, {}).setdefault(node, new)
        self._published_us = (
            published_us if EARLIEST_US <= published_us <= received_us + FUTURE_US else 0
        )
        self._received_us = received_us

    def note_node_death(self, metrics: Any) -> None:
        """Begin an outage of all the node's devices, unless this is an earlier session's will."""
        number = _session_number(metrics)
        if None in (number, self._state["number"]) or number == self._state["number"]:
            for device in self._state["devices"].values():
                self._die(device)

    def note_message(
        self, kind: str, device_id: str, metrics: Any, series: Sequence[Series], *, missed: bool
    ) -> list[Outage]:
        """Note any other message, and return its device's latest outages.

        `missed` says that readings were lost since the node's last message.
        """
        state, devices = self._state, self._state["devices"]
        if kind == "NBIRTH":
            # A birth that keeps its `bdSeq` answers a rebirth request, and ends no connection.
            number, before = _session_number(metrics), state["number"]
            missed = missed or number is None or number != before
            state["number"] = number
        for each in devices.values() if missed else ():
            if each["lost_us"] is None:
                each["lost_us"] = state["last_us"]
        device: dict[str, Any] = {"lost_us": 0, "died_us": None, "outages": [], "channels": {}}
        if device_id in devices or len(devices) < MAX_CHANNELS:
            device = devices.setdefault(device_id, device)
        blocks = [block for each in series if (block := self._without_strays(each.samples))]
        if kind == "DDEATH":
            self._die(device)
        elif blocks or kind.endswith("BIRTH"):
            start_us = max((block.start_us for block in blocks), default=0)
            self._revive(device, start_us, is_birth=kind.endswith("BIRTH"))
        if len(device["channels"]) < MAX_CHANNELS:
            device["channels"].update((each.channel, 1) for each in series)
        sent_us = max((block.end_us for block in blocks), default=self._published_us)
        state.update(last_us=max(state["last_us"], sent_us), heard_us=self._received_us)
        return [Outage(*outage) for outage in device["outages"]]

    def _without_strays(self, samples: Samples) -> Samples | None:
        """Cut off the samples whose time is wrong, and so says nothing of the node's clock."""
        first, stop = samples.plausible_span(self._received_us)
        if stop - first == len(samples):
            return samples
        return samples.cut(first, stop) if first < stop else None

    def _die(self, device: dict[str, Any]) -> None:
        device["died_us"] = device["died_us"] or self._received_us
        if device["lost_us"] is None:
            # A will is written on connecting, so its own timestamp is usually too early.
            last_us = self._state["last_us"]
            by_arrival_us = last_us + self._received_us - self._state["heard_us"]
            is_dated = self._published_us > last_us
            device["lost_us"] = self._published_us if is_dated else by_arrival_us

    def _revive(self, device: dict[str, Any], start_us: int, *, is_birth: bool) -> None:
        """End a device's outage at the time of its new readings."""
        device["died_us"] = None
        if (lost_us := device["lost_us"]) is None:
            return
        if is_birth and start_us <= lost_us:
            # A birth may give each value the time of its last change.
            start_us = self._published_us or self._received_us
        if start_us > lost_us:
            device["outages"] = [*device["outages"][1 - _OUTAGES_KEPT :], [lost_us, start_us]]
        if start_us > lost_us or is_birth:
            device["lost_us"] = None


def offline_channels(memory: Memory) -> dict[str, int]:
    """Return the channels of the nodes and devices that are dead, with when the death arrived."""
    return {
        channel: device["died_us"]
        for node in memory.get(_KEY, {}).values()
        for device in node["devices"].values()
        if device["died_us"]
        for channel in device["channels"]
    }


def _session_number(metrics: Any) -> str | None:
    return next((str(m.long_value or m.int_value) for m in metrics if m.name == b"bdSeq"), None)
