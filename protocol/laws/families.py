"""Laws, which are the probability distributions of metrics.

A law is defined by its tail: for each value, the chance that a metric is higher than that value.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import NormalDist

from ..errors import BadInput
from ..limits import MAX_KNOTS

SQRT2 = 1.4142135623730951
# A quantised law counts its steps from zero. Up to this count, a double holds both the count and
# the points half a step to either side of it exactly.
MAX_GRID_INDEX = float(1 << 51)
MAX_STEP_TERM = 10**9


class Law(ABC):
    """A distribution of metrics. `str(law)` is text that `parse_law` reads back."""

    @abstractmethod
    def above(self, value: float) -> float:
        """P(metric > value): the paper's F_c."""

    @abstractmethod
    def value_at(self, tail: float) -> float:
        """The inverse of `above`. A uniform `tail` in (0, 1) gives a sample of the law."""

    def bin(self, value: float) -> tuple[float, float]:
        """P(metric > value) and P(metric >= value), which differ where metrics can be equal."""
        tail = self.above(value)
        return tail, tail


def _require(holds: bool, rule: str, *numbers: float) -> None:
    if not holds or not all(map(math.isfinite, numbers)):
        raise BadInput(rule)


@dataclass(frozen=True)
class Uniform(Law):
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        _require(self.low < self.high, "uniform needs finite LOW < HIGH", self.high - self.low)

    def above(self, value: float) -> float:
        return min(max((self.high - value) / (self.high - self.low), 0.0), 1.0)

    def value_at(self, tail: float) -> float:
        return self.high - tail * (self.high - self.low)

    def __str__(self) -> str:
        return f"uniform:{_join(self.low, self.high)}"


@dataclass(frozen=True)
class Exponential(Law):
    """The linear SNR of a link under Rayleigh fading."""

    mean: float = 1.0

    def __post_init__(self) -> None:
        _require(self.mean > 0, "the mean SNR is linear and must be above 0", self.mean)

    def above(self, value: float) -> float:
        return math.exp(-value / self.mean) if value > 0 else 1.0

    def value_at(self, tail: float) -> float:
        return -self.mean * math.log(tail) if tail > 0 else math.inf

    def __str__(self) -> str:
        return f"exponential:{_join(self.mean)}"


@dataclass(frozen=True)
class Normal(Law):
    mean: float = 0.0
    deviation: float = 1.0

    def __post_init__(self) -> None:
        rule = "normal needs a finite MEAN and a DEVIATION above 0"
        _require(self.deviation > 0, rule, self.mean, self.deviation)

    def above(self, value: float) -> float:
        return _normal_tail((value - self.mean) / self.deviation)

    def value_at(self, tail: float) -> float:
        return self.mean + self.deviation * _normal_score(tail)

    def __str__(self) -> str:
        return f"normal:{_join(self.mean, self.deviation)}"


@dataclass(frozen=True)
class Lognormal(Law):
    """A metric whose natural logarithm is normal with mean `mu` and deviation `sigma`."""

    mu: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        rule = "lognormal needs MU within ±200 and SIGMA above 0, up to 50"
        _require(abs(self.mu) <= 200 and 0 < self.sigma <= 50, rule)

    def above(self, value: float) -> float:
        return _normal_tail((math.log(value) - self.mu) / self.sigma) if value > 0 else 1.0

    def value_at(self, tail: float) -> float:
        return math.exp(self.mu + self.sigma * _normal_score(tail))

    def __str__(self) -> str:
        return f"lognormal:{_join(self.mu, self.sigma)}"


