import queue
import struct

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.edge_node import T_MS, asks_for_rebirth, declared, payload
from tests.support.service import Service
from tests.support.waiting import wait_until

SITE = """
[structures.pier.gauges.sg]
curve = "en1993:71"

[sources.edge]
topic = "spBv1.0/harbour/#"
format = "sparkplug"
structure = "pier"
fs = 100
channels = { "n/daq/SG 1" = "sg" }
"""


def test_an_edge_node_is_counted_through_a_restart_and_a_rebirth(mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    commands = queue.Queue()
    node = Client(CallbackAPIVersion.VERSION2)
    node.on_subscribe = lambda *_: commands.put("subscribed")
    node.on_message = lambda _client, _data, message: commands.put(message.payload)
    node.connect("127.0.0.1", mosquitto.port)
    node.subscribe("spBv1.0/harbour/NCMD/n")
    node.loop_start()

    def births(alias):
        node.publish("spBv1.0/harbour/NBIRTH/n", payload(0))
        metric = declared("SG 1", alias, "Int16Array", unit="µε")
        node.publish("spBv1.0/harbour/DBIRTH/n/daq", payload(1, metric))

    def window(seq, alias, at_ms, *values):
        packed = struct.pack(f"<{len(values)}h", *values)
        metric = {"alias": alias, "timestamp": T_MS + at_ms, "bytes_value": packed}
        node.publish("spBv1.0/harbour/DDATA/n/daq", payload(seq, metric))

    def counted(samples):
        def damage():
            document = service.http.get("/api/v1/structures/pier/gauges/sg/damage").json()
            return document["samples"] >= samples and document

        return wait_until(damage)

    arguments = ("--broker", mosquitto.url, "--config", tmp_path / "site.toml")
    try:
        commands.get(timeout=30)
        with Service(tmp_path, *arguments) as service:
            births(alias=1)
            window(2, 1, 0, -500, 500)
            counted(2)
            service.restart()
            window(3, 1, 20, -500, 500)
            counted(4)

            window(9, 1, 40, 2000, -2000)
            assert asks_for_rebirth(commands.get(timeout=30))
            births(alias=7)
            window(2, 7, 60, -500)
            damage = counted(5)
            assert (damage["samples"], damage["cycles"]) == (5, 2)
            assert round(damage["max_range_mpa"], 6) == 210
            assert "seq jumped from 3 to 9" in service.http.get("/api/v1/dead-letters").text
    finally:
        node.disconnect()
        node.loop_stop()
