"""Several sensors or loggers on one topic never become one signal."""

import json
import random
import re
import tomllib
import uuid
from collections import defaultdict

import pytest

from strainwatch.config.source import SourceSettings
from strainwatch.listening.suggestion import site_toml
from strainwatch.listening.survey import Survey
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import PayloadError
from strainwatch_ingest.payloads.collector import SeriesCollector
from strainwatch_ingest.payloads.decoding import Options
from strainwatch_ingest.payloads.formats import FORMATS

T_S = 1_772_359_200
NORTH = [-250.0, -244.0, -248.0, -235.0, -255.0, -240.0]
SOUTH = [value + 600 for value in NORTH]


def messages(payloads, topics=("a",)):
    for i, each in enumerate(payloads):
        content = each.encode() if isinstance(each, str) else json.dumps(each).encode()
        yield Message(topics[i % len(topics)], content, False, (T_S + i) * 10**6)


def read(payloads, topics=("a",), **keys):
    """Return each channel's readings and the problems. The memory passes through JSON."""
    source = SourceSettings(**{"topic": "a", "structure": "s", "format": "json"} | keys)
    memory, found, problems = {}, defaultdict(list), []
    for message in messages(payloads, topics):
        try:
            decoded = FORMATS[source.format](message, source.options, memory)
        except PayloadError as error:
            problems.append(str(error))
            continue
        memory = json.loads(json.dumps(memory))
        problems += [decoded.problem] if decoded.problem else []
        for series in decoded.series:
            found[series.channel] += series.samples.values.tolist()
    return dict(found), problems


def written(seed):
    """Return the two signals in a random form, and the source's keys for it."""
    pick = random.Random(seed).choice
    key, names = pick(
        [
            *((key, ("north", "south")) for key in ("id", "name", "tag", "deviceName", "sensor")),
            *((key, (1, 2)) for key in ("sensor_id", "channel", "ch", "deviceId", "id")),
            ("ID", ("SG1", "SG2")),
            ("mac", ("24:6f:28:aa:01:02", "24:6f:28:aa:01:03")),
        ]
    )
    value, late_ms = pick(["v", "value", "strain"]), pick([0, 7])
    rounds = [
        [(name, (T_S + i) * 1000 + late_ms * j, pair[j]) for j, name in enumerate(names)]
        for i, pair in enumerate(zip(NORTH, SOUTH, strict=True))
    ]
    single = [row for rows in rounds for row in rows]
    timed = {"time_field": "t", "time_unit": "ms"}

    def records(rows):
        return [{key: name, "t": t, value: v} for name, t, v in rows]

    def line(name, t, v):
        return f"m {key}={json.dumps(name)},{value}={v} {t * 10**6}"

    return pick(
        [
            ([records(rows) for rows in rounds], timed),
            ([{"values": records(rows)} for rows in rounds], timed | {"records_field": "values"}),
            ([records(single)], timed),
            (records(single), timed),
            ([{key: n, value: v} for n, _, v in single], {}),
            (
                [{key: n, "rows": [{"t": t, value: v}]} for n, t, v in single],
                timed | {"records_field": "rows"},
            ),
            (
                [
                    {"t": rows[0][1], "d": [{key: n, value: v} for n, _, v in rows[:: (-1) ** i]]}
                    for i, rows in enumerate(rounds)
                ],
                timed,
            ),
            (
                [{"ts": t, "values": {key: n, value: v}} for n, t, v in single],
                {"format": "thingsboard"},
            ),
            ([line(*row) for row in single], {"format": "influx"}),
            (["\n".join(line(*row) for row in rows) for rows in rounds], {"format": "influx"}),
        ]
    )


def signals(found):
    return sorted(values for values in found.values() if abs(values[0]) > 100)


@pytest.mark.parametrize("seed", range(250))
def test_each_form_is_split_or_set_aside_with_advice_that_splits_it(seed):
    payloads, keys = written(seed)
    found, problems = read(payloads, **keys)
    assert all(set(one) <= set(NORTH) or set(one) <= set(SOUTH) for one in signals(found))
    if problems:
        advice = dict(re.findall(r'(\w+_field) = "([^"]+)"', problems[-1]))
        found, problems = read(payloads, **keys | advice)
    assert (signals(found), problems) == ([NORTH, SOUTH], [])


