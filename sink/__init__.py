"""The sink."""

from .api import Sink
from .selection import Selection

__all__ = ["Selection", "Sink"]
