"""The relay."""

from .relay import Relay, Win
from .service import serve

__all__ = ["Relay", "Win", "serve"]
