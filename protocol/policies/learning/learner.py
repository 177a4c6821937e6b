"""Learns where the best metrics lie, from the outcomes of earlier rounds.

The method is ours, not the paper's. The rules depend on one curve: for each metric, the number y
of relays that are expected to be better. The learner estimates its top, where the winners are.

1. It locates each winner (`curve.py`). The outcomes show the window in which the winner was alone,
   and a quasi-random point of that window stands for its metric. A metric outside the table is
   found by splitting on its bits, which shows where it lies however wrong the table is.
2. It fits the curve to the recent winners, by the Nelson-Aalen estimate (`curve.py`).
3. It announces the curve as a table law, extended at both ends so that metrics which have moved
   are found quickly (`table.py`).
4. It forgets after a change. Two CUSUM tests watch for relays that are much denser or sparser than
   the table says, and an alarm drops the rounds before the change. A change that is too small for
   an alarm is learnt only as new winners replace old ones.

A law's step is never learnt. Without one, the table expects only the ties that are frequent among
the best relays. Any other tie is settled fairly but slowly, after all the bits of cell and metric.
"""

import math
from collections import deque
from collections.abc import Mapping
from fractions import Fraction

from ...laws import Law, Quantised, Table
from ...laws.tables import empirical
from ...windows import Rules
from .curve import Curve, Sighting, assumed_curve, fitted_curve, sightings
from .table import announce

# The learner remembers just enough recent rounds to hold MEMORY winners, and at least MIN_ROUNDS.
MEMORY = 256
MIN_ROUNDS = 8
# The assumed law is kept until this many winners have been seen, unless an alarm comes sooner.
TRUST = 64
# The table is fitted again once this share of the memory is new.
REFIT = 0.25
# There is an alarm for each of these ratios of the relays at the top to the number expected there.
RATIOS = (6.0, 0.25)
# Evidence is a log-likelihood ratio. An alarm is raised when it reaches ALARM. One round can add
# at most ROUND_EVIDENCE, so that a single unusual round never raises one.
ALARM = 7.0
ROUND_EVIDENCE = 3.0

# Steps of the golden ratio spread evenly from 0 to 1, and need no random numbers.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Learner:
    """Call `rules` when a round opens, and `observe` when it has finished.

    Rounds may be observed late and in any order, as happens when several are in flight.

    Give `wide_windows` if a window is meant to hold several relays. Below the curve, the table then
    widens once for each window. Otherwise one idle slot could be followed by a window so wide that
    the whole fleet answers.
    """

    def __init__(self, law: Law, wide_windows: bool = False) -> None:
        self._wide_windows = wide_windows
        self._law = law
        self._step = _step_of(law)
        self._memory: deque[list[Sighting]] = deque()
        self._winners = 0
        self._due = TRUST  # How many more winners must be seen before the next fit.
        self._dither = 0.0
        self._alarms = [_Alarm(ratio) for ratio in RATIOS]
        self._assumed_for: tuple[int, int] | None = None
        self._fitted = False
        self._rules: Rules | None = None

    def rules(self, nodes: int, select: int, load: float) -> Rules:
        """The rules for a round that opens now. It returns the same object until they change."""
        if self._due <= 0:
            self._fitted, self._due = True, math.ceil(REFIT * self._winners)
            return self._announce(fitted_curve(self._memory), load)
        if self._rules is None or not (self._fitted or self._assumed_for == (nodes, select)):
            self._assumed_for = nodes, select
            return self._announce(assumed_curve(self._law, nodes, select), load)
        if self._rules.load != load:
            self._rules = Rules(self._rules.law, self._rules.nodes, load)
        return self._rules

    def observe(
        self, rules: Rules, outcomes: str, shown: Mapping[int, list[Sighting]] | None = None
    ) -> None:
        """Learn from a finished round. One with no winner says nothing of where metrics lie.

        `shown` has the winners that showed their metrics, by the index of their slot.
        """
        self._dither = (self._dither + _GOLDEN) % 1
        winners = sightings(rules, outcomes, self._dither, shown or {})
        if not winners:
            return
        self._memory.append(winners)
        self._winners += len(winners)
        self._due -= len(winners)
        # Judge the round by the current table, not by the one it was played under. Otherwise a
        # round that finishes late could raise an alarm for a change that is already learnt.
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
        rules = announce(curve, self._step, load, stride=load if self._wide_windows else 1)
        if self._rules is None or rules != self._rules:
            self._rules = rules
        return self._rules


def _step_of(law: Law) -> Fraction | None:
    """The spacing of a law's possible values, or None if it has none.

    A discrete law takes the spacing of its values, so that a learnt table still expects ties.
    """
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
        """Add a round that found `winners` relays by searching down to y = `depth`.

        If that raises the alarm, return how many rounds ago the change began. Otherwise return 0.
        """
        evidence = winners * math.log(self._ratio) - (self._ratio - 1) * depth
        self._evidence = max(self._evidence + min(evidence, ROUND_EVIDENCE), 0.0)
        self._rounds = self._rounds + 1 if self._evidence else 0
        return self._rounds if self._evidence >= ALARM else 0
