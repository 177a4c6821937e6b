"""Splitting without the paper's shortcut: both halves of a collided window are always opened."""

import math

from relaysplit.protocol.policies import RoundSoFar, WindowPolicy, Windows


class BothHalves(WindowPolicy):
    def windows(self, round: RoundSoFar) -> Windows:
        upper, y = math.inf, 0.0
        while True:
            y += round.load  # The next window is expected to hold `load` relays.
            lower = round.edge(y)
            yield from self.search(round, lower, upper)
            upper = lower

    def search(self, round: RoundSoFar, lower: float, upper: float) -> Windows:
        outcome = yield lower, upper
        if outcome == "collision":
            middle = round.between(lower, upper)
            yield from self.search(round, middle, upper)
            yield from self.search(round, lower, middle)
