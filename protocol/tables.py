"""Table laws made from probabilities or from measurements."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction

from .errors import BadInput
from .laws import Law, Quantised, Table
from .limits import MAX_KNOTS

# Every broadcast carries its law, so a measured one is kept short.
EMPIRICAL_VALUES = 96
TAIL_DIGITS = 6
MAX_DECIMALS = 6


def discrete(weights: Mapping[float, float]) -> Table:
    """The law that takes each value in proportion to its weight."""
    if not 1 <= len(weights) <= MAX_KNOTS // 2:
        raise BadInput(f"a discrete law takes 1 to {MAX_KNOTS // 2} values")
    if not all(0 <= w < math.inf for w in weights.values()) or not any(weights.values()):
        raise BadInput("a discrete law's probabilities must be 0 or more, and not all 0")
    return _table([(v, tail) for v, *tails in _bins(weights) for tail in tails])


def empirical(values: Iterable[float]) -> Law:
    """The law of some measurements, with their step where they have one.

    If there are few distinct values, the table has them all. If there are many, it keeps those
    whose ranks from the top are geometrically spaced. That gives most detail at the top, where the
    winners are.
    """
    counts = Counter(value for value in values if math.isfinite(value))
    if not counts:
        raise BadInput("an empirical law needs at least one finite value")
    bins = _bins(counts)
    if len(bins) > EMPIRICAL_VALUES:
        powers = (index / (EMPIRICAL_VALUES - 1) for index in range(EMPIRICAL_VALUES))
        bins = [bins[-rank] for rank in sorted({round(len(bins) ** p) for p in powers})][::-1]
    knots = []
    for value, at_least, above in bins:
        if counts[value] > 1 or len(counts) <= EMPIRICAL_VALUES or at_least == 1:
            knots.append((value, at_least))
        knots.append((value, above))
    table = _table([(value, float(f"{tail:.{TAIL_DIGITS}g}")) for value, tail in knots])
    step = _step(list(counts))
    return Quantised(table, step) if step else table


def _bins(weights: Mapping[float, float]) -> list[tuple[float, float, float]]:
    """Each value, rising, with the share of weight at or above it and the share above it."""
    sums, above = [], 0.0
    for value in sorted(weights, reverse=True):
        sums.append((value, above + weights[value], above))
        above += weights[value]
    return [(value, upper / above, lower / above) for value, upper, lower in reversed(sums)]


def _table(knots: list[tuple[float, float]]) -> Table:
    return Table(tuple(value for value, _ in knots), tuple(tail for _, tail in knots))


def _step(values: list[float]) -> Fraction | None:
    """The largest decimal step, such as 1 or 0.25, of which every value is a whole multiple."""
    if max(map(abs, values)) > 1e9:
        return None
    for decimals in range(MAX_DECIMALS + 1):
        scale = 10**decimals
        if all(round(value * scale) / scale == value for value in values):
            return Fraction(math.gcd(*(round(value * scale) for value in values)) or 1, scale)
    return None
