"""What each topic has carried so far, read by the decoders that the service uses."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from strainwatch.listening.recognition import Guess, options_of, recognise, with_channel_field
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import PayloadError, decode
from strainwatch_ingest.payloads.decoding import Memory, Series
from strainwatch_ingest.payloads.formats import FORMATS
from strainwatch_ingest.payloads.limits import MAX_CHANNELS
from strainwatch_ingest.payloads.sparkplug import AWAITING_BIRTH

MAX_TOPICS = 1000

_PREVIEW_BYTES = 120
_CLOCK_SLACK_US = 20 * 60 * 10**6
_LIST_ITEM = re.compile(r"\.\d+$")


@dataclass(slots=True)
class HeardChannel:
    """What one channel of a topic has carried so far."""

    unit: str | None = None
    samples: int = 0
    last_value: float | None = None


@dataclass(slots=True)
class HeardTopic:
    """What one topic has carried so far, and the guess at its format."""

    topic: str
    format: str | None = None
    guess: Guess | None = None
    messages: int = 0
    retained: int = 0
    preview: bytes = b""
    has_arrays: bool = False
    channels: dict[str, HeardChannel] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    """The latest of each kind."""


class Survey:
    """Collects the format, channels and problems of each topic that messages arrive on."""

    def __init__(self) -> None:
        self.topics: dict[str, HeardTopic] = {}
        self.messages_left_out = 0
        self._memories: dict[str, Memory] = defaultdict(dict)

    def hear(self, message: Message) -> None:
        """Decode a message, and add it to its topic's summary."""
        if message.topic not in self.topics and len(self.topics) >= MAX_TOPICS:
            self.messages_left_out += 1
            return
        heard = self.topics.setdefault(message.topic, HeardTopic(message.topic))
        heard.messages += 1
        heard.retained += message.retained
        heard.preview = message.payload[:_PREVIEW_BYTES]
        try:
            # A source would pass over some retained messages, but they show what to expect.
            series = self._read(heard, replace(message, retained=False))
        except PayloadError as error:
            heard.notes["problem"] = str(error)
            return
        for one in series:
            _tally(heard, one)
        if series and not message.retained:
            _check_times(heard, max(one.samples.end_us for one in series), message.received_us)

    def _read(self, heard: HeardTopic, message: Message) -> Sequence[Series]:
        if heard.guess is None and message.topic.startswith("strainwatch/"):
            channels = decode(message.topic, message.payload)
            heard.format = "strainwatch"
            return [Series(channel.gauge, channel.samples) for channel in channels]
        guess = heard.guess = heard.guess or recognise(message)
        if guess is None:
            return []
        heard.format = guess["format"]
        decode_source, memory = FORMATS[guess["format"]], self._memories[guess["topic"]]
        decoded = decode_source(message, options_of(guess), memory)
        if decoded.problem and "channel_field" not in guess:
            # It takes several messages to show that a number under `id` names a sensor.
            heard.guess = with_channel_field(guess, message, any_id=True)
            if heard.guess != guess:
                heard.channels.clear()
                decoded = decode_source(message, options_of(heard.guess), memory)
        if problem := decoded.problem:
            advice = "; listen asks for no rebirth, so listen while the node connects"
            heard.notes["problem"] = problem.replace(AWAITING_BIRTH, advice)
        return decoded.series


def _tally(heard: HeardTopic, series: Series) -> None:
    """Add a decoded series to its channel's summary."""
    if series.channel not in heard.channels and len(heard.channels) >= MAX_CHANNELS:
        heard.notes["many"] = f"only the first {MAX_CHANNELS} channels are shown"
        return
    channel = heard.channels.setdefault(series.channel, HeardChannel())
    channel.unit = series.unit or channel.unit
    channel.samples += len(series.samples)
    if math.isfinite(value := float(series.samples.values[-1])):
        channel.last_value = value
    if heard.format == "sparkplug" and series.samples.irregular_us is None:
        heard.has_arrays = True
        heard.notes["arrays"] = "arrays need the source's sample rate, fs"
    if heard.format == "json" and _LIST_ITEM.search(series.channel):
        heard.notes["lists"] = "each place in a list is a channel of its own, not a later sample"


def _check_times(heard: HeardTopic, latest_us: int, received_us: int) -> None:
    """Add a note if a topic's times are missing, or far from this machine's clock."""
    if latest_us == received_us:
        heard.notes["time"] = "no time was found, so readings take their arrival time"
    elif abs(latest_us - received_us) > _CLOCK_SLACK_US and not heard.has_arrays:
        hours = (latest_us - received_us) / 3600e6
        heard.notes["time"] = (
            f"its times are {hours:+.1f} h from this machine's; check the clock and time_zone"
        )
    else:
        heard.notes.pop("time", None)
