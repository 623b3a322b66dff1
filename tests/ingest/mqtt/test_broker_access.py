import logging

import pytest
import trustme

from strainwatch_ingest.mqtt import BrokerAddress, BrokerError, Publisher
from tests.support.listening import Listener, publish
from tests.support.servers import Mosquitto
from tests.support.waiting import until

PASSWORD = "s3cret"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    authority = trustme.CA()
    ca_file = tmp_path_factory.mktemp("tls") / "ca.pem"
    authority.cert_pem.write_to_path(ca_file)
    certificate = authority.issue_cert("127.0.0.1")
    with Mosquitto(users={"site": PASSWORD}, certificate=certificate) as broker:
        yield {"url": broker.url, "username": "site", "password": PASSWORD, "ca_file": ca_file}


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://broker", BrokerAddress("broker", 1883)),
        ("mqtts://broker/", BrokerAddress("broker", 8883, tls=True)),
        ("mqtt://a%40b:c%2Fd@[::1]:99", BrokerAddress("::1", 99, username="a@b", password="c/d")),
    ],
)
def test_a_url_gives_host_port_and_login(url, expected):
    assert BrokerAddress.parse(url) == expected


def test_an_address_never_shows_its_password():
    address = BrokerAddress.parse(f"mqtt://site:{PASSWORD}@[::1]")
    assert str(address) == "mqtt://[::1]:1883"
    assert PASSWORD not in repr(address)


@pytest.mark.parametrize(
    ("url", "options", "text"),
    [
        (f"site:{PASSWORD}@broker", {}, "must start with mqtt://"),
        ("mqtt://", {}, "no host"),
        ("mqtt://[::1", {}, "malformed"),
        ("mqtt://a..b", {}, "malformed"),
        (f"mqtt://site:{PASSWORD}", {}, "port must be a number"),
        (f"mqtt://site:{PASSWORD}/x@broker", {}, "percent-encode"),
        ("mqtt://broker", {"password": PASSWORD}, "needs a user name"),
        ("mqtt://broker", {"ca_file": "ca.pem"}, "mqtts://"),
        ("mqtts://broker", {"ca_file": "absent.pem"}, "absent.pem cannot be read"),
    ],
)
def test_a_bad_address_is_explained_without_its_password(url, options, text):
    with pytest.raises(ValueError, match=text) as error:
        BrokerAddress.parse(url, **options)
    assert PASSWORD not in str(error.value)


@pytest.mark.anyio
async def test_messages_pass_over_tls_with_a_password(secured):
    address = BrokerAddress.parse(**secured)
    payloads = [bytes([i]) * (i * 1000) for i in range(60)]
    async with Listener(address) as listener:
        await publish(address, payloads)
        await listener.receive(payloads)
    assert listener.payloads == payloads


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("mistake", "text"),
    [
        (lambda _: {"password": PASSWORD + "x"}, "check the user name and password"),
        (lambda _: {"ca_file": None}, "is not trusted"),
        (lambda url: {"url": url.replace("mqtts", "mqtt"), "ca_file": None}, "needs mqtts://"),
    ],
    ids=["wrong password", "unknown authority", "no TLS"],
)
async def test_both_clients_name_what_keeps_them_out(secured, mistake, text, caplog):
    caplog.set_level(logging.DEBUG)
    address = BrokerAddress.parse(**secured | mistake(secured["url"]))
    with pytest.raises(BrokerError, match=text):
        await publish(address, [b"1"])
    async with Listener(address, wait=False) as listener:
        await until(lambda: text in listener.subscriber.problem)
    assert text in caplog.text
    assert PASSWORD not in caplog.text


def test_publishing_to_a_stopped_broker_is_an_error(mosquitto):
    mosquitto.stop()
    with pytest.raises(BrokerError, match="cannot connect"), Publisher(mosquitto.address):
        pass


def test_a_message_that_is_never_acknowledged_is_an_error(mosquitto):
    with (
        pytest.raises(BrokerError, match="not acknowledged 1 message"),
        Publisher(mosquitto.address, timeout_s=1) as publisher,
    ):
        mosquitto.kill()
        publisher.publish("strainwatch/a", b"1")


def test_a_message_over_the_brokers_limit_is_an_error():
    with (
        Mosquitto(settings=["max_packet_size 1000"]) as broker,
        Publisher(broker.address) as publisher,
        pytest.raises(BrokerError, match="over the limit"),
    ):
        publisher.publish("strainwatch/a", bytes(1000))
