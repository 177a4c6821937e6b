"""The sink."""

from .selection import Selection
from .service import Sink

__all__ = ["Selection", "Sink"]
