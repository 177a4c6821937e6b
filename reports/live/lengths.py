"""How many slots the rounds took, and what the paper expects of them where it applies."""

from collections import Counter
from functools import lru_cache
from typing import Any

from ...analysis.theory import slot_distribution, splitting_slots
from ...protocol.policies.splitting import STUCK_SLOTS
from ...protocol.windows import Rules
from ...protocol.wire.broadcast import Result
from .rounds import SeenRound

# Longer rounds share the last bar.
BARS = 64
# The theory is averaged over this many values of n. Any further one counts as the nearest of them.
MOST_SIZES = 32


class Lengths:
    def __init__(self) -> None:
        self._counts = [0] * BARS
        self._rounds = self._slots = 0
        self._rules: Rules | None = None
        self._select = 0
        self._sizes: Counter[int] = Counter()
        self._unlike_paper = ""

    def add(self, round: SeenRound, result: Result) -> None:
        self._counts[min(round.length, BARS) - 1] += 1
        self._rounds += 1
        self._slots += round.length
        self._unlike_paper = self._unlike_paper or self._departure(round, result)
        if round.last.rules and not self._unlike_paper:
            nodes = round.last.rules.nodes
            if nodes not in self._sizes and len(self._sizes) == MOST_SIZES:
                nodes = min(self._sizes, key=lambda size: abs(size - nodes))
            self._sizes[nodes] += 1

    def snapshot(self) -> dict[str, Any]:
        return {
            "rounds": self._rounds,
            "mean": self._slots / self._rounds if self._rounds else None,
            "counts": list(self._counts),
            "theory": None if self._unlike_paper else self._theory(),
            "unlike_paper": self._unlike_paper,
        }

    def _departure(self, round: SeenRound, result: Result) -> str:
        """Why the rounds are not the paper's splitting under fixed rules, if this one shows it.

        The wire names neither the policy nor Q, so both are judged by what the sink does.
        """
        last, rules = round.last, round.last.rules
        if last.asked is not None:
            return "the sink polls the relays"
        if rules is None:
            return "the sink chooses its own windows"
        if last.show:
            return "bursts may carry their metrics"
        if result.status == "aborted" and round.length < STUCK_SLOTS:
            return "the sink gives rounds up, as timers do"
        first = self._rules = self._rules or rules
        if rules is not first and (rules.law, rules.load) != (first.law, first.load):
            return "the law or the load changes between rounds"
        if result.status == "ok":
            self._select = self._select or len(result.selected)
            if self._select != len(result.selected):
                return "the rounds select different numbers of relays"
        return ""

    def _theory(self) -> dict[str, Any] | None:
        """There is a formula for each bar's share only if one relay is selected."""
        if not (self._rules and self._select):
            return None
        mean, shares, load = 0.0, [0.0] * BARS, self._rules.load
        for nodes, rounds in self._sizes.items():
            if not (expected := _expected(load, self._select, nodes)):
                return None
            weight = rounds / self._rounds
            mean += weight * expected[0]
            shares = [a + weight * b for a, b in zip(shares, expected[1], strict=False)]
        sizes = [min(self._sizes), max(self._sizes)]
        return {"mean": mean, "shares": shares, "select": self._select, "load": load, "n": sizes}


@lru_cache(maxsize=2 * MOST_SIZES)
def _expected(load: float, select: int, nodes: int) -> tuple[float, list[float]] | None:
    if not (expectation := splitting_slots(load, select, nodes)):
        return None
    if select > 1:
        return expectation[0], []
    chances = slot_distribution(load, nodes)[1:].tolist() + [0.0] * BARS
    return expectation[0], [*chances[: BARS - 1], sum(chances[BARS - 1 :])]
