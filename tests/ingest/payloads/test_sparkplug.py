import json
import math
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import PayloadError
from strainwatch_ingest.payloads.decoding import Options
from strainwatch_ingest.payloads.formats import FORMATS
from tests.support.edge_node import T_MS, asks_for_rebirth, datatype_number, declared, payload

T_US = T_MS * 1000


class Host:
    """Its memory passes through JSON after every message, as over a restart."""

    def __init__(self, **options):
        self.options = Options(**{"topic": "spBv1.0/site/#"} | options)
        self.memory = {}

    def get(self, where, content, *, at_s=0, retained=False):
        message = Message(f"spBv1.0/site/{where}", content, retained, T_US + at_s * 10**6)
        try:
            return FORMATS["sparkplug"](message, self.options, self.memory)
        finally:
            self.memory = json.loads(json.dumps(self.memory))


def born(*metrics, **options):
    host = Host(**options)
    host.get("NBIRTH/n", payload(0, *(metrics or [declared("sg", 1)])))
    return host


def reading(value, alias=1, **more):
    return {"alias": alias, "double_value": value, **more}


def values(decoded):
    return [(one.channel, one.samples.values.tolist()) for one in decoded.series]


def test_what_pysparkplug_encoded_is_read():
    # From pysparkplug 0.6.1, which cannot be installed beside paho-mqtt 2.
    birth = (
        "0880dadcc6ca3312120a016110011880dadcc6ca33200250fbff0312150a"
        "017710021880dadcc6ca33201e820104000010411800"
    )
    data = (
        "0880dadcc6ca33120d1001188adadcc6ca3350d4fd03121410021894dadc"
        "c6ca338201080000c03f000010c01801"
    )
    host = Host(fs=100)
    assert values(host.get("NBIRTH/n", bytes.fromhex(birth))) == [("n/a", [-5])]
    decoded = host.get("NDATA/n", bytes.fromhex(data))
    assert values(decoded) == [("n/a", [-300]), ("n/w", [1.5, -2.25])]
    assert decoded.series[1].samples.times_us().tolist() == [T_US + 20_000, T_US + 30_000]


def test_aliases_belong_to_one_node_and_device_and_bring_the_unit():
    host = born()
    host.get("NBIRTH/m", payload(0, declared("other", 1)))
    host.get("DBIRTH/n/d", payload(1, declared("sg", 2, unit="µε")))
    decoded = host.get("DDATA/n/d", payload(2, reading(4, 2)))
    assert (values(decoded), decoded.series[0].unit) == ([("n/d/sg", [4])], "µε")
    assert values(host.get("NDATA/m", payload(1, reading(5)))) == [("m/other", [5])]
    assert values(host.get("NDATA/n", payload(3, reading(6, 2)))) == []


def test_the_group_is_part_of_the_channel_when_the_filter_takes_several():
    decoded = born(topic="spBv1.0/#").get("NDATA/n", payload(1, reading(4)))
    assert values(decoded) == [("site/n/sg", [4])]


def test_a_new_birth_replaces_the_aliases_of_the_node_and_its_devices():
    host = born()
    host.get("DBIRTH/n/d", payload(1, declared("sg", 2)))
    host.get("NBIRTH/n", payload(0, declared("temperature", 1)))
    assert values(host.get("NDATA/n", payload(1, reading(8)))) == [("n/temperature", [8])]
    assert "alias 2" in host.get("DDATA/n/d", payload(2, reading(8, 2))).problem


