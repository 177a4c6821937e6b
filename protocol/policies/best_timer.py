"""The back-off timers that fail least often, a baseline. `timer.py` explains timers.

There, every slot has a window of the same width. Here the windows widen towards the deadline,
since a wide window risks a collision but a narrow one risks running out of slots. The load scales
this staircase, so the best load is 1.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from ..edges import edge_at
from ..search import Search
from ..wire.uplink import CHOSEN
from .base import Policy, register
from .chosen import ChosenSearch, Windows
from .formulas import Formulas
from .timer import COLLIDED, TOO_LATE

# Stands for a large n.
MANY_RELAYS = 10**9


@register("best-timer")
class BestTimerPolicy(Policy):
    needs = (CHOSEN,)
    may_abort = True
    selects_one = True

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        stairs = staircase(self.scheme.nodes or len(members), self.scheme.deadline, load)
        return ChosenSearch(select, self._windows(stairs))

    def best_load(self, formulas: Formulas, select: int) -> float:
        return 1.0

    def expected_failures(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> float | None:
        if select > 1:
            return None
        n = nodes or MANY_RELAYS
        stairs = pairwise(staircase(n, self.scheme.deadline, load))
        return 1 - sum(n * (end - start) * (1 - end) ** (n - 1) for start, end in stairs)

    def _windows(self, stairs: Sequence[float]) -> Windows:
        upper = math.inf
        for tail in stairs[1:]:
            lower = edge_at(self.scheme.law, tail)
            if (yield lower, upper) == "collision":
                return COLLIDED
            upper = lower
        return TOO_LATE


@lru_cache(maxsize=64)
def staircase(nodes: int, deadline: int, load: float) -> tuple[float, ...]:
    """The share of relays whose timers are expected to have expired after 0, 1, 2... slots.

    It is worked out from the last slot backwards. If a slot takes the share a of the metrics that
    are left, and the slots after it succeed with the chance p, the round succeeds with the chance
    n a (1 - a)^(n - 1) + (1 - a)^n p. That is greatest at a = (1 - p) / (n - p).
    """
    shares, success = [], 0.0
    for _ in range(deadline):
        shares.append(share := (1 - success) / (nodes - success) if nodes > 1 else 1.0)
        success = (1 - share) ** (nodes - 1) * (nodes * share + (1 - share) * success)
    tails = [0.0]
    for share in reversed(shares):
        tails.append(tails[-1] + share * (1 - tails[-1]))
    return tuple(min(load * tail, 1.0) for tail in tails)
