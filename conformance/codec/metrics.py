"""The metrics that a relay under test can hold exactly."""

import math
from collections.abc import Callable


def _single(metric: float) -> float:
    """Sixteenths and whole numbers, whose decimals are short enough for any parser to get right."""
    if math.isinf(metric) or metric == 0:
        return metric
    return round(metric * 16) / 16 if abs(metric) < 1000 else _whole(metric, 2**24 - 1)


def _whole(metric: float, most: int = 2**15 - 1) -> float:
    return float(round(min(max(metric, -most), most)))


# For each kind of metric, a function that gives one of that kind near to any other.
NEAREST: dict[str, Callable[[float], float]] = {
    "double": float,
    "single": _single,
    "integer": _whole,
}


def spell(metric: float) -> str:
    return repr(metric).removesuffix(".0")