@dataclass(frozen=True)
class Table(Law):
    """A law whose tail is drawn as straight lines through (value, tail) points, called knots.

    If a value is given twice, the drop in the tail there is the chance of exactly that value.
    """

    values: tuple[float, ...]
    tails: tuple[float, ...]

    def __post_init__(self) -> None:
        values, tails = self.values, self.tails
        _require(
            2 <= len(values) == len(tails) <= MAX_KNOTS,
            f"a table needs 2 to {MAX_KNOTS} pairs of a value and its tail",
        )
        _require(
            all(a <= b for a, b in pairwise(values)),
            "a table's values must be finite and must not fall",
            values[-1] - values[0],
        )
        _require(
            tails[0] == 1 and tails[-1] == 0 and all(a >= b for a, b in pairwise(tails)),
            "a table's tails must fall from 1 to 0",
        )

    def above(self, value: float) -> float:
        return self._tail(bisect_right(self.values, value), value)

    def bin(self, value: float) -> tuple[float, float]:
        return self.above(value), self._tail(bisect_left(self.values, value), value)

    def _tail(self, knot: int, value: float) -> float:
        """The tail at `value`, on the line that ends at `knot`."""
        if knot == 0:
            return 1.0
        if knot == len(self.values):
            return 0.0
        left, right = self.values[knot - 1 : knot + 1]
        upper, lower = self.tails[knot - 1 : knot + 1]
        return min(lower + (upper - lower) * ((right - value) / (right - left)), upper)

    def value_at(self, tail: float) -> float:
        knot = bisect_left(self.tails, -tail, key=lambda known: -known)
        if knot == 0:
            return self.values[0]
        left, right = self.values[knot - 1 : knot + 1]
        upper, lower = self.tails[knot - 1 : knot + 1]
        return right - (right - left) * ((tail - lower) / (upper - lower))

    def __str__(self) -> str:
        knots = zip(self.values, self.tails, strict=True)
        return "table:" + ",".join(_join(*knot) for knot in knots)


@dataclass(frozen=True)
class Quantised(Law):
    """Another law, rounded to whole multiples of `step`.

    A metric that is not such a multiple has no probability of its own. It is placed at the border
    between the multiples on either side, so that a random draw never lets a lower metric beat it.
    """

    base: Law
    step: Fraction

    def __post_init__(self) -> None:
        _require(
            0 < self.step.numerator <= MAX_STEP_TERM >= self.step.denominator,
            "a step must be above 0 and have at most 9 digits",
        )

    def above(self, value: float) -> float:
        return self.bin(value)[0]

    def bin(self, value: float) -> tuple[float, float]:
        index = self._index(value)
        point = self._point(index)
        above = self.base.above(self._point(index + 0.5))
        at_least = self.base.above(self._point(index - 0.5))
        if value == point:
            return above, at_least
        return (above, above) if value > point else (at_least, at_least)

    def value_at(self, tail: float) -> float:
        value = self.base.value_at(tail)
        return self._point(self._index(value)) if math.isfinite(value) else value

    def _index(self, value: float) -> float:
        scaled = value * self.step.denominator / self.step.numerator
        return float(math.ceil(min(max(scaled, -MAX_GRID_INDEX), MAX_GRID_INDEX) - 0.5))

    def _point(self, index: float) -> float:
        return index * self.step.numerator / self.step.denominator

    def __str__(self) -> str:
        return f"{self.base},step={self.step}"


def make_law(family: str, numbers: Sequence[float]) -> Law:
    """The law that a broadcast writes as `family:numbers`, such as `normal:-70,8`."""
    match family, len(numbers):
        case "uniform", 0 | 2:
            return Uniform(*numbers)
        case "exponential", 0 | 1:
            return Exponential(*numbers)
        case "normal", 0 | 2:
            return Normal(*numbers)
        case "lognormal", 0 | 2:
            return Lognormal(*numbers)
        case "table", _:
            return Table(tuple(numbers[::2]), tuple(numbers[1::2]))
    raise BadInput(f"there is no law {family[:40]!r} with {len(numbers)} number(s)")


def _normal_tail(score: float) -> float:
    return 0.5 * math.erfc(score / SQRT2)


def _normal_score(tail: float) -> float:
    if 0 < tail < 1:
        return -NormalDist().inv_cdf(tail)
    return math.inf if tail <= 0 else -math.inf


def _join(*numbers: float) -> str:
    return ",".join(repr(float(number)).removesuffix(".0") for number in numbers)
