"""Splitting that starts where the last round ended, for channels that change slowly. This is ours.

The lower edge of a winner's window lies between that relay and the next best. If the metrics have
hardly moved, the same edge finds the winner again in one slot. If it does not, the right edge is
probably near, so the next windows take small steps from it.

Three numbers say how far to trust that, and each is nudged by the outcomes until the slots that it
governs are idle as often as they collide. On independent rounds they come to rest at the paper's
algorithm. All of them are on the scale of log y.

For Q > 1 the edges of several winners are followed, but only the first is searched in small steps,
so the gain is smaller. Each round has a law of its own, which adds several hundred bytes to its
broadcasts and to the store.

Only the law is changed, so the winners are exact and relays need nothing new.
"""

import math

from ..laws.tables import warped
from ..windows import Rules
from .own import RoundSoFar, RulesPolicy

# How much one round changes the centre, the memory and the step.
CENTRE_RATE, MEMORY_RATE, STEP_RATE = 0.02, 0.02, 0.04
# A step of log 2 is the paper's halving. Each further step the same way is longer by GROWTH.
LEAST_STEP, MOST_STEP, GROWTH = 0.02, math.log(2), 1.3
# How many steps each way have a knot of their own in the law, and how many winners are followed.
STEPS, MOST_FOLLOWED = 8, 16
LEAST_Y = 0.02
SIGNS = {"idle": 1, "success": 0, "collision": -1}


class Track(RulesPolicy):
    def __init__(self) -> None:
        # Where the edges lie when nothing is remembered, against where the paper has them.
        self.centre = 0.0
        # From 0, to forget the last round, to 1, to start exactly where it ended.
        self.memory = 0.5
        self.step = MOST_STEP
        # Each of the last round's winners' edges, against where the paper has it.
        self.last: list[float] = []

    def rules(self, round: RoundSoFar) -> Rules:
        offsets = [last - self.centre for last in self.last[: round.select]] or [0.0]
        round.note = offsets[0]
        # Which y is to lie at each point of the paper's windows, counted in loads.
        points, y = {}, LEAST_Y
        for rank, offset in enumerate(offsets, start=1):
            expected = rank * round.load * math.exp(self.centre + self.memory * offset)
            points[float(rank)] = y = max(expected, y * math.exp(LEAST_STEP))
        above, below = points[1], y
        for count in range(1, STEPS + 1):
            step = min(self.step * GROWTH ** (count - 1), MOST_STEP)
            points[2.0**-count] = above = above / math.exp(step)
            points[len(offsets) + count] = below = below + min(below * math.expm1(step), round.load)
        # From the last of those on, the windows are as wide as the paper's.
        within = {point: y for point, y in points.items() if y < round.nodes}
        point, y = max(within.items(), default=(0, 0))
        windows = math.floor(point) + math.ceil((round.nodes - y) / round.load)
        windows = min(windows, max(round.nodes, 100))
        tails = {y / round.nodes: point / windows for point, y in within.items()}
        return Rules(warped(round.law, tails), windows, 1.0)

    def learn(self, round: RoundSoFar) -> None:
        signs = [SIGNS[slot.outcome] for slot in round.slots]
        edges = [round.y(slot.lower) for slot in round.slots if slot.relay][:MOST_FOLLOWED]
        if not edges:
            return
        # Metrics outside the assumed law would push the centre one way for ever.
        lowest, highest = (math.log(y / round.load) for y in (LEAST_Y, round.nodes))
        centre = self.centre + CENTRE_RATE * signs[0] * (1.05 - self.memory)
        self.centre = min(max(centre, lowest), highest)
        self.memory = min(max(self.memory + MEMORY_RATE * signs[0] * round.note, 0), 1)
        if signs[0]:
            step = self.step * math.exp(STEP_RATE * signs[0] * signs[1])
            self.step = min(max(step, LEAST_STEP), MOST_STEP)
        self.last = [
            math.log(max(y, LEAST_Y) / (rank * round.load)) for rank, y in enumerate(edges, start=1)
        ]
        if len(set(signs[: signs.index(0)])) == 1:
            # A relay has just crossed the edge, and is likely to move on the same way.
            self.last[0] += signs[0] * self.step * self.memory
