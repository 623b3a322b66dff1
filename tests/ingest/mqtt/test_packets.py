"""The quick reader of PUBLISH packets, against packets that paho wrote."""

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from strainwatch_ingest.mqtt.packets import plain_publishes


def written(payload, *, v5, mid=513, **more):
    version = MQTTProtocolVersion.MQTTv5 if v5 else MQTTProtocolVersion.MQTTv311
    client, packets = Client(CallbackAPIVersion.VERSION2, protocol=version), []
    client._packet_queue = lambda _command, packet, *_: packets.append(bytes(packet))
    client._sock = object()
    client._send_publish(mid, b"a/b", payload, **{"qos": 1, **more})
    client._sock = None
    return packets[0]


@pytest.mark.parametrize("v5", [False, True])
@pytest.mark.parametrize("size", [0, 119, 120, 121, 16_376, 16_377, 2_100_000])
def test_packets_of_each_length_are_read_with_their_flags(v5, size):
    first = written(b"x" * size, v5=v5, retain=True)
    second = written(b"y", v5=v5, mid=65535, dup=True)
    assert list(plain_publishes(b"--" + first + second, 2, v5=v5)) == [
        (2 + len(first), (b"a/b", b"x" * size, True, 513, False)),
        (2 + len(first + second), (b"a/b", b"y", False, 65535, True)),
    ]


@pytest.mark.parametrize("v5", [False, True])
def test_a_packet_that_is_cut_short_is_left(v5):
    packet = written(b"x" * 200, v5=v5)
    assert not any(list(plain_publishes(packet[:n], 0, v5=v5)) for n in range(len(packet)))


def test_reading_stops_at_whatever_is_not_plain():
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = "application/json"
    plain = written(b"x", v5=True)
    for other in (
        written(b"x", v5=True, qos=0),
        written(b"x", v5=True, qos=2),
        written(b"x", v5=True, properties=properties),
        b"\xd0\x00",
        b"\x32\x04\x00\x09ab",
        b"\x32\xff\xff\xff\xff\x01",
    ):
        assert len(list(plain_publishes(plain + other + plain, 0, v5=True))) == 1
