"""The splitting rules: which relays burst in each slot, given the round's outcomes so far.

Each relay turns its metric into a key, and the relay with the least key is the best. A window is a
range of keys, and the relays whose keys lie in a slot's window send a burst. A key is three whole
numbers, called its levels, which are compared in this order:

0. The cell. The paper's y = n * F_c(metric) is the number of relays that are expected to have a
   higher metric, and the cell is y in units of 2**-32.
1. The order. It is made of the metric's bits, and separates different metrics that share a cell.
2. The draw. It is random, and separates equal metrics.

Windows are ranges of cells, as in the paper. Only when a collision is confined to a single cell do
they go down to the next level.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .errors import BadInput
from .laws import Law
from .limits import MAX_LOAD, MAX_RELAYS, MIN_LOAD

IDLE, SUCCESS, COLLISION = "0", "1", "e"
# An idle slot that makes the sink doubt the collision before it, which may have been radio noise.
# The rest of the collided interval is then tried whole, without a split. See Scheme.patience.
RECHECK = "r"

CELLS = 1 << 32
ORDERS = (1 << 64) - 1
DRAWS = 1 << 53

Key = tuple[int, int, int]
_DOUBLE, _BITS = struct.Struct(">d"), struct.Struct(">Q")
_SIGN = 1 << 63


class Window(NamedTuple):
    """The keys that start with `prefix` and whose next level is in [low, high).

    `end` is where the collided interval ends. It is past `high` in a left half (the paper's
    sigma = L) and equal to it otherwise.
    """

    prefix: tuple[int, ...]
    low: int
    high: int
    end: int

    def holds(self, key: Key) -> bool:
        level = len(self.prefix)
        return self.low <= key[level] < self.high and key[:level] == self.prefix


@dataclass(frozen=True)
class Rules:
    """The assumed law, n and load. With a round's outcomes, they determine all its windows."""

    law: Law
    nodes: int
    load: float

    def __post_init__(self) -> None:
        if not 1 <= self.nodes <= MAX_RELAYS:
            raise BadInput(f"n must be from 1 to {MAX_RELAYS:,}, not {self.nodes}")
        if not MIN_LOAD <= self.load <= MAX_LOAD:
            raise BadInput(f"the load must be from {MIN_LOAD} to {MAX_LOAD:g}, not {self.load}")

    def key(self, metric: float, draw: int) -> Key:
        """A relay's key, given its metric and a random `draw` below DRAWS."""
        tail, at_least = self.law.bin(metric)
        # The paper's Proportional Expansion: if the law expects relays to share this metric, the
        # draw spreads them evenly over the range of y that the metric takes up.
        if at_least > tail:
            tail = min(tail + (at_least - tail) * (draw / DRAWS), at_least)
        cell = min(int(tail * self.nodes * CELLS), self.nodes * CELLS - 1)
        return cell, order_of(metric), draw

    def first(self) -> Window:
        return self._fresh(0)

    def after(self, window: Window, outcome: str) -> Window | None:
        """The next window (Section III-A), or None once every key has been searched."""
        prefix, low, high, end = window
        if outcome == COLLISION:  # Rule 1: try the left half.
            return _split(prefix, low, high)
        if high < end:
            if outcome == IDLE:  # Rule 3: the right half would collide, so split it at once.
                return _split(prefix, high, end)
            return Window(prefix, high, end, end)  # Rule 2: try the whole right half.
        # Rule 4: move on to the keys that have not been searched. Inside a cell, the load cannot
        # set a window's width, so all that is left of the level is one window.
        while prefix:
            end = _LEVEL_ENDS[len(prefix)]
            if high < end:
                return Window(prefix, high, end, end)
            prefix, high = prefix[:-1], prefix[-1] + 1
        return self._fresh(high) if high < self.nodes * CELLS else None

    def window(self, outcomes: str) -> Window | None:
        """The window that is open after all of `outcomes`."""
        return self.advance(self.first(), outcomes)

    def windows(self, outcomes: Iterable[str]) -> Iterator[Window]:
        """The window in which each outcome was heard, for as long as a window was left."""
        window: Window | None = self.first()
        for outcome in outcomes:
            if window:
                yield window
                window = self.after(window, outcome)

    def advance(self, window: Window | None, outcomes: str) -> Window | None:
        for outcome in outcomes:
            if window is None:
                break
            window = self.after(window, outcome)
        return window

    def thresholds(self, window: Window) -> tuple[float, float]:
        """The window in the metric's own units: the paper's H_L and H_H."""
        if not window.prefix:
            total = self.nodes * CELLS
            lower = self.law.value_at(window.high / total) if window.high < total else -math.inf
            return lower, self.law.value_at(window.low / total) if window.low else math.inf
        if len(window.prefix) == 1:
            cell = window.prefix[0]
            floor, ceiling = self.thresholds(Window((), cell, cell + 1, cell + 1))
            lower, upper = metric_of(window.high), metric_of(window.low)
            return min(max(lower, floor), ceiling), min(max(upper, floor), ceiling)
        return metric_of(window.prefix[1]), metric_of(window.prefix[1])

    def _fresh(self, low: int) -> Window:
        high = min(low + int(self.load * CELLS + 0.5), self.nodes * CELLS)  # Clipped at n
        return Window((), low, high, high)


_LEVEL_ENDS = {1: ORDERS, 2: DRAWS}


def _split(prefix: tuple[int, ...], low: int, high: int) -> Window:
    if high - low == 1:
        if len(prefix) == 2:
            return Window(prefix, low, high, high)
        prefix, low, high = (*prefix, low), 0, _LEVEL_ENDS[len(prefix) + 1]
    return Window(prefix, low, low + (high - low) // 2, high)


def order_of(metric: float) -> int:
    """A 64-bit number that falls as the metric rises. The two zeros are equal."""
    bits: int = _BITS.unpack(_DOUBLE.pack(metric + 0.0))[0]
    return bits if bits & _SIGN else _SIGN - 1 - bits


def metric_of(order: int) -> float:
    """The inverse of `order_of`; numbers beyond its range give an infinity."""
    metric: float = _DOUBLE.unpack(_BITS.pack(order if order & _SIGN else _SIGN - 1 - order))[0]
    return math.copysign(math.inf, metric) if math.isnan(metric) else metric
