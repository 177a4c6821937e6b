"""Turns a curve into the rules to announce, with a table law that is short enough to broadcast.

A table is a list of knots joined by straight lines. It gets extra knots, ever farther apart,
beyond both ends of the curve, so that a metric far from those seen so far is still found quickly.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from ...laws import Quantised, Table
from ...limits import MAX_RELAYS
from ...windows import Rules
from .curve import LARGEST, Curve

# How far beyond the curve each extra knot lies, in units of the knots' spacing at that end. Above
# the curve each knot halves y, as a collision does. Below it each adds a stride, which is
# about one idle slot.
WIDENING = (1, 3, 10, 40, 300, 1e4, 1e6)
# The least step in y from one knot to the next. With no step, all the relays between two knots
# would share one cell, and would take many slots to separate.
FLOOR = 1 / 64


class _Knot(NamedTuple):
    value: float
    y: float
    # The edge of a tie must not be rounded.
    exact: bool = False


def announce(curve: Curve, step: Fraction | None, load: float, stride: float) -> Rules:
    """Rules whose y follows `curve`. Their n is where the table ends, not a count of relays."""
    knots = _widen(_knots(curve, step), float(step or 0), stride)
    nodes = math.ceil(knots[-1].y)
    digits = len(str(nodes)) + 2
    tails = [0.0, *(float(f"{knot.y / nodes:.{digits}g}") for knot in knots[1:-1]), 1.0]
    table = Table(tuple(_shorten(knots)[::-1]), tuple(tails[::-1]))
    return Rules(Quantised(table, step) if step else table, min(nodes, MAX_RELAYS), load)


def _knots(curve: Curve, step: Fraction | None) -> list[_Knot]:
    """The curve's corners, best first: one for a plain value, and both edges of a tie."""
    knots: list[_Knot] = []
    for value, above, at_least in sorted(set(curve), key=lambda mark: -mark.value):
        corners = [_Knot(value, above)]
        if at_least > above:
            upper, lower = _edges(value, step)
            corners = [_Knot(upper, above, True), _Knot(lower, at_least, True)]
        if knots and corners[0].value >= knots[-1].value:
            del corners[0]
        for corner in corners:
            y = max(corner.y, (knots[-1].y if knots else 0) + FLOOR)
            if not knots or corner.value <= knots[-1].value:
                knots.append(corner._replace(y=y))
    return knots


def _edges(value: float, step: Fraction | None) -> tuple[float, float]:
    if step is None:
        return value, value
    point = round(Fraction(value) / step) * step
    return float(point + step / 2), float(point - step / 2)


def _widen(knots: list[_Knot], step: float, stride: float) -> list[_Knot]:
    """Add the knots beyond each end, spaced by the curve's own scale there."""
    top, bottom = knots[0], knots[-1]
    middle = len(knots) // 2
    fallback = step or abs(top.value) / 1024 or 1.0
    up = (top.value - knots[min(2, len(knots) - 1)].value) / 2 or fallback
    down = (knots[middle].value - bottom.value) / max(bottom.y - knots[middle].y, 1) or fallback
    up, down = max(up, step), max(down, step)
    above = [
        _Knot(min(top.value + up * far, 2 * LARGEST), top.y / 2**count)
        for count, far in enumerate(WIDENING, start=1)
    ]
    below = [
        _Knot(max(bottom.value - down * far, -2 * LARGEST), bottom.y + count * stride)
        for count, far in enumerate(WIDENING, start=1)
    ]
    return above[::-1] + knots + below


def _shorten(knots: list[_Knot]) -> list[float]:
    """The values, each rounded to within a twentieth of the way to its nearest neighbour."""
    values = []
    for index, (value, _, exact) in enumerate(knots):
        near = [knots[other] for other in (index - 1, index + 1) if 0 <= other < len(knots)]
        gap = min(abs(value - knot.value) for knot in near)
        values.append(value if exact or not gap else round(value, 1 - math.floor(math.log10(gap))))
    return values
