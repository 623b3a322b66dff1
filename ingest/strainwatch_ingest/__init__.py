"""Turn bytes into timed samples: the MQTT client, the payload decoders and the file readers."""
