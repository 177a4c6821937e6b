"""The sink, and the collector with its store."""

from .selection import Selection
from .service import Sink

__all__ = ["Selection", "Sink"]
