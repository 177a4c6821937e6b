"""The one MQTT link: addresses, TLS, reconnection and injected faults."""

from .broker import Broker

__all__ = ["Broker"]
