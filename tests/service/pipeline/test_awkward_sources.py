"""Payloads that are easily misread, through one real broker into one running service."""

import json
import struct
from pathlib import Path

import pytest

from strainwatch.config.site import SiteFile
from strainwatch.errors import UserError
from strainwatch.server import Options, _refuse_unfit_topics
from tests.support.edge_node import T_MS, declared, payload
from tests.support.servers import Mosquitto
from tests.support.service import Service
from tests.support.waiting import wait_until

CASES = Path(__file__).parents[2] / "input_cases"
EXPECTED = {
    case["file"]: case["right"]
    for case in json.loads((CASES / "expected.json").read_text())["cases"]
}
MPA = 0.21
"""The stress of one microstrain in steel."""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    with Mosquitto() as broker, Service(folder, "--broker", broker.url) as running:
        yield running


def set_up(service, name, gauges, **source):
    for gauge in gauges:
        path = f"/api/v1/structures/{name}/gauges/{gauge}"
        service.http.put(path, json={"curve": "en1993:71"}).raise_for_status()
    answer = service.http.put(f"/api/v1/sources/{name}", json={"structure": name} | source)
    assert answer.raise_for_status().json()["problem"] is None


def counted(service, name, gauge, samples):
    """Return a gauge's samples and largest range, once it has that many samples."""

    def reached():
        found = service.http.get(f"/api/v1/structures/{name}/gauges/{gauge}/damage").json()
        return found["samples"] >= samples and not found["recomputing"] and found

    found = wait_until(reached)
    return found["samples"], round(found["max_range_mpa"], 6)


def letters(service, part):
    found = service.http.get("/api/v1/dead-letters").json()["items"]
    return [letter["reason"] for letter in found if part in letter["topic"]]


def edge_node(service, name, group, **more):
    set_up(service, name, ["n_sg"], topic=f"spBv1.0/{group}/#", format="sparkplug", **more)
    birth = payload(0, declared("sg", 1), declared("w", 2, "FloatArray"))
    service.publish(f"spBv1.0/{group}/NBIRTH/n", birth)

    def send(seq, value, *others, **metric):
        metric = {"alias": 1, "double_value": value} | metric
        content = payload(seq, metric, *others, timestamp=T_MS + 1000 * seq)
        service.publish(f"spBv1.0/{group}/NDATA/n", content)

    return send


def quality(code):
    return {"keys": ["Quality"], "values": [{"type": 3, "int_value": code}]}


def test_readings_of_bad_or_stale_quality_are_missing(service):
    send = edge_node(service, "quality", "quality", fs=2)
    service.http.put("/api/v1/structures/quality/gauges/n_w", json={"curve": "en1993:71"})
    for seq, (value, code) in enumerate([(495, 192), (0, 0), (505, 192), (0, 500), (495, 192)], 1):
        window = {"alias": 2, "bytes_value": struct.pack("<2f", value, value)}
        send(seq, value, window | {"properties": quality(code)}, properties=quality(code))
    assert counted(service, "quality", "n_sg", 3) == (3, 2.1)
    assert counted(service, "quality", "n_w", 6) == (6, 2.1)


def test_messages_out_of_order_all_count(service):
    send = edge_node(service, "order", "order", reorder_timeout_s=60)
    for seq in (1, 2, 4, 3, 5, 6, 9, 8, 7, 10):
        send(seq, 100 * (seq % 2))
    assert counted(service, "order", "n_sg", 10) == (10, 100 * MPA)
    assert letters(service, "/order/") == []


def test_the_wait_for_a_lost_message_ends_though_the_node_sends_no_more(service):
    send = edge_node(service, "lost", "lost", reorder_timeout_s=0.1)
    send(2, 100)
    assert "seq jumped from 0 to 2" in wait_until(lambda: letters(service, "/lost/"))[0]


def test_a_filter_with_spaces_is_read_from_another_broker(service):
    send = edge_node(service, "spaces", "Sparkplug B Devices")
    send(1, 0)
    send(2, 100)
    assert counted(service, "spaces", "n_sg", 2) == (2, 100 * MPA)


def test_a_declared_filter_with_spaces_is_refused_for_the_embedded_broker(tmp_path):
    source = {"topic": "spBv1.0/a b/#", "format": "sparkplug", "structure": "s"}
    site = SiteFile.model_validate({"sources": {"edge": source}})
    with pytest.raises(UserError, match="embedded broker, which allows no spaces"):
        _refuse_unfit_topics(Options(data_dir=tmp_path, site=site))


def test_two_campbell_loggers_with_one_station_name_feed_two_gauges(service):
    set_up(service, "cs", ["SG", "200_SG"], topic="cs/#", format="csijson")
    for i in range(4):
        for serial in (100, 200):
            environment = {"station_name": "pier", "table_name": "Fast", "serial_no": str(serial)}
            head = {"environment": environment, "fields": [{"name": "SG"}]}
            row = {"time": f"2026-03-01T10:00:0{i}.{serial}", "vals": [5 * serial + 20 * (i % 2)]}
            service.publish(f"cs/{serial}", {"head": head, "data": [row]})
    assert [counted(service, "cs", gauge, 4) for gauge in ("SG", "200_SG")] == [(4, 4.2)] * 2


def test_a_second_thingsboard_device_is_set_aside_until_channel_field_tells_them_apart(service):
    source = {"topic": "v1/devices/me/telemetry", "format": "thingsboard"}

    def send(first):
        for i in range(first, first + 4):
            values = {"deviceName": "ab"[i % 2], "sg": 500 * (i % 2) + 20 * (i // 2 % 2)}
            service.publish(source["topic"], {"ts": T_MS + 500 * i, "values": values})

    set_up(service, "two", ["sg", "a_sg", "b_sg"], **source)
    send(0)
    wait_until(lambda: len(letters(service, "telemetry")) == 2)
    assert 'channel_field = "deviceName"' in letters(service, "telemetry")[0]
    assert counted(service, "two", "sg", 2) == (2, 4.2)
    set_up(service, "two", [], **source, channel_field="deviceName")
    send(4)
    assert [counted(service, "two", gauge, 2) for gauge in ("a_sg", "b_sg")] == [(2, 4.2)] * 2


@pytest.mark.parametrize(
    ("name", "file", "source"),
    [
        (
            "kep",
            "mqtt_id_value.jsonl",
            {"format": "json", "records_field": "values", "time_field": "t", "time_unit": "ms"},
        ),
        ("tb", "mqtt_thingsboard_no_ts.jsonl", {"format": "thingsboard"}),
    ],
)
def test_the_invented_payloads_give_their_right_readings(service, name, file, source):
    right = EXPECTED[file]
    gauges = [channel.replace("/", "_") for channel in right["channels"]]
    set_up(service, name, gauges, topic=name, **source)
    for line in (CASES / file).read_bytes().splitlines():
        service.publish(name, line)
    for gauge in gauges:
        found = counted(service, name, gauge, right["samples"])
        assert found == (right["samples"], right["max_range_mpa"])


def test_a_gauge_that_is_named_with_thingsboards_values_key_is_still_fed(service):
    set_up(service, "former", ["values.sg"], topic="former", format="thingsboard")
    for value in (0, 100):
        service.publish("former", {"values": {"sg": value}})
    assert counted(service, "former", "values.sg", 2) == (2, 100 * MPA)
