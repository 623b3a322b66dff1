import json
import os
import queue
from datetime import datetime
from importlib import import_module
from types import SimpleNamespace

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from tests.support.servers import Mosquitto

RELATIVE = "Time,SG 1 (µε),SG2\n0,1.5,4\n0.5,,5\n1,3.5,6\n1.5,2,7\n"


@pytest.fixture
def replay(tmp_path, mosquitto):
    def replay(content, *arguments, broker=mosquitto.url, env=None):
        path = tmp_path / "record.csv"
        path.write_text(content, encoding="utf-8")
        os.utime(path, (1_700_000_000, 1_700_000_000))
        command = ["replay", str(path), "--structure", "bridge", "--broker", broker, *arguments]
        return CliRunner().invoke(app, command, env=env, catch_exceptions=False)

    return replay


@pytest.fixture
def received(mosquitto):
    """Returns the documents published since the last call, as a plain MQTT client sees them."""
    messages = queue.Queue()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: messages.put("subscribed")
    client.on_message = lambda _client, _data, message: messages.put(message.payload)
    client.connect("127.0.0.1", mosquitto.port)
    client.subscribe("strainwatch/bridge", qos=1)
    client.loop_start()
    messages.get(timeout=30)

    def received():
        client.publish("strainwatch/bridge", b"end", qos=1)
        return [json.loads(payload) for payload in iter(lambda: messages.get(timeout=30), b"end")]

    yield received
    client.disconnect()
    client.loop_stop()


def values(documents, gauge):
    return [value for document in documents for value in document["channels"][gauge]]


def seconds(documents):
    found = []
    for document in documents:
        count = len(next(iter(document["channels"].values())))
        found += document.get("times") or [
            datetime.fromisoformat(document["t0"]).timestamp() + i / document["fs"]
            for i in range(count)
        ]
    return found


def test_a_record_without_dates_ends_at_the_files_modification_time(replay, received):
    result = replay(RELATIVE)
    first = received()
    assert values(first, "SG_1") == [1.5, None, 3.5, 2]
    assert values(first, "SG2") == [4, 5, 6, 7]
    assert seconds(first) == [1_700_000_000 - ago for ago in (1.5, 1, 0.5, 0)]
    assert "modification time, 2023-11-14T22:13:20Z" in result.stderr
    replay(RELATIVE)
    assert received() == first


def test_dates_and_gaps_are_kept_and_gauges_can_be_renamed(replay, received):
    rows = "".join(f"2023-11-14 23:13:{second},{second},0\n" for second in (20, 21, 30, 31))
    replay("Time,A,B\n" + rows, "--column", "A", "--gauge", "web", "--timezone", "+01:00")
    documents = received()
    assert values(documents, "web") == [20, 21, 30, 31]
    assert seconds(documents) == [1_700_000_000 + second for second in (0, 1, 10, 11)]


def test_a_long_record_arrives_whole_in_several_messages(replay, received):
    readings = [i % 97 for i in range(50_000)]
    replay("SG1\n" + "\n".join(map(str, readings)), "--fs", "4", "--start", "2023-11-14T22:13:20")
    documents = received()
    assert len(documents) > 1
    assert values(documents, "SG1") == readings
    assert seconds(documents) == [1_700_000_000 + i / 4 for i in range(50_000)]


def test_speed_holds_each_message_until_its_last_sample_is_due(replay, monkeypatch):
    waits = []
    clock = SimpleNamespace(monotonic=lambda: sum(waits), sleep=waits.append)
    monkeypatch.setitem(vars(import_module("strainwatch.cli.replay")), "time", clock)
    replay("SG1\n" + "1.5\n" * 201, "--fs", "10", "--speed", "4")
    assert sum(waits) == pytest.approx(20 / 4)
    assert max(waits) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (RELATIVE + "2,oops,1\n", [], "line 6: 'oops'"),
        ("SG1\n1.5\n2.5\n", [], "--fs"),
        (RELATIVE, ["--start", "1999-01-01"], "starts before 20.*--start"),
        (RELATIVE, ["--start", "2999-01-01"], "future"),
        (RELATIVE, ["--gauge", "a"], "one --gauge for each column"),
        (RELATIVE, ["--gauge", "a", "--gauge", "a"], "two columns"),
        (RELATIVE, ["--structure", "a/b"], "--structure 'a/b'"),
        (RELATIVE, ["--speed", "0"], "--speed"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(
    replay, received, content, arguments, message
):
    with pytest.raises(UserError, match=message):
        replay(content, *arguments)
    assert received() == []


def test_the_login_is_passed_to_the_broker(replay):
    with Mosquitto(users={"logger": "secret"}) as broker:
        with pytest.raises(UserError, match="user name and password"):
            replay(RELATIVE, broker=broker.url)
        password = {"STRAINWATCH_BROKER_PASSWORD": "secret"}
        result = replay(RELATIVE, "--broker-user", "logger", broker=broker.url, env=password)
    assert "Published 4 samples" in result.stdout
