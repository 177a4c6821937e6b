"""Each round's relays, best first, from a law or a trace. Only those asked for are worked out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..protocol.chance import Stream, draws
from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.limits import MAX_RELAYS
from ..protocol.search import Reading
from ..protocol.windows import CELLS, DRAWS, Rules
from .numerics import Floats, Ints

TraceValues = Mapping[str, Sequence[float | None]]

# The cell of a relay that sits the round out, which no window reaches.
ABSENT = MAX_RELAYS * CELLS
_FIRST_DEPTH = 16


class Ranking(NamedTuple):
    """One round. Rank 0 is the best of the `present` relays; `members` maps a rank to its relay."""

    number: int
    present: int
    members: Sequence[int]
    reading: Callable[[int], Reading]


class Source(ABC):
    """Where metrics come from. A round is the same whenever, and however deep, it is read."""

    names: Sequence[str]
    # How many numbers a round takes to rank.
    breadth: int

    @abstractmethod
    def rankings(self, numbers: Ints) -> Iterator[Ranking]: ...

    @abstractmethod
    def cells(self, numbers: Ints, depth: int, rules: Rules) -> Ints:
        """The cells of the best `depth` relays, with a row for each round."""


class LawSource(Source):
    """Draws the order statistics from the top down, so relays are named by their rank."""

    breadth = _FIRST_DEPTH

    def __init__(self, law: Law, nodes: int, seed: int) -> None:
        self.names = [str(rank) for rank in range(nodes)]
        self._law = law
        self._start = np.array([Stream(seed, "ranking").start], dtype=np.uint64)

    def rankings(self, numbers: Ints) -> Iterator[Ranking]:
        tails = self._tails(numbers, _FIRST_DEPTH)
        return map(self._ranking, numbers.tolist(), tails)

    def cells(self, numbers: Ints, depth: int, rules: Rules) -> Ints:
        tails = self._tails(numbers, depth)
        if rules.law == self._law:
            return _cells_of_tails(tails, rules)
        readings = np.array([self._reading(tail) for tail in tails.ravel().tolist()])
        return _cells_of_readings(readings[:, 0], readings[:, 1], rules).reshape(tails.shape)

    def _ranking(self, number: int, tails: Floats) -> Ranking:
        def reading(rank: int) -> Reading:
            nonlocal tails
            if rank >= len(tails):
                tails = self._tails(np.array([number]), 4 * rank)[0]
            return self._reading(float(tails[rank]))

        return Ranking(number, len(self.names), range(len(self.names)), reading)

    def _tails(self, numbers: Ints, depth: int) -> Floats:
        """The least of n uniform numbers, rising. Each is the least of those that are left."""
        nodes = len(self.names)
        ranks = np.arange(min(depth, nodes))
        uniform = (_bits(self._start, numbers[:, None] * MAX_RELAYS + ranks) | 1) / DRAWS
        return np.asarray(-np.expm1(np.cumsum(np.log(uniform) / (nodes - ranks), axis=1)))

    def _reading(self, tail: float) -> Reading:
        """A tail's place among those of one metric is the draw, so keys rise with tails."""
        metric = self._law.value_at(tail)
        above, at_least = self._law.bin(metric)
        share = (tail - above) / (at_least - above) if above <= tail < at_least else tail
        return Reading(metric, min(int(share * DRAWS), DRAWS - 1))


class TraceSource(Source):
    """Measured metrics, with the draws that relays of the same names make over a broker."""

    def __init__(self, trace: TraceValues, nodes: int, rounds: int, seed: int) -> None:
        if len(trace) != nodes:
            raise BadInput(f"the trace has {len(trace):,} relays, not {nodes:,}")
        for name, values in trace.items():
            if len(values) < rounds:
                raise BadInput(f"the trace has {len(values):,} rounds of {name!r}, not {rounds:,}")
        self.names, self.breadth = list(trace), nodes
        self._starts = np.array([draws(seed, name).start for name in trace], dtype=np.uint64)
        try:
            self._metrics = np.array([v[:rounds] for v in trace.values()], dtype=np.float64).T
        except (TypeError, ValueError) as error:
            raise BadInput(f"a trace holds only numbers and None: {error}") from None

    def rankings(self, numbers: Ints) -> Iterator[Ranking]:
        return map(self._ranking, numbers.tolist(), *self._ranked(numbers))

    def cells(self, numbers: Ints, depth: int, rules: Rules) -> Ints:
        _, metrics, drawn = self._ranked(numbers)
        metrics, drawn = metrics[:, :depth], drawn[:, :depth]
        cells = np.full(metrics.shape, ABSENT)
        present = ~np.isnan(metrics)
        cells[present] = _cells_of_readings(metrics[present], drawn[present], rules)
        return cells

    def _ranked(self, numbers: Ints) -> tuple[Ints, Floats, Floats]:
        """The relays, their metrics and their draws, best first. Those with no metric come last."""
        metrics = self._metrics[numbers]
        drawn = _bits(self._starts, numbers[:, None]).astype(np.float64)
        order = np.lexsort((drawn, -metrics))
        return order, np.take_along_axis(metrics, order, 1), np.take_along_axis(drawn, order, 1)

    @staticmethod
    def _ranking(number: int, members: Ints, metrics: Floats, drawn: Floats) -> Ranking:
        def reading(rank: int) -> Reading:
            return Reading(float(metrics[rank]), int(drawn[rank]))

        return Ranking(number, int((~np.isnan(metrics)).sum()), members.tolist(), reading)


def _bits(starts: NDArray[np.uint64], indices: Ints) -> Ints:
    """`Stream.bits` on arrays."""
    z = starts + (indices + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray((z ^ (z >> 31)) >> 11, dtype=np.int64)


def _cells_of_readings(metrics: Floats, drawn: Floats, rules: Rules) -> Ints:
    """The first level of `Rules.key` on arrays, asking the law once for each distinct metric."""
    values, places = np.unique(metrics, return_inverse=True)
    bins = np.array([rules.law.bin(value) for value in values.tolist()]).reshape(-1, 2)
    above, at_least = bins[places].T
    expanded = np.minimum(above + (at_least - above) * (drawn / DRAWS), at_least)
    return _cells_of_tails(np.where(at_least > above, expanded, above), rules)


def _cells_of_tails(tails: Floats, rules: Rules) -> Ints:
    cells = (tails * rules.nodes * CELLS).astype(np.int64)
    return np.asarray(np.minimum(cells, rules.nodes * CELLS - 1))
