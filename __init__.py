"""Splitting-based selection of the best relays. docs/start/python.md explains these four functions.

Each is imported when it is first used, so that a relay pays nothing for them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["load", "run", "simulate", "sweep"]

if TYPE_CHECKING:
    from .research.load import load
    from .research.run import run
    from .research.simulate import simulate
    from .research.sweep import sweep
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".research.{name}", __name__), name)

    def __dir__():
        return sorted({*globals(), *__all__})
