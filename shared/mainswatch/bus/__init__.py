"""Publishing and receiving over MQTT."""
