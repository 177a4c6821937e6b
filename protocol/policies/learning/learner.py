"""Learns where the top metrics lie, from the outcomes of earlier rounds. Ours, not the paper's.

The learner remembers where recent winners stood, and announces a table fitted to them. When they
keep standing far from where the table expects them, it forgets the rounds before that began.
"""

import math
from collections import deque
from fractions import Fraction

from ...laws import Law, Quantised, Table
from ...tables import empirical
from ...windows import Rules
from .curve import Curve, Sighting, assumed_curve, fitted_curve, sightings
from .table import announce

# The memory is the fewest recent rounds that hold this many winners, and at least MIN_ROUNDS.
MEMORY = 256
MIN_ROUNDS = 8
# Winners to see before a fit replaces an assumed law that has raised no alarm.
TRUST = 64
# The table is fitted again once this share of the memory is new.
REFIT = 0.25
# Alarms watch for these multiples of the expected number of relays at the top.
RATIOS = (6.0, 0.25)
# Log-likelihood ratios: what raises an alarm, and the most that one freak round can add.
ALARM = 7.0
ROUND_EVIDENCE = 3.0

_GOLDEN = (math.sqrt(5) - 1) / 2


class Learner:
    """Gives each round its `rules`, and may `observe` finished rounds late and in any order."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._step = _step_of(law)
        self._memory: deque[list[Sighting]] = deque()
        self._winners = 0
        self._due = TRUST
        self._dither = 0.0
        self._alarms = [_Alarm(ratio) for ratio in RATIOS]
        self._assumed_for: tuple[int, int] | None = None
        self._fitted = False
        self._rules: Rules | None = None

    def rules(self, nodes: int, select: int, load: float) -> Rules:
        """The rules for a round that opens now: the same object until there is news."""
        if self._due <= 0:
            self._fitted, self._due = True, math.ceil(REFIT * self._winners)
            return self._announce(fitted_curve(self._memory), load)
        if self._rules is None or not (self._fitted or self._assumed_for == (nodes, select)):
            self._assumed_for = nodes, select
            return self._announce(assumed_curve(self._law, nodes, select), load)
        if self._rules.load != load:
            self._rules = Rules(self._rules.law, self._rules.nodes, load)
        return self._rules

    def observe(self, rules: Rules, outcomes: str) -> None:
        """Learn from a finished round. One with no winner says nothing of where metrics lie."""
        self._dither = (self._dither + _GOLDEN) % 1
        winners = sightings(rules, outcomes, self._dither)
        if not winners:
            return
        self._memory.append(winners)
        self._winners += len(winners)
        self._due -= len(winners)
        # A late round is judged by today's table, which may have learnt its lesson already.
        depth = winners[-1].depth(self._rules or rules)
        if since := max(alarm.update(len(winners), depth) for alarm in self._alarms):
            self._alarms = [_Alarm(ratio) for ratio in RATIOS]
            self._due = 0
            while len(self._memory) > since:
                self._forget()
        while len(self._memory) > MIN_ROUNDS and self._winners - len(self._memory[0]) >= MEMORY:
            self._forget()

    def _forget(self) -> None:
        self._winners -= len(self._memory.popleft())

    def _announce(self, curve: Curve, load: float) -> Rules:
        rules = announce(curve, self._step, load)
        if self._rules is None or rules != self._rules:
            self._rules = rules
        return self._rules


def _step_of(law: Law) -> Fraction | None:
    """A law's step. A discrete law has that of its values, so that each can still hold a tie."""
    if isinstance(law, Table) and law.values[::2] == law.values[1::2]:
        law = empirical(law.values)
    return law.step if isinstance(law, Quantised) else None


class _Alarm:
    """A CUSUM test that relays are `ratio` times as dense in y as the table says."""

    def __init__(self, ratio: float) -> None:
        self._ratio = ratio
        self._evidence = 0.0
        self._rounds = 0

    def update(self, winners: int, depth: float) -> int:
        """Add a round that found `winners` by y = `depth`. The rounds since a change, or 0."""
        evidence = winners * math.log(self._ratio) - (self._ratio - 1) * depth
        self._evidence = max(self._evidence + min(evidence, ROUND_EVIDENCE), 0.0)
        self._rounds = self._rounds + 1 if self._evidence else 0
        return self._rounds if self._evidence >= ALARM else 0