@pytest.mark.parametrize("seed", range(60))
def test_the_source_that_listen_suggests_splits_each_form(seed):
    payloads, _ = written(seed)
    survey = Survey()
    for message in messages(payloads):
        survey.hear(message)
    [keys] = tomllib.loads(site_toml(survey.topics.values()))["sources"].values()
    found, problems = read(payloads, **keys)
    assert (signals(found), problems) == ([NORTH, SOUTH], [])


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "beside",
    [
        lambda i: {"id": "north", "device": "esp"},
        lambda i: {"id": 17 + i},
        lambda i: {"id": str(uuid.uuid5(uuid.NAMESPACE_DNS, str(i)))},
        lambda i: {"status": ["ok", "warm"][i % 2], "signal": -70 - i, "gauge": 0.5 + i},
    ],
)
def test_one_sensor_keeps_its_channel_whatever_stands_beside_it(beside, batched):
    records = [{"t": T_S + i, "v": v} | beside(i) for i, v in enumerate(NORTH * 2)]
    found, problems = read([records] if batched else records, time_field="t")
    assert (found["v"], problems) == (NORTH * 2, [])


def test_an_id_that_numbers_overlapping_windows_is_no_sensor():
    windows = [{"id": i, "rows": [{"t": T_S + j, "v": j} for j in (i, i + 1)]} for i in range(12)]
    found, problems = read(windows, time_field="t", records_field="rows")
    assert (set(found["v"]), problems) == (set(range(13)), [])


def test_a_name_in_two_fields_is_asked_for_whole():
    records = [{"device": d, "id": "sg", "v": v} for d, v in (("a", 1), ("b", 2))]
    assert '"id,device"' in read(records, channel_field="id")[1][0]
    assert read(records, channel_field="id,device") == ({"sg/a": [1], "sg/b": [2]}, [])
    assert read(records, channel_field="") == ({"v": [1, 2]}, [])


def table(serial, at_s, value):
    head = {
        "environment": {"station_name": "CR6", "table_name": "Fast", "serial_no": serial},
        "fields": [{"name": "SG"}],
    }
    return {"head": head, "data": [{"time": T_S + at_s, "vals": [value]}]}


def test_a_second_campbell_logger_is_named_by_its_serial_number():
    tables = [table(serial, i, serial + i) for i in range(2) for serial in (100, 200)]
    assert read(tables, format="csijson") == ({"SG": [100, 101], "200/SG": [200, 201]}, [])
    found, problems = read(tables, format="csijson", channels={"SG": "a"})
    assert (found, "'200/SG'" in problems[0]) == ({"SG": [100, 101]}, True)
    both = read(tables, format="csijson", channels={"100/SG": "a", "200/SG": "b"})
    assert both == ({"100/SG": [100, 101], "200/SG": [200, 201]}, [])


def test_a_replaced_campbell_logger_keeps_the_channel():
    tables = [table(100, 0, 1), table(100, 10, 2), table(200, 3600, 3), table(200, 3610, 4)]
    assert read(tables, format="csijson") == ({"SG": [1, 2, 3, 4]}, [])


@pytest.mark.parametrize(
    ("name", "write"),
    [("senml", lambda v: [{"n": "m/v", "v": v}]), ("influx", lambda v: f"m v={v}")],
)
def test_a_channel_from_a_second_topic_is_set_aside(name, write):
    found, problems = read(map(write, [1, 9, 2, 9]), ("a/1", "a/2"), topic="a/+", format=name)
    assert (found, "its own source" in problems[0]) == ({"m/v": [1, 2]}, True)


def test_a_listed_thingsboard_channel_keeps_the_name_with_values_in_it():
    gateway = [{"dev": [{"values": {"sg": 4}}]}]
    listed = {"dev/values.sg": "g"}
    assert read(gateway, format="thingsboard", channels=listed)[0] == {"dev/values.sg": [4]}


def test_a_huge_time_is_a_payload_error():
    with pytest.raises(PayloadError, match="outside the years"):
        SeriesCollector(Options()).add("sg", 2**70, 1.0)
