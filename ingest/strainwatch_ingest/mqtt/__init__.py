"""Subscribe and publish over MQTT at QoS 1. A message is acknowledged only once it is handled."""

from strainwatch_ingest.mqtt.address import BrokerAddress
from strainwatch_ingest.mqtt.errors import BrokerError
from strainwatch_ingest.mqtt.inbox import Message
from strainwatch_ingest.mqtt.publisher import Publisher
from strainwatch_ingest.mqtt.subscriber import Subscriber

__all__ = ["BrokerAddress", "BrokerError", "Message", "Publisher", "Subscriber"]
