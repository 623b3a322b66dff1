"""Client certificates and websockets towards an outside broker."""

import ssl

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from strainwatch_ingest.mqtt import BrokerAddress, BrokerError, Publisher
from strainwatch_ingest.mqtt.connection import Connection
from strainwatch_ingest.mqtt.inbox import Inbox
from strainwatch_ingest.mqtt.tap import tap
from tests.support.certificates import EXPIRED, Authority
from tests.support.listening import Listener, numbered, publish
from tests.support.servers import Mosquitto, WebsocketBroker

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def urls(authority):
    cert, key = authority.issue("127.0.0.1")
    tls = {"cert_file": str(cert), "key_file": str(key), "ca_file": str(authority.file)}
    demands = [f"cafile {authority.file}", "require_certificate true"]
    with (
        Mosquitto() as mqtt,
        Mosquitto(certificate=authority.ca.issue_cert("127.0.0.1"), settings=demands) as mqtts,
        WebsocketBroker() as ws,
        WebsocketBroker(tls | {"verify": True}) as wss,
    ):
        yield {"mqtt": mqtt.url, "mqtts": mqtts.url, "ws": ws.url, "wss": wss.url}


def address_of(url, authority, files=(None, None)):
    if "s://" not in url.removeprefix("ws:"):
        return BrokerAddress.parse(url)
    return BrokerAddress.parse(url, ca_file=authority.file, cert_file=files[0], key_file=files[1])


async def every_client_says(address, text):
    with pytest.raises(BrokerError, match=text), Publisher(address):
        pass
    with pytest.raises(BrokerError, match=text):
        tap(address, ["#"], 0, on_subscribed=print, on_message=print)
    connection = Connection(address, "refused", Inbox(lambda: None), v5=False)
    with pytest.raises(BrokerError, match=text):
        await connection.open(["a"])
    await connection.close()


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_large_messages_and_bursts_of_small_ones_pass(urls, authority, scheme):
    address = address_of(urls[scheme], authority, authority.issue("site"))
    payloads = [bytes([i]) * 300_000 for i in range(3)] + numbered(200)
    async with Listener(address) as listener:
        await publish(address, payloads)
        await listener.receive(payloads)
    assert set(listener.payloads) == set(payloads)
    subscribed = []
    tap(address, ["a"], 0, on_subscribed=lambda: subscribed.append(True), on_message=print)
    assert subscribed == [True]


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
async def test_a_missing_or_refused_client_certificate_is_named(urls, authority, scheme, tmp_path):
    for files, text in [
        ((None, None), "requires a client certificate"),
        (authority.issue("site", **EXPIRED), "refused the client certificate.*expired"),
        (Authority(tmp_path).issue("site"), "refused the client certificate.*unknown ca"),
    ]:
        await every_client_says(address_of(urls[scheme], authority, files), text)


@pytest.mark.parametrize(
    ("server", "url", "text"),
    [
        ("mqtt", "mqtts://{}", "did not answer in TLS.*needs mqtt://"),
        ("ws", "wss://{}", "did not answer in TLS.*needs ws://"),
        ("wss", "ws://{}", "needs wss://"),
        ("mqtt", "ws://{}", "did not accept a websocket"),
    ],
)
async def test_the_wrong_scheme_for_a_port_is_named(urls, authority, server, url, text):
    await every_client_says(address_of(url.format(urls[server].split("//")[1]), authority), text)


async def test_a_brokers_expired_certificate_is_named(authority):
    with Mosquitto(certificate=authority.ca.issue_cert("127.0.0.1", **EXPIRED)) as broker:
        await every_client_says(address_of(broker.url, authority), "has expired.*renew")


@pytest.mark.parametrize("path_length", [None, 1])
async def test_a_ca_without_key_usage_is_named(urls, authority, tmp_path, monkeypatch, path_length):
    key = serialization.load_pem_private_key(authority.ca.private_key_pem.bytes(), None)
    old = x509.load_pem_x509_certificate(authority.file.read_bytes())
    dates = old.not_valid_before_utc, old.not_valid_after_utc
    kept = [old.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)]
    builder = x509.CertificateBuilder(old.issuer, old.subject, key.public_key(), 1, *dates, kept)
    builder = builder.add_extension(x509.BasicConstraints(True, path_length), critical=True)
    ca_file = tmp_path / "ca.pem"
    ca_file.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    default_context = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = default_context(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    await every_client_says(BrokerAddress.parse(urls["mqtts"], ca_file=ca_file), "3.13.*keyUsage")


async def test_a_pinned_certificate_admits_no_other(urls, authority):
    port = BrokerAddress.parse(urls["mqtts"]).port
    other = authority.issue("127.0.0.1")[0].read_text()
    address = BrokerAddress("127.0.0.1", port, tls=True, pinned_certificate=other)
    await every_client_says(address, "not this service's own")


def test_files_that_cannot_be_used_are_named(authority, tmp_path):
    cert, key = authority.issue("site")
    locked = tmp_path / "locked.key"
    locked.write_bytes(
        serialization.load_pem_private_key(key.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"secret"),
        )
    )
    for files, text in [
        ((cert, authority.issue("site")[1]), "does not match"),
        ((cert, authority.issue("site", key_type=trustme.KeyType.RSA)[1]), "does not match"),
        ((cert, locked), "has a passphrase"),
        ((cert, None), "holds no key"),
        ((key, cert), "holds no certificate"),
        ((cert, tmp_path / "absent"), "absent cannot be read"),
        ((None, key), "needs its client certificate"),
    ]:
        with pytest.raises(ValueError, match=text):
            address_of("mqtts://127.0.0.1", authority, files)


def test_a_websocket_url_has_a_default_port_and_path():
    assert str(BrokerAddress.parse("wss://a:b@broker")) == "wss://broker:443/mqtt"
    assert str(BrokerAddress.parse("ws://broker/")) == "ws://broker:80/"
    with pytest.raises(ValueError, match="percent-encode"):
        BrokerAddress.parse("ws://site:12/34@broker")
