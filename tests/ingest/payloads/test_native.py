import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch_ingest.payloads import PayloadError, decode, encode, limits
from strainwatch_ingest.samples import Samples

GAUGE, STRUCTURE = "strainwatch/bridge/g1", "strainwatch/bridge"
NOON_US = 1_740_830_400_000_000  # date -ud 2025-03-01T12:00:00 +%s
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def message(**fields):
    document = {"t0": 1_740_830_400, "fs": 100, "values": [1, 2]} | fields
    return json.dumps({key: value for key, value in document.items() if value is not ...}).encode()


def frame(channels):
    return message(values=..., channels=channels)


def timed(times, **fields):
    return message(t0=..., fs=..., times=times, **fields)


def test_a_gauge_message_gives_timed_samples():
    [channel] = decode(GAUGE, message(values=[1, -2.5, 3e2], index=7))
    assert (channel.structure, channel.gauge, channel.samples.index) == ("bridge", "g1", 7)
    assert channel.samples.values.tolist() == [1, -2.5, 300]
    assert channel.samples.values.flags.writeable
    assert (channel.samples.times_us() - NOON_US).tolist() == [0, 10_000, 20_000]


def test_a_structure_message_gives_each_channel_that_has_readings():
    channels = decode(STRUCTURE, frame({"a": [1], "idle": [], "true": [2, 3]}))
    assert {c.gauge: c.samples.values.tolist() for c in channels} == {"a": [1], "true": [2, 3]}
    assert decode(GAUGE, message(values=[])) == decode(GAUGE, timed([], values=[])) == []


@pytest.mark.parametrize(
    "t0",
    [
        1740830400.25,
        "2025-03-01T12:00:00.25Z",
        "2025-03-01 12:00:00.250",
        "2025-03-01T13:30:00.250000000+01:30",
        "20250301t120000.25z",
    ],
)
def test_every_spelling_of_a_time_means_the_same_moment(t0):
    assert decode(GAUGE, message(t0=t0))[0].samples.start_us == NOON_US + 250_000


@pytest.mark.parametrize("word", ["null", "NaN", "nan", "-nan", '"NAN"', "Infinity", '"-INF"'])
def test_every_spelling_of_a_missing_reading_keeps_its_place(word):
    payload = f'{{"t0":0,"fs":1,"channels":{{"nan_info":[1,{word},3]}}}}'
    [channel] = decode(STRUCTURE, payload.encode())
    assert channel.gauge == "nan_info"
    np.testing.assert_array_equal(channel.samples.values, [1, np.nan, 3])


def test_a_byte_order_mark_and_a_c_terminator_are_ignored():
    [channel] = decode(GAUGE, b"\xef\xbb\xbf" + message() + b"\0")
    assert channel.samples.values.tolist() == [1, 2]


def test_irregular_samples_keep_their_own_times():
    times = [1740830400, "2025-03-01T12:00:01Z", 1740830402.0, 1740830409.5]
    samples = decode(GAUGE, timed(times, values=[1, 2, 3, 4]))[0].samples
    assert (samples.times_us() - NOON_US).tolist() == [0, 1e6, 2e6, 9.5e6]
    assert (samples.start_us, samples.period_us) == (NOON_US, 1e6)


REFUSALS = [
    ("other/bridge/g1", message(), "topic: expected strainwatch/"),
    (GAUGE + "/x", message(), "topic: expected strainwatch/"),
    (GAUGE + "\n", message(), "topic: .* not a valid name"),
    (GAUGE, b"", "payload: not valid JSON"),
    (GAUGE, b"\xff\xfe", "payload: not valid JSON"),
    (GAUGE, b"[1]", "payload: expected a JSON object, not a list"),
    (GAUGE, message(scale=0.1), "'scale': unknown key"),
    (GAUGE, message(values=[1, True]), r"values\[1\]: .* not true"),
    (GAUGE, message(values=[None, False]), r"values\[1\]: .* not false"),
    (GAUGE, message(values=[1, "12"]), r"values\[1\]: .* not '12'"),
    (GAUGE, message(values=[[1], [2]]), r"values\[0\]: .* not a list"),
    (GAUGE, message(values=5), "values: expected a list"),
    (GAUGE, message(values=...), "values: missing"),
    (GAUGE, message(t0=...), "t0: missing"),
    (GAUGE, message(t0=1740830400000), "t0: .* epoch milliseconds"),
    (GAUGE, message(t0=1740830400 * 10**9), "t0: .* epoch nanoseconds"),
    (GAUGE, message(t0=-1), "t0: .* 1970 to 9999"),
    (GAUGE, message(t0="0001-01-01T00:00:00+05:00"), "t0: .* 1970 to 9999"),
    (GAUGE, message(t0="20250301"), "t0: expected an ISO 8601"),
    (GAUGE, message(t0="2025-02-30T00:00:00"), "t0: .*day"),
    (GAUGE, message(t0=True), "t0: expected an ISO 8601"),
    *[(GAUGE, message(fs=fs), "fs: expected") for fs in (0, -1, True, "100", None, 2e6)],
    *[(GAUGE, message(fs=fs), "fs: .* year 9999") for fs in (5e-324, 3.95e-12)],
    *[(GAUGE, message(index=index), "index: expected") for index in (-1, 1.5, True, 2**63)],
    (GAUGE, message(times=[1, 2]), "times: .* not both"),
    (GAUGE, timed([2, 2]), r"times\[1\]: .* strictly increasing"),
    (GAUGE, timed([1, 1740830400000]), r"times\[1\]: .* milliseconds"),
    (GAUGE, timed([1]), "values: 2 readings for 1 times"),
    (GAUGE, frame({"a": [1]}), "channels: the topic names one gauge"),
    (STRUCTURE, message(), "values: the topic names no gauge"),
    (STRUCTURE, frame([1]), "channels: expected"),
    (STRUCTURE, frame({"a b": [1]}), "channels: 'a b' is not a valid name"),
    (STRUCTURE, frame({"a": [1], "b": ["x"]}), r"channels.b\[0\]"),
    (STRUCTURE, b'{"t0":0,"fs":1,"channels":{"a":[1],"a":[2]}}', "appears twice"),
    (GAUGE, b'{"a":' * 33 + b"1" + b"}" * 33, "nested deeper"),
    (GAUGE, message(t0='\\"' + "[" * 40), "t0: expected"),
]