@pytest.mark.parametrize(
    ("datatype", "field", "sent", "meant"),
    [
        ("Int8", "int_value", 0xE9, -23),
        ("Int8", "int_value", 0xFFFFFFE9, -23),
        ("Int16", "int_value", 0x8000, -32768),
        ("Int32", "int_value", 0xFFFFFFFF, -1),
        ("Int32", "int_value", 0x7FFFFFFF, 2**31 - 1),
        ("Int64", "long_value", 2**64 - 7, -7),
        ("UInt16", "int_value", 0xFFFF, 65535),
        ("UInt32", "long_value", 0xFFFFFFFF, 2**32 - 1),
        ("Float", "float_value", -41.5, -41.5),
    ],
)
def test_a_number_takes_its_sign_from_the_type_in_the_birth(datatype, field, sent, meant):
    decoded = born(declared("sg", 1, datatype)).get(
        "NDATA/n", payload(1, {"alias": 1, field: sent})
    )
    assert values(decoded) == [("n/sg", [meant])]


def test_readings_are_ordered_by_their_own_times_with_history_apart_and_null_missing():
    metrics = [
        reading(3),
        reading(0, timestamp=T_MS - 10, is_null=True),
        reading(1, timestamp=T_MS - 9000, is_historical=True),
    ]
    history, live = (one.samples for one in born().get("NDATA/n", payload(1, *metrics)).series)
    assert (history.values.tolist(), history.start_us) == ([1], T_US - 9_000_000)
    np.testing.assert_array_equal(live.values, [math.nan, 3])
    assert live.times_us().tolist() == [T_US - 10_000, T_US]


@pytest.mark.parametrize(
    ("datatype", "code"),
    [("Int8Array", "b"), ("Int16Array", "h"), ("Int64Array", "q"), ("DoubleArray", "d")],
)
def test_an_array_is_a_window_at_the_rate_of_the_source(datatype, code):
    metric = {"alias": 1, "bytes_value": struct.pack(f"<3{code}", -3, 0, 99)}
    decoded = born(declared("sg", 1, datatype), fs=50).get("NDATA/n", payload(1, metric))
    assert values(decoded) == [("n/sg", [-3, 0, 99])]
    assert decoded.series[0].samples.end_us == T_US + 40_000


@pytest.mark.parametrize(
    ("metrics", "options", "cause"),
    [
        ([{"alias": 2, "bytes_value": bytes(8)}], {}, "sample rate"),
        ([{"alias": 2, "bytes_value": bytes(7)}], {"fs": 1}, "7 bytes"),
        ([reading(1), reading(2)], {}, "two readings at one time"),
        ([reading(1, is_historical=True)], {}, "own timestamp"),
        ([reading(1, timestamp=T_US)], {}, "time_unit"),
        ([{"name": "raw", "int_value": 5}], {}, "its type"),
        ([{"name": "s", "datatype": 12, "string_value": "4"}], {"channels": ("n/s",)}, "type 12"),
    ],
)
def test_an_unreadable_metric_is_reported_with_its_cause(metrics, options, cause):
    host = born(declared("sg", 1), declared("w", 2, "FloatArray"), **options)
    assert cause in host.get("NDATA/n", payload(1, *metrics)).problem


def test_an_unknown_alias_asks_for_a_rebirth_once_in_five_seconds_and_spares_the_rest():
    host = born()
    answers = [
        host.get("NDATA/n", payload(seq, reading(1, 9), reading(2)), at_s=at_s)
        for seq, at_s in enumerate([0, 4, 5], start=1)
    ]
    assert [len(one.replies) for one in answers] == [1, 0, 1]
    assert all("alias 9" in one.problem and values(one) == [("n/sg", [2])] for one in answers)
    assert answers[0].replies[0].topic == "spBv1.0/site/NCMD/n"
    assert asks_for_rebirth(answers[0].replies[0].payload)


def test_after_a_jump_only_names_are_followed_until_the_next_birth():
    host = born()
    jump = host.get("NDATA/n", payload(7, reading(1)))
    assert (values(jump), len(jump.replies)) == ([], 1)
    assert "from 0 to 7" in jump.problem
    later = host.get("NDATA/n", payload(8, reading(2), {"name": "t", "float_value": 3}))
    assert values(later) == [("n/t", [3])]
    host.get("NBIRTH/n", payload(0, declared("sg", 1)))
    assert values(host.get("NDATA/n", payload(1, reading(4)))) == [("n/sg", [4])]


