"""The embedded MQTT broker, which is a nats-server process."""
