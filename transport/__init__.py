"""The one MQTT link: addresses, TLS, reconnection and injected faults."""
