"""The non-recursive forms of Theorems 1 and 2, which sum over the depth of splitting."""

import math

from .collisions import MAX_SPLITS, idle_phase
from .numerics import check


def markov_mean_slots(load: float, terms: int | None = None) -> float:
    """Theorem 1's second form. Its first `terms` terms are a lower bound."""
    check(load)
    return idle_phase(load) + math.fsum(_reached(load)[:terms])


def markov_mean_slots_for_two(load: float) -> float:
    """Theorem 2's second form."""
    check(load)
    total = idle_phase(load) + _alone(load) * markov_mean_slots(load)
    second = 0.0  # p''(i)
    for depth, first in enumerate(_reached(load), start=1):
        width = load / 2**depth
        right = first * _left_alone(width)  # p'(i)
        second = right * (1 - _alone(width)) + second * (1 - _left_alone(width))
        total += first + right + second
    return total


def _reached(load: float) -> list[float]:
    """p(i): the chance of an i-th split before the first success."""
    chances = [_two_or_more(load) * idle_phase(load)]
    for depth in range(1, MAX_SPLITS):
        chances.append(chances[-1] * (1 - _left_alone(load / 2**depth)))
    return chances


def _alone(width: float) -> float:
    """P_0 and P_R: the chance that a window that is not empty holds exactly one relay."""
    return width / math.expm1(width)


def _left_alone(width: float) -> float:
    """P_L: the chance that a collided window's left half, of this width, holds one relay."""
    return width * math.exp(-width) * -math.expm1(-width) / _two_or_more(2 * width)


def _two_or_more(width: float) -> float:
    if width > 1:
        return 1 - (1 + width) * math.exp(-width)
    # In a narrow window the closed form subtracts nearly equal numbers, so the series is used.
    return math.exp(-width) * math.fsum(width**k / math.factorial(k) for k in range(2, 22))
