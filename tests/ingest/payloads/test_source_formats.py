"""The decoders of loggers' own formats."""

import json
from datetime import datetime
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.filters import covers, cross
from strainwatch_ingest.payloads import PayloadError
from strainwatch_ingest.payloads.decoding import Options
from strainwatch_ingest.payloads.formats import FORMATS

NOW_US = 1_772_359_200_000_000


def read(name, payload, *, memory=None, retained=False, now_us=NOW_US, **options):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    message = Message("a/b", payload, retained, now_us)
    return FORMATS[name](message, Options(topic="a/b", **options), {} if memory is None else memory)


def table(numbers, station="pier"):
    head = {"environment": {"station_name": station}, "fields": [{"name": "SG", "units": "ue"}]}
    data = [{"time": f"2026-03-01T10:00:0{i}", "no": n, "vals": [i]} for i, n in enumerate(numbers)]
    return {"head": head, "data": data}


@pytest.mark.parametrize(("numbers", "index"), [([7, 8, 9], 7), ([7, 9], None), ([None, 1], None)])
def test_campbells_record_number_is_the_index_only_where_it_is_consecutive(numbers, index):
    assert read("csijson", table(numbers)).series[0].samples.index == index


def test_a_second_logger_with_the_same_field_names_is_not_mixed_in():
    memory = {}
    read("csijson", table([1]), memory=memory)
    second = read("csijson", table([1], "deck"), memory=memory)
    assert not second.series
    assert "its own source" in second.problem


@pytest.mark.parametrize("spelling", [b"NaN", b"nan", b'"NAN"', b"null"])
def test_each_spelling_of_a_missing_reading_is_one(spelling):
    assert np.isnan(read("json", b'{"sg": %s}' % spelling).series[0].samples.values).all()


def test_senml_resolves_base_fields_and_relative_times():
    pack = [{"bn": "p/", "bu": "/", "bv": 10, "n": "g", "v": 1}, {"n": "g", "t": -5, "v": 2}]
    [series] = read("senml", pack).series
    assert (series.channel, series.unit, series.samples.values.tolist()) == ("p/g", "m/m", [12, 11])
    assert series.samples.times_us().tolist() == [NOW_US - 5_000_000, NOW_US]


def test_a_retained_message_counts_only_if_it_has_a_time():
    assert not read("influx", b"m v=1i", retained=True).series
    assert read("influx", b"m v=1i 1772359200000000000", retained=True).series


def test_two_readings_for_one_time_are_reported_and_spare_the_other_channels():
    decoded = read("influx", b"m a=1,b=5\nm a=2")
    assert [series.channel for series in decoded.series] == ["m/b"]
    assert "two readings for one time" in decoded.problem


def test_the_repeated_hour_is_settled_by_arrival_or_refused():
    def time_us(arrival):
        now_us = int(datetime.fromisoformat(arrival).timestamp()) * 10**6
        payload = {"t": "2026-10-25T02:30:00", "v": 1}
        decoded = read("json", payload, now_us=now_us, time_field="t", time_zone="Europe/Oslo")
        return decoded.series[0].samples.start_us - now_us

    assert time_us("2026-10-25T00:30:02Z") == time_us("2026-10-25T01:30:02Z") == -2_000_000
    with pytest.raises(PayloadError, match="comes twice"):
        time_us("2026-10-25T09:00:00Z")


def test_filters_relate_as_the_sets_of_topics_that_paho_matches():
    topics = ["/".join(t) for n in range(1, 5) for t in product("abc", repeat=n)]
    stems = ["/".join(("a", *f)) for n in range(3) for f in product("ab+", repeat=n)]
    matched = {
        f: {t for t in topics if topic_matches_sub(f, t)}
        for f in [*stems, *(f"{stem}/#" for stem in stems)]
    }
    for (first, one), (second, other) in product(matched.items(), repeat=2):
        assert covers(first, second) == (one >= other)
        assert cross(first, second) == bool(one & other and one - other and other - one)


GOOD = {
    "csijson": table([1, 2]),
    "geojson": {"properties": {"observationNames": ["g"], "observations": {"2026-03-01": [1]}}},
    "senml": [{"bn": "p", "bt": 1.8e9, "bu": "/", "bv": 1, "bver": 5, "n": "g", "t": 1, "v": 2}],
    "thingsboard": {"d": [{"ts": 1.8e12, "values": {"g": 1}}]},
    "json": [{"t": 1.8e9, "g": [1]}],
    "influx": 'm,k=v a=1i,b="x",c=2.5 1772359200000000000\n',
    "number": "-4.5e1",
}
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.datetimes().map(datetime.isoformat)
    | st.sampled_from(["1970-01-01", "9999-12-31T23:59:59", 2**64 - 1, 1e308]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


def spoiled(draw, node):
    """Return the document with one part replaced."""
    if not isinstance(node, dict | list) or draw(st.integers(0, 7)) == 7:
        return draw(ANYTHING)
    key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    node = node.copy()
    node[key] = spoiled(draw, node[key])
    return node


@pytest.mark.parametrize("name", GOOD)
@settings(max_examples=150, deadline=None)
@given(data=st.data(), zone=st.sampled_from(["UTC", "Europe/Oslo", "-11:00"]))
def test_a_spoiled_payload_gives_ordered_samples_or_a_payload_error(name, data, zone):
    if isinstance(good := GOOD[name], str):
        at = data.draw(st.integers(0, len(good)))
        noise = data.draw(
            st.binary(max_size=3) | st.text(' ,="\\\n9e-', max_size=4).map(str.encode)
        )
        payload = good[:at].encode() + noise + good[at + 1 :].encode()
    else:
        payload = spoiled(data.draw, good)
    try:
        decoded = read(name, payload, time_zone=zone, time_field="t")
    except PayloadError:
        return
    for series in decoded.series:
        assert len(series.samples) == len(series.samples.times_us()) > 0
        assert (np.diff(series.samples.times_us(), prepend=-1) > 0).all()
