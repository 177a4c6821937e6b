"""The relay."""

from .host import serve
from .relay import Relay, Win

__all__ = ["Relay", "Win", "serve"]
