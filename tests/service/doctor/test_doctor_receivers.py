"""`strainwatch doctor`: faults of webhooks and the heartbeat's monitor, which get no request."""

import socket
import ssl
import threading
from contextlib import suppress

import pytest

from strainwatch.config.webhook import WebhookSettings
from strainwatch.store import outbox
from tests.support.certificates import Authority
from tests.support.doctor import assert_one, said, toml
from tests.support.receiver import Receiver


def add_webhook(site, url):
    with site.database.write() as connection:
        settings = WebhookSettings(url=url).model_dump_json()
        return outbox.add_webhook(connection, settings, "secret", 0, declared=False).id


def test_the_heartbeats_monitor_is_tried_but_gets_no_beat(tmp_path):
    with Receiver() as monitor:
        assert (said(tmp_path, heartbeat=monitor.url), monitor.requests) == ([], [])
    assert_one(said(tmp_path, heartbeat=monitor.url), "heartbeat: Its monitor cannot be reached")


def test_a_receiver_is_sent_nothing_and_its_stored_error_is_shown(site, tmp_path):
    with Receiver() as receiver:
        webhook_id = add_webhook(site, receiver.url + "?token=hidden")
        assert said(tmp_path) == []
        assert_one(said(tmp_path, notify=True), "--notify needs the service")
        with site.database.write() as connection:
            delivery = outbox.enqueue(connection, webhook_id, "{}", 0)
            outbox.record_attempt(connection, delivery.id, 0, "HTTP 401", None)
        assert_one(said(tmp_path), "last delivery failed: HTTP 401")
        assert receiver.requests == []
    assert_one(texts := said(tmp_path), "cannot be reached", "refused")
    assert "hidden" not in texts[0]


def test_an_address_that_the_guard_refuses_gets_no_connection(site, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "strainwatch.delivery.calls.refusal", lambda address: f"{address} is barred"
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        add_webhook(site, f"http://127.0.0.1:{listener.getsockname()[1]}/")
        assert_one(said(tmp_path), "127.0.0.1 is barred")
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_declared_receiver_with_a_certificate_that_is_not_trusted(tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*Authority(tmp_path).issue("127.0.0.1"))

    def answer():
        with suppress(OSError):
            context.wrap_socket(listener.accept()[0], server_side=True).close()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        hook = (
            f'[[webhooks]]\nformat = "slack"\nurl = "https://127.0.0.1:{listener.getsockname()[1]}"'
        )
        assert_one(said(tmp_path, config=toml(tmp_path, hook)), "CERTIFICATE_VERIFY_FAILED")
