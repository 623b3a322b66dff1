"""Publishing as a sound logger does: a message is kept until the broker has acknowledged it."""

import time
from contextlib import contextmanager, suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from strainwatch_ingest.mqtt import BrokerAddress
from tests.support.waiting import comes_true


class Loggers:
    """Publishes the messages in `waiting`, over connections that may be cut at any time."""

    def __init__(self, broker_url):
        self._address = BrokerAddress.parse(broker_url)
        self.waiting = []
        self._sent = {}

    @contextmanager
    def connected(self):
        """Connect for the length of the block. Unacknowledged messages wait for the next one."""
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._acknowledged = set()
        client.on_publish = lambda _client, _data, mid, *_: self._acknowledged.add(mid)
        client.max_inflight_messages_set(100)
        client.connect(self._address.host, self._address.port)
        client.loop_start()
        try:
            yield
        finally:
            client.disconnect()
            client.loop_stop()
            self.waiting[:0] = [m for mid, m in self._sent.items() if mid not in self._acknowledged]
            self._sent = {}

    def send(self, count, over_s=0.0):
        messages, self.waiting = self.waiting[:count], self.waiting[count:]
        for message in messages:
            self._sent[self._client.publish(*message, qos=1).mid] = message
            time.sleep(over_s / len(messages))

    def all_acknowledged(self):
        return self._sent.keys() <= self._acknowledged

    def deliver(self):
        """Try to hand all waiting messages to the broker, and return whether it has them."""
        if self.waiting:
            with suppress(OSError), self.connected():
                self.send(len(self.waiting))
                comes_true(self.all_acknowledged, 3)
        return not self.waiting
