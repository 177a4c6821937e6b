"""The kit's own keys, windows and ends, which share no code with the product's."""

import math
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

CELLS = 2**32  # To one unit of y.
DRAWS = 2**53
ALL_BEFORE, NONE_AFTER = "0" * 30, "f" * 30

Place = tuple[int, int, int]  # A key: the cell, the order and the draw.


def order_of(metric: float) -> int:
    bits = int.from_bytes(struct.pack(">d", metric + 0.0))
    return bits if bits >> 63 else 2**63 - 1 - bits


def metric_of(order: int) -> float:
    metric: float = struct.unpack(">d", (order if order >> 63 else 2**63 - 1 - order).to_bytes(8))[
        0
    ]
    return metric


BEST, WORST = order_of(math.inf), order_of(-math.inf)


class Span(NamedTuple):
    """A window."""

    prefix: tuple[int, ...]
    low: int
    high: int
    end: int

    @property
    def edges(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The window holds the keys from the first of these up to the second."""
        return (*self.prefix, self.low), (*self.prefix, self.high)

    @property
    def left_half(self) -> bool:
        return self.high < self.end

    @property
    def single_key(self) -> bool:
        return len(self.prefix) == 2 and self.high - self.low == 1

    def holds(self, key: Place) -> bool:
        first, past = self.edges
        return first <= key < past

    def __str__(self) -> str:
        low, high = self.low, self.high
        if self.prefix:
            return f"the window [{low}, {high}) with the prefix {', '.join(map(str, self.prefix))}"
        return f"y in [{low / CELLS:.12g}, {high / CELLS:.12g}), the cells [{low}, {high}),"


class LawLine:
    """A well-formed law line, with the keys and windows that follow from it."""

    def __init__(self, line: str) -> None:
        fields = dict(word.partition("=")[::2] for word in line.split())
        self.family, _, numbers = fields["law"].partition(":")
        self.numbers = [float(number) for number in numbers.split(",")]
        self.values, self.tails = self.numbers[::2], self.numbers[1::2]
        self.step = [int(part) for part in fields["step"].split("/")] if "step" in fields else None
        self.n = int(fields["n"])
        self.width = math.floor(float(fields["load"]) * CELLS + 0.5)
        self.limits = self.n * CELLS, 2**64 - 1, DRAWS

    def key(self, metric: float, draw: int) -> Place:
        tail, hi = self._two_tails(metric)
        if hi > tail:
            tail = min(tail + (hi - tail) * (draw / DRAWS), hi)
        return min(math.floor(tail * self.n * CELLS), self.limits[0] - 1), order_of(metric), draw

    def window(self, history: str) -> Span | None:
        window: Span | None = self._fresh(0)
        for outcome in history:
            window = window and self.after(window, outcome)
        return window

    def after(self, window: Span, outcome: str) -> Span | None:
        prefix, low, high, end = window
        if outcome == "e":
            return self._split(prefix, low, high)
        if window.left_half:
            return (
                self._split(prefix, high, end) if outcome == "0" else Span(prefix, high, end, end)
            )
        while prefix:
            if high < (limit := self.limits[len(prefix)]):
                return Span(prefix, high, limit, limit)
            prefix, high = prefix[:-1], prefix[-1] + 1
        return self._fresh(high) if high < self.limits[0] else None

    def search(self, key: Place) -> Iterator[tuple[str, Span]]:
        """Each slot of a round in which two relays share `key`, up to the window of that key."""
        history, window = "", self._fresh(0)
        while True:
            yield history, window
            outcome = "e" if window.holds(key) else "0"
            following = self.after(window, outcome)
            if following is None or following == window:
                return
            history, window = history + outcome, following

    def narrow(self, key: Place, level: int, width: int = 1) -> str:
        """The outcomes that lead to a window around `key`, of this level and at most this wide."""
        history = ""
        for history, window in self.search(key):
            if len(window.prefix) != level:
                continue
            # A right half is never opened after an idle left half, but it is after a success.
            right = self.after(window, "1") if window.left_half else None
            for found, outcome in ((window, ""), (right, "1")):
                if found and found.holds(key) and found.high - found.low <= width:
                    return history + outcome
        return history

    def ends(self, history: str) -> tuple[str, str]:
        """The `from` and `to` of the window after these outcomes."""
        if (window := self.window(history)) is None:
            return NONE_AFTER, NONE_AFTER
        first, past = window.edges
        return _end(self, first), _end(self, past)

    def _fresh(self, low: int) -> Span:
        high = min(low + self.width, self.limits[0])
        return Span((), low, high, high)

    def _split(self, prefix: tuple[int, ...], low: int, high: int) -> Span:
        if high - low == 1:
            if len(prefix) == 2:
                return Span(prefix, low, high, high)
            prefix, low, high = (*prefix, low), 0, self.limits[len(prefix) + 1]
        return Span(prefix, low, (low + high) // 2, high)

    def _two_tails(self, x: float) -> tuple[float, float]:
        if not self.step:
            return self._tail(x), self._tail(x, bisect_left)
        num, den = self.step
        i = float(math.ceil(min(max(x * den / num, -(2.0**51)), 2.0**51) - 0.5))
        point = i * num / den
        lo, hi = self._tail((i + 0.5) * num / den), self._tail((i - 0.5) * num / den)
        return hi if x < point else lo, lo if x > point else hi

    def _tail(self, x: float, count: Callable[[list[float], float], int] = bisect_right) -> float:
        a, b = self.numbers[0], self.numbers[-1]
        if self.family == "uniform":
            return min(max((b - x) / (b - a), 0.0), 1.0)
        if self.family == "table":
            v, t = self.values, self.tails
            if (k := count(v, x)) in (0, len(v)):
                return float(k == 0)
            return min(t[k] + (t[k - 1] - t[k]) * ((v[k] - x) / (v[k] - v[k - 1])), t[k - 1])
        if x <= 0 and self.family != "normal":
            return 1.0
        if self.family == "exponential":
            return math.exp(-x / a)
        x = math.log(x) if self.family == "lognormal" else x
        return 0.5 * math.erfc((x - a) / b / 1.4142135623730951)


law_line = lru_cache(maxsize=256)(LawLine)


@lru_cache(maxsize=4096)
def _end(law: LawLine, edge: tuple[int, ...]) -> str:
    """The least (order, draw) whose key is not before `edge`."""

    def reaches(order: int, draw: int) -> bool:
        return (law.key(metric_of(order), draw)[0], order, draw) >= edge

    if reaches(BEST, 0):
        return ALL_BEFORE
    if not reaches(WORST, DRAWS - 1):
        return NONE_AFTER
    order = _least(BEST, WORST, lambda order: reaches(order, DRAWS - 1))
    draw = 0 if reaches(order, 0) else _least(0, DRAWS - 1, lambda draw: reaches(order, draw))
    return f"{order:016x}{draw:014x}"


def _least(low: int, high: int, holds: Callable[[int], bool]) -> int:
    while low < high:
        if holds(middle := (low + high) // 2):
            high = middle
        else:
            low = middle + 1
    return low
