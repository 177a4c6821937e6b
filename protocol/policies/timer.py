"""Back-off timers, a baseline: the better a relay's metric, the sooner it sends.

A slot stands for the vulnerability window, within which two timers that expire collide. A relay's
timer expires after y / load slots, where y is the number of relays expected to be better than it.
Those are the windows of splitting before its first collision, so relays need nothing new. Timers
cannot resolve a collision, and the round is then lost.
"""

from collections.abc import Sequence

from ..search import Heard, Search
from ..windows import COLLISION, Rules
from .base import Policy, register
from .formulas import Formulas
from .shortcuts import FixedWindows, Shortcut
from .splitting import SplittingSearch

COLLIDED = "timers expired within one vulnerability window"
TOO_LATE = "the deadline passed"


@register("timer")
class TimerPolicy(Policy):
    may_abort = True

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        return TimerSearch(select, self.assumed_rules(members, load), self.scheme.deadline)

    def best_load(self, formulas: Formulas, select: int) -> float:
        return formulas.timer_load(self.scheme.deadline, select)

    def expected_failures(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> float | None:
        if nodes is not None and select > nodes:
            return None
        return formulas.timer_failure(load, self.scheme.deadline, select, nodes)

    def shortcut(self) -> Shortcut:
        return FixedWindows(self.scheme.deadline, splits=False)


class TimerSearch(SplittingSearch):
    def __init__(self, select: int, rules: Rules, deadline: int) -> None:
        super().__init__(select, rules)
        self._deadline = deadline

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        super().close_slot(heard, noise)
        if self.outcomes[-1] == COLLISION:
            self.abort(COLLIDED)
        elif self.status is None and len(self.outcomes) == self._deadline:
            self.abort(TOO_LATE)
