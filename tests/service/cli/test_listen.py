import json
import re
import struct

import pytest
from paho.mqtt.publish import single
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.config.site import read_site
from strainwatch.errors import UserError
from strainwatch.listening.suggestion import site_toml
from strainwatch.listening.survey import Survey
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads.formats import FORMATS
from tests.support.edge_node import T_MS, declared, payload
from tests.support.servers import Mosquitto

T_US, ISO = T_MS * 1000, "2026-03-01T10:00:00"
ARRIVAL_US = T_US + 10**6
CSIJSON = {
    "head": {"fields": [{"name": "SG(1)", "units": "microstrain"}, {"name": "B", "units": "V"}]},
    "data": [{"time": ISO, "no": 17, "vals": [41.5, 12]}],
}
GEOJSON = {
    "type": "Feature",
    "properties": {"observationNames": ["SG1"], "observations": {f"{ISO}Z": [41.5]}},
}


def message(topic, content):
    content = content if isinstance(content, bytes) else json.dumps(content).encode()
    return Message(topic, content, False, ARRIVAL_US)


def surveyed(*messages):
    survey = Survey()
    for one in messages:
        survey.hear(one)
    return list(survey.topics.values())


def sources_in(text, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(text, encoding="utf-8")
    return list(read_site(path).sources.values())


@pytest.mark.parametrize(
    ("format_name", "content", "time_us"),
    [
        ("csijson", CSIJSON, T_US),
        ("geojson", GEOJSON, T_US),
        ("senml", [{"bn": "p/", "bt": T_MS // 1000, "n": "sg", "v": 41.5}], T_US),
        ("influx", b"strain,site=p sg=41.5 %d" % (T_US * 1000), T_US),
        ("influx", b"strain sg=41.5 %d" % T_MS, T_US),
        ("thingsboard", {"ts": T_MS, "values": {"sg": 41.5}}, T_US),
        ("thingsboard", {"pier": [{"ts": T_MS, "values": {"sg": 41.5}}]}, T_US),
        ("json", {"meta": {"Time": T_MS}, 'a "b"\\\x7f\n\U000e0001': 41.5}, T_US),
        ("json", {"rows": [{"timestamp": ISO, "sg": 41.5}]}, T_US),
        ("json", {"sg": 41.5}, ARRIVAL_US),
        ("number", b"41.5", ARRIVAL_US),
    ],
)
def test_site_toml_accepts_the_suggestion_and_it_reads_the_message(
    tmp_path, format_name, content, time_us
):
    sent = message("logger/1", content)
    [source] = sources_in(site_toml(surveyed(sent)), tmp_path)
    assert (source.format, source.topic) == (format_name, "logger/1")
    [series] = FORMATS[source.format](sent, source.options, {}).series
    assert list(source.channels) == [series.channel]
    assert (series.samples.values.tolist(), series.samples.start_us) == ([41.5], time_us)


def test_an_edge_node_is_one_source_and_the_rate_of_its_arrays_is_not_guessed(tmp_path):
    window = {"alias": 2, "bytes_value": struct.pack("<2f", 1, 2)}
    text = site_toml(
        surveyed(
            message("spBv1.0/g/NBIRTH/n", payload(0, declared("sg", 1))),
            message("spBv1.0/g/DBIRTH/n/d", payload(1, declared("w", 2, "FloatArray"))),
            message("spBv1.0/g/DDATA/n/d", payload(2, window)),
        )
    )
    [source] = sources_in(text, tmp_path)
    assert (source.topic, source.fs) == ("spBv1.0/g/+/n/#", None)
    assert source.channels == {"n/sg": "n_sg", "n/d/w": "n_d_w"}
    assert "# fs =" in text


def test_two_loggers_with_the_same_names_never_share_a_gauge(tmp_path):
    heard = surveyed(message("a/b", {"sg": 1}), message("a_b", {"sg": 2}))
    first, second = sources_in(site_toml(heard), tmp_path)
    assert first.channels["sg"] != second.channels["sg"]


@pytest.mark.parametrize(
    ("topic", "content", "note"),
    [
        ("esp", {"time": 81234, "data": 41.5}, "arrival time"),
        ("local", {"time": "2026-03-01T12:00:00", "sg": 1}, "+2.0 h"),
        ("burst", {"time": ISO, "sg": [1, 2]}, "not a later sample"),
        ("spBv1.0/g/NDATA/n", payload(5, {"alias": 1, "float_value": 1}), "asks for no rebirth"),
        ("strainwatch/pier/sg", {"values": [1], "scale": 2}, "unknown key"),
    ],
)
def test_what_would_surprise_later_is_noted(topic, content, note):
    [heard] = surveyed(message(topic, content))
    assert note in " ".join(heard.notes.values())


def listen(url, *arguments):
    return CliRunner().invoke(app, ["listen", "--broker", url, *arguments], catch_exceptions=False)


def test_traffic_is_shown_safely_from_a_clean_session(mosquitto, tmp_path):
    for topic, content in {
        "cs/v2/data/1": json.dumps(CSIJSON).encode(),
        "noise": b"\x1b[2J\x07\xff\r" + "\u202e\x9b".encode(),
        "odd": json.dumps({"\x1b]0;x\x07": 1}).encode(),
    }.items():
        single(topic, content, qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    shown = listen(mosquitto.url, "--duration", "1.5").stdout
    assert shown.replace("\n", "").isprintable()
    assert "1, 0.00 a second, 1 retained" in shown
    assert "SG(1) = 41.5 microstrain" in shown
    assert "not recognised\n  payload   \\u001b[2J" in shown
    sources = sources_in(shown[shown.index("# For site.toml") :], tmp_path)
    assert [source.format for source in sources] == ["csijson", "json"]
    assert re.search(r" as swlisten\w+ \(p\d, c1,", mosquitto.log())


def test_what_was_heard_is_printed_when_the_user_interrupts(mosquitto, monkeypatch):
    def hear_then_interrupt(survey, heard, hear=Survey.hear):
        hear(survey, heard)
        raise KeyboardInterrupt

    monkeypatch.setattr(Survey, "hear", hear_then_interrupt)
    for topic in ("other", "wanted"):
        single(topic, b"41.5", qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    result = listen(mosquitto.url, "--topic", "wanted", "--duration", "60", "--json")
    [topic] = json.loads(result.stdout)["topics"]
    assert topic["channels"] == [{"name": "wanted", "unit": None, "samples": 1, "last_value": 41.5}]


def test_a_login_is_used_and_a_wrong_one_is_named():
    with Mosquitto(users={"eng": "right"}) as broker:
        login = ["--duration", "0.1", "--json", "--broker-user", "eng", "--broker-password"]
        result = listen(broker.url, *login, "right")
        assert json.loads(result.stdout)["topics"] == []
        assert "Nothing arrived" in result.stderr
        with pytest.raises(UserError, match="user name and password"):
            listen(broker.url, *login, "wrong")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--topic", "a/#/b"], "not a topic filter"),
        (["--topic", "a+"], "not a topic filter"),
        (["--topic", "$share/g/a"], "take messages"),
        (["--duration", "nan"], "above 0"),
    ],
)
def test_bad_options_are_refused(mosquitto, arguments, cause):
    with pytest.raises(UserError, match=cause):
        listen(mosquitto.url, *arguments)
