import socket
from datetime import UTC, datetime

import httpx
from standardwebhooks.webhooks import Webhook

from strainwatch.config.webhook import new_secret
from strainwatch.demo.receiver import Receiver
from strainwatch.demo.stage import free_or_any


def test_a_preferred_port_is_used_only_while_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert free_or_any(port) == 0
    assert free_or_any(port) == port


def test_the_receiver_keeps_only_alerts_signed_with_its_secret():
    body, now = '{"type": "alert.raised", "data": {"gauge": "girder"}}', datetime.now(UTC)
    with Receiver() as receiver:
        for name, secret, status in (("bad", new_secret(), 401), ("good", receiver.secret, 204)):
            headers = {
                "webhook-id": name,
                "webhook-timestamp": str(int(now.timestamp())),
                "webhook-signature": Webhook(secret).sign(name, now, body),
            }
            answer = httpx.post(receiver.url, content=body, headers=headers, trust_env=False)
            assert answer.status_code == status
    assert receiver.alerts == {"good": {"gauge": "girder"}}