@pytest.mark.parametrize(("topic", "payload", "text"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_refusal_names_the_field_and_the_cause(topic, payload, text):
    with pytest.raises(PayloadError, match=text):
        decode(topic, payload)


@pytest.mark.parametrize(
    ("topic", "build", "limit"),
    [
        (GAUGE, lambda n: message().ljust(n), limits.MAX_MESSAGE_BYTES),
        (GAUGE, lambda n: message(values=[0] * n), limits.MAX_SAMPLES),
        (STRUCTURE, lambda n: frame({f"g{i}": [0] for i in range(n)}), limits.MAX_CHANNELS),
    ],
    ids=["bytes", "samples", "channels"],
)
def test_a_message_at_a_limit_is_read_and_one_past_it_is_refused(topic, build, limit):
    assert decode(topic, build(limit))
    with pytest.raises(PayloadError, match=f"limit of {limit:,}"):
        decode(topic, build(limit + 1))


def assert_sound_or_refused(topic, payload):
    with suppress(PayloadError):
        for channel in decode(topic, payload):
            times_us = channel.samples.times_us()
            assert len(times_us) == len(channel.samples) > 0
            assert times_us[0] >= 0
            assert np.all(np.diff(times_us) > 0)


numbers = st.integers() | st.floats()
anything = st.recursive(
    st.none() | st.booleans() | numbers | st.text() | st.datetimes().map(str),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("g"), inner),
    max_leaves=5,
)


@seeded
@given(st.sampled_from(["t0", "fs", "index", "values", "times", "channels"]), numbers | anything)
def test_any_value_in_any_field_is_read_soundly_or_refused(key, value):
    assert_sound_or_refused(GAUGE, message(**{key: value}))
    assert_sound_or_refused(GAUGE, timed(value))
    assert_sound_or_refused(STRUCTURE, frame(value))


@seeded
@given(st.text(), st.binary(), st.integers(0, 60), st.integers(0, 60))
def test_any_bytes_are_read_soundly_or_refused(topic, noise, start, length):
    whole = message(values=[1, float("nan"), "NAN"])
    assert_sound_or_refused(topic, noise)
    assert_sound_or_refused(GAUGE, whole[:start] + noise + whole[start + length :])


@seeded
@given(
    st.lists(st.floats(allow_infinity=False), min_size=1),
    st.integers(0, 2 * 10**17),
    st.floats(1e-3, 1e6),
    st.none() | st.integers(0, limits.MAX_INDEX),
    st.booleans(),
)
def test_encoding_then_decoding_changes_nothing(values, start_us, rate_hz, index, irregular):
    times_us = start_us + np.arange(len(values)) ** 2 if irregular else None
    sent = Samples(np.array(values), start_us, 1e6 / rate_hz, times_us, index)
    payload = encode({"g": sent})
    json.loads(payload, parse_constant=pytest.fail)
    received = decode(STRUCTURE, payload)[0].samples
    np.testing.assert_array_equal(received.values, values)
    np.testing.assert_array_equal(received.times_us(), sent.times_us())
    assert received.index == index


def test_channels_with_different_times_cannot_share_a_message():
    with pytest.raises(ValueError, match="same times"):
        encode({"a": Samples(np.ones(2), 0, 10.0), "b": Samples(np.ones(2), 5, 10.0)})
