"""Checks the values of a trace, whatever their columns are called.

Relays measure one quantity. So a relay whose values are unlike the others' may be something else,
and a value that stands out may be a marker for "no reading".
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .model import Metrics, win_shares

_NINES = {999, 9999, 99999}
_USUAL_MARKERS = {100, 127, 255, 32767, 65535} | _NINES
_USUAL_MARKERS |= {-marker for marker in _USUAL_MARKERS} | {-99, -128, -200, -32768}
_POOL_CELLS = 200_000
_FEWEST_READINGS = 4
_NEAR_DB = 15
_ENOUGH_ROUNDS = 10
_MOST_ABOVE = 8


class Spread(NamedTuple):
    """Where most of one relay's values lie."""

    middle: float
    low: float
    high: float
    motion: float | None  # The mean change from round to round, if it is nearly always heard.
    relay: int


@np.errstate(over="ignore", invalid="ignore")
def odd_relays(metrics: Metrics, wide: bool) -> dict[int, str]:
    """The relays that seem to measure something else, by their place, each with the reason."""
    # A marker lies at one end of a column that varies. A column of one value holds none.
    markers = [
        value
        for value, _ in _markers(metrics)
        if any(
            value in (np.fmin.reduce(series), np.fmax.reduce(series)) and len(np.unique(series)) > 5
            for series in metrics
        )
    ]
    spreads = sorted(_spreads(metrics, markers), key=lambda spread: spread.middle)
    if len(spreads) < 2:
        return {}
    # Ratios mean nothing in dB near zero, where the SNRs of relays lie on both sides of it.
    near_zero = -25 < spreads[0].middle < 0 and spreads[-1].middle < 30
    least = _NEAR_DB if near_zero else 0
    groups = [[spreads[0]]]
    for below, above in pairwise(spreads):
        width = min(below.high - below.low, above.high - above.low)
        size = max(abs(below.middle), abs(above.middle))
        if above.middle - below.middle > max(width, size / 2, least):
            groups.append([])
        groups[-1].append(above)
    main = max(groups, key=_likeness_to_relays)
    odd = {s.relay: "far from the others" for group in groups if group is not main for s in group}
    motions = [s.motion for s in main if s.motion is not None]
    if wide and motions:  # Labels and coordinates hold still, where a signal never does.
        usual = sorted(motions)[len(motions) * 3 // 4]
        for s in main:  # A weak relay on a linear scale changes little, but much for its size.
            if s.motion is not None and s.motion < usual / 12 and not 0 < s.middle < 2 * s.motion:
                odd[s.relay] = "hardly changing"
    above_all = _out_of_reach([s for s in main if s.relay not in odd], metrics, least)
    odd |= {s.relay: "far from the others" for s in above_all}
    return dict(sorted(odd.items()))


def _out_of_reach(rising: list[Spread], metrics: Metrics, least: float) -> list[Spread]:
    """The few relays, if any, that nearly always win with values that the others do not reach."""
    for count in range(1, min(_MOST_ABOVE, max(1, (len(rising) - 1) // 2), len(rising) - 1) + 1):
        rest, top = rising[:-count], rising[-count:]
        low, high = min(s.low for s in rest), max(s.high for s in rest)
        # A relay that is close by is far stronger in dBm, and a few rounds differ by chance.
        wary = _is_level(top[-1]) or metrics.shape[1] < _ENOUGH_ROUNDS
        near = max(high - low, abs(high) / 4, least) if wary else 0
        pair = metrics[[rest[-1].relay, top[0].relay]]
        if min(s.low for s in top) - high > near and win_shares(pair)[1] > 0.9:
            return top
    return []


def _is_level(spread: Spread) -> bool:
    return -150 < spread.middle < -20


def _spreads(metrics: Metrics, markers: list[float]) -> Iterator[Spread]:
    for relay, series in enumerate(metrics):
        heard = series[~np.isnan(series)]
        for marker in markers:
            heard = heard[heard != marker]
        if (count := len(heard)) >= _FEWEST_READINGS:
            steady = count >= max(10, 0.9 * len(series))
            motion = float(abs(np.diff(heard)).mean()) if steady else None
            heard.sort()
            middle, low, high = heard[[count // 2, count // 20, -1 - count // 20]].tolist()
            yield Spread(middle, low, high, motion, relay)


def _likeness_to_relays(group: list[Spread]) -> tuple[float, float]:
    """The largest group is taken for the relays, but levels in dBm count for more than the rest."""
    varying = [s for s in group if s.high - s.low > abs(s.middle) / 200]
    levels = sum(map(_is_level, varying))
    weight = len(varying) + (1_000 * levels if levels > 1 else levels / 2)
    return weight, max((s.high - s.low for s in varying), default=0)


def marker_warnings(columns: Iterable[Metrics]) -> Iterator[str]:
    for value, why in _markers(columns):
        yield (
            f"{value:.15g} {why} and was read as a measurement; "
            f"if it means no reading, give --missing={value:.15g}"
        )


def _markers(columns: Iterable[Metrics]) -> Iterator[tuple[float, str]]:
    pool = list(columns)
    # A sample shows what is common. The extremes are added, since one stray marker can win a round.
    step = sum(map(len, pool)) // _POOL_CELLS + 1
    counts: Counter[float] = Counter()
    for series in pool:
        if len(heard := series[~np.isnan(series)]):
            counts.update(heard[::step].tolist())
            counts.update({v for v in (float(heard.min()), float(heard.max())) if v not in counts})
    ordered, total = sorted(counts), counts.total()
    if len(ordered) < 4:
        return
    commonest = ordered.index(counts.most_common(1)[0][0])
    for at in sorted({0, len(ordered) - 1, commonest}):
        value = ordered[at]
        neighbours = [other for other in ordered[max(at - 5, 0) : at + 6] if other != value]
        if _stands_apart(value, ordered, counts[value]):
            why = "lies far from all other values"
        elif (
            len(ordered) >= 10
            and counts[value] >= max(20, total / 100)
            and counts[value] >= 4 * max(counts[other] for other in neighbours)
        ):
            why = f"makes up {counts[value] / total:.0%} of the values"
        else:
            continue
        yield value, why


def _stands_apart(value: float, ordered: list[float], count: int) -> bool:
    # Two markers may lie at one end, such as -999 and -9999.
    others = [other for other in ordered if other != value and abs(other) not in _NINES]
    if len(others) < 3:
        return False
    low, high = others[0], others[-1]
    gap, spread = max(low - value, value - high), high - low
    if (high <= -10 and value in (0, -1)) or high <= -20 < 0 < value:  # No receiver hears 0 dBm.
        return gap > spread / 4
    if value in _USUAL_MARKERS:
        return gap > spread / 2 if len(others) >= 10 else gap > 2 * spread
    return count >= 3 and len(others) >= 10 and gap > 3 * spread
