"""Estimates the curve y(metric), the number of relays to expect above a metric, near the top."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from ...laws import Law, Quantised
from ...search import Reading
from ...windows import CELLS, DRAWS, SUCCESS, Rules, Window

# A curve has at most this many marks.
MARKS = 10
# Metrics are clipped to this, so that sums and differences of them stay finite.
LARGEST = 1e307
# `_temper` lets metrics above a window be this many times as spread out as those just below it.
SLACK = 2.0


class Sighting(NamedTuple):
    """A winner's metric, which is an estimate unless the winner showed it.

    `share` is its place among the relays with that same metric, from 0 for the first to 1 for the
    last. It is None where metrics do not tie.
    """

    value: float
    share: float | None

    def depth(self, rules: Rules) -> float:
        """The winner's y under `rules`."""
        above, at_least = rules.law.bin(self.value)
        return rules.nodes * (above + (at_least - above) * (self.share or 0.0))


class Mark(NamedTuple):
    """A point of the curve: how many relays to expect `above` a value, and `at_least` at it.

    The two numbers differ only at a value on which metrics tie.
    """

    value: float
    above: float
    at_least: float


# The marks are in order, with the highest value first.
Curve = list[Mark]


def sightings(
    rules: Rules, outcomes: str, dither: float, shown: Mapping[int, list[Sighting]]
) -> list[Sighting]:
    """A round's winners, best first. `shown` has those that are known, by the index of their slot.

    Each of the others is put `dither` of the way through its window. A relay that is alone in a
    window is equally likely anywhere in it, if the rules are right.
    """
    winners = []
    window: Window | None = rules.first()
    for slot, outcome in enumerate(outcomes):
        if window is None:
            break
        if outcome == SUCCESS:
            winners += shown.get(slot) or [_sighting(rules, window, dither)]
        window = rules.after(window, outcome)
    # Estimates made on different levels of the key may be out of order.
    return sorted(winners, key=lambda winner: -winner.value)


def shown_sightings(
    rules: Rules, winners: Iterable[Reading], answers: Iterable[Reading]
) -> list[Sighting]:
    """The winners among a slot's `answers`, exactly where their readings put them.

    Metrics tie at a value if the law says so, or if two of the answers have it.
    """
    relays_at = Counter(answer.metric for answer in answers)
    found = []
    for metric, draw in winners:
        above, at_least = rules.law.bin(metric)
        tied = isinstance(rules.law, Quantised) or at_least > above or relays_at[metric] > 1
        found.append(Sighting(_clip(metric), draw / DRAWS if tied else None))
    return found


def _sighting(rules: Rules, window: Window, dither: float) -> Sighting:
    place = window.low + dither * (window.high - window.low)
    share: float | None
    if not window.prefix:
        total = rules.nodes * CELLS
        tail = _temper(rules.law, max(place, 1) / total, window.high / total)
        value = rules.law.value_at(tail)
        above, at_least = rules.law.bin(value)
        share = min(max((tail - above) / (at_least - above), 0), 1) if at_least > above else None
    else:
        # A window on the metric's bits may span hundreds of powers of ten, so a point inside it
        # means little. Its lower edge is used, which lies between the winner and the next relay.
        lower, upper = rules.thresholds(window)
        value = lower if abs(lower) < LARGEST else upper
        share = place / DRAWS if len(window.prefix) == 2 else None
        if isinstance(rules.law, Quantised) and share is None:
            step = rules.law.step
            value, share = float(math.ceil(Fraction(_clip(value)) / step) * step), dither
    return Sighting(_clip(value), share)


def _temper(law: Law, tail: float, edge: float) -> float:
    """Keep a guess within an exponential tail that starts at its window's lower `edge`.

    A lone winner says nothing of how far above that edge it stood. Without this, a table that
    reaches too high would put its winners too high, and so confirm itself.
    """
    base = law.base if isinstance(law, Quantised) else law
    lower = base.value_at(edge)
    spacing = lower - base.value_at(min(2 * edge, 1.0))
    return max(tail, base.above(lower + SLACK * spacing * math.log2(edge / tail)))


def fitted_curve(rounds: Collection[list[Sighting]]) -> Curve:
    """The Nelson-Aalen estimate of the curve.

    Going down through the values, each adds to y its number of winners divided by the number of
    rounds that searched that far. A round stops searching at its last winner, which may be part
    of the way through a tie.
    """
    seen = [(winner, winner is winners[-1]) for winners in rounds for winner in winners]
    seen.sort(key=lambda entry: (-entry[0].value, entry[1]))
    marks, searching, above, reach = [], len(rounds), 0.0, 0.0
    for value, group in groupby(seen, key=lambda entry: entry[0].value):
        winners, searched, tied = 0, float(searching), False
        for (_, share), last in group:
            winners += 1
            reach += 1 / searching
            searching -= last
            if share is not None:
                tied = True
                searched -= last * (1 - share)
        at_least = above + winners / max(searched, 1e-6)
        middle = (above + at_least) / 2
        marks.append(Mark(value, above, at_least) if tied else Mark(value, middle, middle))
        above = at_least
    ends = [mark.at_least for mark in marks]
    # The lowest winner adds 1 to y on the evidence of a single round, so the marks stop short.
    reach = max(reach - 1, reach / 2)
    return [marks[min(bisect_left(ends, y), len(marks) - 1)] for y in _depths(reach)]


def assumed_curve(law: Law, nodes: int, select: int) -> Curve:
    """The curve of `nodes` relays under `law`, as deep as a search for `select` of them goes."""
    curve = []
    for y in _depths(min(select + 3.5 * math.sqrt(select), 0.99 * nodes)):
        value = _clip(law.value_at(y / nodes))
        above, at_least = law.bin(value)
        curve.append(Mark(value, nodes * above, nodes * at_least))
    return curve


def _depths(reach: float) -> list[float]:
    """The y of each mark. They are closest together at the top, which every round searches."""
    return [reach * (mark / MARKS) ** 2 for mark in range(1, MARKS + 1)]


def _clip(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST)
