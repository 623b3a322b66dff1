"""The service with TLS: its own certificate, and a client certificate for an outside broker."""

import json
import ssl

import pytest
from paho.mqtt.publish import single
from typer.testing import CliRunner

from strainwatch.broker.certificate import Certificate
from strainwatch.broker.embedded import EmbeddedBroker
from strainwatch.cli import app
from strainwatch.errors import UserError
from strainwatch.store.access import Login
from strainwatch.times import now_us
from strainwatch_ingest.mqtt import BrokerAddress, BrokerError, Publisher
from tests.support.certificates import EXPIRED, Authority
from tests.support.listening import Listener, publish
from tests.support.servers import Mosquitto
from tests.support.service import Service
from tests.support.site import PLAIN
from tests.support.waiting import until, wait_until

GAUGES = "/api/v1/structures/bridge/gauges"
SAMPLES = {"t0": "2026-03-01T10:00:00Z", "fs": 1, "values": [0, 50, 0, 80]}


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def record(tmp_path):
    path = tmp_path / "record.csv"
    path.write_text("time,south\n2026-03-01T10:00:00Z,0\n2026-03-01T10:00:01Z,50\n")
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def create_gauge(service, name):
    service.http.put(f"{GAUGES}/{name}", json=PLAIN).raise_for_status()


def samples(service, name):
    return service.http.get(f"{GAUGES}/{name}/damage").json()["samples"]


def test_with_a_certificate_the_service_speaks_only_tls(tmp_path, authority, record):
    # The service reaches itself at 127.0.0.1, which this certificate does not name.
    cert, key = authority.issue("localhost")
    trust = ssl.create_default_context(cafile=authority.file)
    trust.check_hostname = False
    with Service(tmp_path, "--tls-cert", cert, "--tls-key", key, verify=trust) as service:
        create_gauge(service, "north")
        checking = {"ca_certs": str(authority.file)}
        logger = {"hostname": "localhost", "port": service.mqtt_port, "qos": 1, "tls": checking}
        single("strainwatch/bridge/north", json.dumps(SAMPLES), **logger)
        wait_until(lambda: samples(service, "north") == 4)

        create_gauge(service, "south")
        importing = ["import", record, "--structure", "bridge"]
        imported = run(*importing, "--data-dir", service.data_dir)
        assert imported.exit_code == 0, imported.output
        assert samples(service, "south") == 2
        assert f"HTTP on https://127.0.0.1:{service.port} " in service.log()
        assert f"MQTT on mqtts://127.0.0.1:{service.mqtt_port}" in service.log()

        plain = BrokerAddress("127.0.0.1", service.mqtt_port)
        with pytest.raises(BrokerError, match="needs mqtts://"), Publisher(plain):
            pass
        with pytest.raises(UserError, match="use https://"):
            run(*importing, "--url", f"http://127.0.0.1:{service.port}")
        with pytest.raises(UserError, match="SSL_CERT_FILE"):
            run(*importing, "--url", service.url)
        service.http.close()


def test_serve_refuses_options_that_would_not_give_tls(tmp_path, authority):
    cert, key = authority.issue("localhost")
    for options, text in [
        (["--tls-key", key], "needs --tls-cert"),
        (["--tls-cert", cert, "--tls-key", authority.issue("localhost")[1]], "does not match"),
        (["--broker-cert", cert], "the embedded broker takes --tls-cert"),
    ]:
        with pytest.raises(UserError, match=text):
            run("serve", "--data-dir", tmp_path, "--port", 0, "--mqtt-port", 0, *options)


def test_the_commands_connect_to_a_broker_that_requires_a_certificate(tmp_path, authority, record):
    cert, key = authority.issue("site")
    demands = [f"cafile {authority.file}", "require_certificate true"]
    with Mosquitto(certificate=authority.ca.issue_cert("127.0.0.1"), settings=demands) as broker:
        link = ["--broker", broker.url, "--broker-ca", authority.file]
        link += ["--broker-cert", cert, "--broker-key", key]
        with Service(tmp_path, *link) as service:
            create_gauge(service, "south")
            assert run("replay", record, "--structure", "bridge", *link).exit_code == 0
            wait_until(lambda: samples(service, "south") == 2)
        assert "Listening to #" in run("listen", "--duration", "0.01", *link).output


@pytest.mark.anyio
async def test_the_own_link_outlasts_expiry_and_a_renewal_of_the_files(tmp_path, authority):
    cert, key = authority.issue("strain.example.org", **EXPIRED)
    certificate = Certificate.read(cert, key)
    assert certificate.date_problem(0) == "is not valid yet"
    assert certificate.date_problem(now_us()) == "has expired"
    folder = tmp_path / "broker"
    async with EmbeddedBroker(folder, host="127.0.0.1", port=0, certificate=certificate) as broker:
        for new, old in zip(authority.issue("strain.example.org"), (cert, key), strict=True):
            new.replace(old)
        async with Listener(broker.address) as listener:
            broker.admit([Login("north", "unused", ("a",), 0, None)])  # which restarts the broker
            await until(lambda: not listener.subscriber.subscribed)
            await until(lambda: listener.subscriber.subscribed)
            await publish(broker.address, [b"1"])
            await listener.receive([b"1"])
        assert not any(b"PRIVATE KEY" in path.read_bytes() for path in folder.glob("*.pem"))
    assert Certificate.read(cert, key).date_problem(now_us()) is None
