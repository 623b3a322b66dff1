"""`strainwatch doctor`: faults of the broker and the sources. The service's queue is kept."""

import shutil

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from strainwatch.admin import source_changes
from strainwatch.config.source import SourceSettings
from strainwatch.doctor import broker as broker_checks
from strainwatch_ingest.mqtt import BrokerAddress, Publisher
from tests.support.certificates import Authority
from tests.support.doctor import SOURCE, assert_one, said, toml
from tests.support.servers import Mosquitto, free_port
from tests.support.waiting import wait_until


def test_tls_is_tried_without_a_login(tmp_path):
    (tmp_path / "other").mkdir()
    right, wrong = Authority(tmp_path), Authority(tmp_path / "other")
    settings = [f"cafile {shutil.copy(right.file, tmp_path / 'c.pem')}", "require_certificate true"]
    with Mosquitto(certificate=right.ca.issue_cert("127.0.0.1"), settings=settings) as server:
        for trusted, issuer, expected in (
            (wrong, right, "is not trusted"),
            (right, wrong, "refused the client certificate"),
            (right, right, "takes connections"),
        ):
            cert, key = issuer.issue("site")
            node = BrokerAddress.parse(
                server.url, ca_file=trusted.file, cert_file=cert, key_file=key
            )
            assert_one([each.text for each in broker_checks.examine_port(node)], expected)


def test_nobody_is_told_to_start_the_embedded_broker():
    [found] = broker_checks.examine_embedded(BrokerAddress("127.0.0.1", free_port()))
    assert found.level == "problem" and "starts it again by itself" in found.text


def test_a_broker_that_is_away_and_a_source_that_never_delivered(site, tmp_path):
    assert_one(said(tmp_path, broker=f"mqtt://127.0.0.1:{free_port()}"), "cannot connect")
    site.put("new")
    source = SourceSettings(topic="x", format="number", structure="s", channels={"x": "new"})
    source_changes.put_source(site.live, "logger", source, "test")
    assert_one(said(tmp_path), "logger: The service has noted no message from it")
    site.send(b"5", topic="x")
    assert said(tmp_path) == []


def test_a_missing_program_for_the_embedded_broker(tmp_path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("strainwatch.broker.program._candidates", lambda: [])
    assert_one(said(tmp_path), "needs nats-server", "found none")


def test_messages_that_cannot_be_read_are_heard(mosquitto, tmp_path):
    publisher = Client(CallbackAPIVersion.VERSION2)
    publisher.connect("127.0.0.1", mosquitto.port)
    publisher.loop_start()
    for topic, payload in (("good", "1"), ("bad", "one"), ("strainwatch/s/g", "{}")):
        publisher.publish(topic, payload, qos=1, retain=True).wait_for_publish(30)
    publisher.disconnect()
    sources = SOURCE.format("good", "good") + SOURCE.format("bad", "bad").replace("number", "json")
    own, source = said(tmp_path, broker=mosquitto.url, config=toml(tmp_path, sources), listen_s=0.5)
    assert "A message on 'strainwatch/s/g'" in own and "bad: A message on 'bad'" in source


@pytest.mark.parametrize("by_login", ["true", "false"])
def test_the_services_queue_survives_even_where_the_login_names_the_session(tmp_path, by_login):
    def session():
        client, got = Client(CallbackAPIVersion.VERSION2, "service", clean_session=False), []
        client.username_pw_set("site", "right")
        client.on_message = lambda _client, _data, message: got.append(message.payload)
        client.on_subscribe = lambda *_: got.append("subscribed")
        client.connect("127.0.0.1", broker.port)
        client.subscribe("strainwatch/#", 1)
        wait_until(lambda: client.loop(0.1) or "subscribed" in got)
        client.disconnect()
        return got

    users, setting = {"site": "right", "logger": "x"}, f"use_username_as_clientid {by_login}"
    with Mosquitto(users=users, settings=[setting]) as broker:
        session()
        logger = type(broker.address).parse(broker.url, username="logger", password="x")
        with Publisher(logger) as publisher:
            publisher.publish("strainwatch/s/g", b"queued")
        login = {"broker": broker.url, "broker_user": "site"}
        assert said(tmp_path, **login, broker_password="right") == []
        assert_one(said(tmp_path, **login, broker_password="wrong"), "user name and password")
        assert session() == [b"queued", "subscribed"]
