"""A window's two ends, for relays that only compare and do no arithmetic.

A key's cell never falls as its (order, draw) rises. So every window is one range of (order, draw),
and its ends can be found by bisection.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from ..edges import order_and_draw
from ..windows import DRAWS, Key, Rules, Window, metric_of, order_of

BEFORE_ALL, PAST_ALL = "0" * 30, "f" * 30
_BEST, _WORST = order_of(math.inf), order_of(-math.inf)


def ends_of(rules: Rules, window: Window) -> tuple[str, str]:
    """A relay is in the window if `first <= position(metric, draw) < second`."""
    low, high = ((*window.prefix, edge, 0, 0) for edge in (window.low, window.high))
    return _first_from(rules, low[:3]), _first_from(rules, high[:3])


def ends_of_span(span: range) -> tuple[str, str]:
    """The same for a window that was chosen in the metric's units."""
    return _spell(*order_and_draw(span.start)), _spell(*order_and_draw(span.stop))


def position(metric: float, draw: int) -> str:
    """A relay's (order, draw), written so that comparing the text compares the numbers."""
    return _spell(order_of(metric), draw)


@lru_cache(maxsize=4096)
def _first_from(rules: Rules, key: Key) -> str:
    """The least position whose key is not before `key`."""

    def reaches(order: int, draw: int) -> bool:
        return (rules.key(metric_of(order), draw)[0], order, draw) >= key

    if reaches(_BEST, 0):
        return BEFORE_ALL
    if not reaches(_WORST, DRAWS - 1):
        return PAST_ALL
    order = _least(_BEST, _WORST, lambda order: reaches(order, DRAWS - 1))
    draw = 0 if reaches(order, 0) else _least(0, DRAWS - 1, lambda draw: reaches(order, draw))
    return _spell(order, draw)


def _least(low: int, high: int, holds: Callable[[int], bool]) -> int:
    """Bisection, for ranges that are too long for the module `bisect`. `holds(high)` is true."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low


def _spell(order: int, draw: int) -> str:
    return f"{order:016x}{draw:014x}"
