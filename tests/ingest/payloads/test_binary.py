"""Frames are built from the layout in docs/mqtt.md."""

import math
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import aiomqtt
import anyio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch_ingest.payloads import PayloadError, decode

T0_US = 1_772_359_200_000_001
TOPIC = "strainwatch/bridge"


def channel(name=b"north", numbers=(1, 2, 3), kind=1, scale=1.0, offset=0.0):
    code = {2: "i", 3: "f"}.get(kind, "h")
    head = struct.pack("<ddBB", scale, offset, kind, len(name))
    return head + name + struct.pack(f"<{len(numbers)}{code}", *numbers)


def frame(*channels, version=1, count=3, t0=T0_US, fs=100.0, index=-1):
    channels = channels or [channel()]
    header = struct.pack("<BBHIqdq", 0xB5, version, len(channels), count, t0, fs, index)
    return header + b"".join(channels)


def test_each_channel_is_scaled_and_has_its_missing_readings_marked():
    payload = frame(
        channel(b"a", (-32767, -32768, 32767), 1, 0.5, 10.0),
        channel(b"bb", (-32768, -(2**31), 2**31 - 1), 2, -2.0),
        channel(b"c", (1.5, math.nan, -math.inf), 3, 1.0, 1e9),
        index=0,
    )
    channels = decode(TOPIC, payload)
    assert [(c.structure, c.gauge) for c in channels] == [("bridge", g) for g in ("a", "bb", "c")]
    np.testing.assert_array_equal(
        [c.samples.values for c in channels],
        [
            [-16373.5, math.nan, 16393.5],
            [65536, math.nan, -4294967294],
            [1_000_000_001.5, math.nan, math.nan],
        ],
    )
    for c in channels:
        assert c.samples.times_us().tolist() == [T0_US, T0_US + 10_000, T0_US + 20_000]
        assert c.samples.index == 0


@pytest.mark.parametrize("name", [b"", b"north"])
def test_a_gauges_own_topic_names_the_channel(name):
    (only,) = decode(f"{TOPIC}/north", frame(channel(name)))
    assert (only.gauge, only.samples.index) == ("north", None)
    assert only.samples.values.tolist() == [1, 2, 3]


def test_a_frame_without_readings_gives_no_channels():
    assert decode(TOPIC, frame(channel(numbers=()), count=0)) == []


REFUSED = {
    "version: .* not 2": (TOPIC, frame(version=2)),
    "channels end at": (TOPIC, frame(count=2)),
    "count: over the limit": (TOPIC, frame(channel(), channel(b"b"), count=500_001)),
    "channels: 4,097": (TOPIC, frame(*[channel()] * 4097)),
    "bytes is over the limit": (TOPIC, frame() + bytes(8 * 1024**2)),
    "t0: .* microseconds": (TOPIC, frame(t0=T0_US * 1000)),
    "fs: .* not nan": (TOPIC, frame(fs=math.nan)),
    "past the year 9999": (TOPIC, frame(fs=1e-300)),
    "index: ": (TOPIC, frame(index=-2)),
    "type: .* not 4": (TOPIC, frame(channel(kind=4))),
    "scale: .* not 0.0": (TOPIC, frame(channel(scale=0))),
    "scale: .* not 5e-324": (TOPIC, frame(channel(scale=5e-324))),
    "offset: ": (TOPIC, frame(channel(offset=math.nan))),
    "north appears twice": (TOPIC, frame(channel(), channel())),
    "not a valid name": (TOPIC, frame(channel(b""))),
    "differs from the topic": (f"{TOPIC}/south", frame()),
    "2 on the topic of one gauge": (f"{TOPIC}/north", frame(channel(), channel(b""))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_wrong_frame_is_refused_with_its_cause(cause):
    with pytest.raises(PayloadError, match=cause):
        decode(*REFUSED[cause])


def test_a_frame_cut_anywhere_is_refused():
    whole = frame(channel(), channel(b"south", kind=3))
    for length in range(1, len(whole)):
        with pytest.raises(PayloadError, match="cut short"):
            decode(TOPIC, whole[:length])


@pytest.mark.filterwarnings("error")
@given(st.dictionaries(st.integers(1, 95), st.integers(0, 255), max_size=6))
def test_a_damaged_frame_gives_samples_or_a_payload_error(damage):
    payload = bytearray(frame(channel(), channel(b"south", kind=3)))
    for position, byte in damage.items():
        payload[position] = byte
    with suppress(PayloadError):
        for c in decode(TOPIC, bytes(payload)):
            assert c.samples.values.dtype == np.float64
            assert not np.isinf(c.samples.values).any()
            assert 0 <= c.samples.start_us <= c.samples.end_us


@pytest.mark.anyio
async def test_the_example_publishes_a_sine_of_200_microstrain(mosquitto):
    example = Path(__file__).parents[3] / "examples" / "publish_binary.py"
    command = [sys.executable, example, "127.0.0.1", str(mosquitto.port), "bridge", "north"]
    with anyio.fail_after(30):
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
            await client.subscribe("strainwatch/#", qos=1)
            await anyio.run_process(command, stdin=subprocess.DEVNULL)
            message = await anext(client.messages)
    (only,) = decode(message.topic.value, message.payload)
    assert (only.structure, only.gauge, only.samples.period_us) == ("bridge", "north", 10_000)
    sine = 200 * np.sin(4 * np.pi * np.arange(100) / 100)
    np.testing.assert_allclose(only.samples.values, sine, atol=0.05)