def test_neither_wrapping_nor_a_repeated_message_is_a_jump():
    host = born()
    for seq in [*range(1, 256), 0, 0, 1]:
        decoded = host.get("NDATA/n", payload(seq, reading(seq)))
        assert (values(decoded), list(decoded.replies)) == ([("n/sg", [seq])], [])


@pytest.mark.parametrize(
    "contradiction",
    [{"alias": 2, "int_value": 1}, reading(1, 2, datatype=9), reading(1, 2, name="other")],
)
def test_a_metric_that_contradicts_the_birth_discredits_every_alias(contradiction):
    host = born(declared("sg", 1), declared("t", 2))
    decoded = host.get("NDATA/n", payload(1, reading(5), contradiction))
    assert "n/sg" not in dict(values(decoded))
    assert "than in the birth" in decoded.problem
    assert len(decoded.replies) == 1


def test_an_alias_given_to_two_metrics_is_not_followed():
    decoded = born(declared("a", 1), declared("b", 1)).get("NDATA/n", payload(1, reading(5)))
    assert values(decoded) == []
    assert "exactly one" in decoded.problem


@pytest.mark.parametrize(("session", "counted"), [(3, [("n/sg", [5])]), (4, [])])
def test_only_the_death_of_the_current_session_ends_its_aliases(session, counted):
    def bd_seq(number):
        return {"name": "bdSeq", "datatype": datatype_number("Int64"), "long_value": number}

    host = born(bd_seq(4), declared("sg", 1))
    host.get("NDEATH/n", payload(None, bd_seq(session)))
    assert values(host.get("NDATA/n", payload(1, reading(5)))) == counted


def test_commands_and_retained_births_change_nothing():
    host = born()
    host.get("NCMD/n", payload(9, reading(1)))
    host.get("NBIRTH/n", payload(0, declared("old", 1)), retained=True)
    assert values(host.get("NDATA/n", payload(1, reading(5)))) == [("n/sg", [5])]


def test_a_filter_that_hides_births_is_told_what_to_be():
    with pytest.raises(PayloadError, match=r"spBv1.0/site/\+/n/#"):
        Host(topic="spBv1.0/site/NDATA/n").get("NDATA/n", payload(1))


_COMMON = {
    "name": st.sampled_from(["", "sg", "bdSeq"]),
    "alias": st.integers(0, 3),
    "timestamp": st.integers(0, 2**64 - 1),
    "datatype": st.integers(0, 35),
    "is_null": st.booleans(),
    "is_historical": st.booleans(),
}
_VALUES = {
    "long_value": st.integers(0, 2**64 - 1),
    "double_value": st.floats(),
    "bytes_value": st.binary(max_size=16),
    "string_value": st.just("x"),
}
_METRIC = st.one_of([st.fixed_dictionaries({k: v}, optional=_COMMON) for k, v in _VALUES.items()])
_WELL_FORMED = st.builds(lambda n, m: payload(n, *m), st.integers(0, 3), st.lists(_METRIC))
_DAMAGED = st.builds(
    lambda whole, at, part: whole[:at] + part + whole[at + len(part) :],
    _WELL_FORMED,
    st.integers(0, 60),
    st.binary(max_size=2),
)
_WHERE = st.sampled_from(["NBIRTH/n", "NDATA/n", "NDEATH/n", "DBIRTH/n/d", "DDATA/n/d", "x", "/"])


@settings(max_examples=200, deadline=None)
@given(st.lists(st.tuples(_WHERE, st.binary() | _WELL_FORMED | _DAMAGED), max_size=4))
def test_any_bytes_give_ordered_samples_or_a_payload_error(messages):
    host = born(declared("sg", 1), declared("w", 2, "FloatArray"), fs=100)
    for where, content in messages:
        with suppress(PayloadError):
            for one in host.get(where, content).series:
                assert len(one.samples) == len(one.samples.times_us()) > 0
                assert np.all(np.diff(one.samples.times_us()) > 0)
