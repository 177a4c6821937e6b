"""The relay."""

from .relay import Relay
from .service import serve
from .win import Win

__all__ = ["Relay", "Win", "serve"]
