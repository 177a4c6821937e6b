"""Rounds whose windows are chosen one by one, and not worked out from rules and outcomes.

Relays cannot foresee such a window, so the sink announces its two ends.
"""

import heapq
from collections.abc import Generator
from typing import Any

from ..edges import ALL_PLACES, place_after
from ..search import Heard, OutcomeWord, PastSlot, Search, outcome_of
from ..windows import COLLISION

# It yields each window as (lower, upper), and is sent that slot's outcome. By returning it gives
# the round up, and it may return the reason.
Windows = Generator[tuple[float, float], OutcomeWord, Any]


class ChosenSearch(Search):
    """Opens the windows that it is given, and works out for itself what they prove.

    A relay is selected once it has been alone in a window, and every better reading has been in a
    window that did not collide. So a round is `ok` only if its winners are the best, whatever the
    windows were. Each closed slot is also added to `shown`, which the policy is free to change.
    """

    span: range

    def __init__(self, select: int, windows: Windows, shown: list[PastSlot] | None = None) -> None:
        super().__init__(select)
        self._windows = windows
        self._shown = [] if shown is None else shown
        # Every relay whose place is before this one has been selected.
        self._reach = ALL_PLACES.start
        # A heap of the windows past that place which did not collide, each with its relay or "".
        self._cleared: list[tuple[int, int, str]] = []
        self._open(next(windows))

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        outcome = outcome_of(heard, noise)
        self.outcomes += outcome
        slot = PastSlot.of(*self._edges, outcome, heard)
        self.past.append(slot)
        self._shown.append(slot)
        if outcome != COLLISION:
            heapq.heappush(self._cleared, (self.span.start, self.span.stop, slot.relay or ""))
        while self._cleared and self._cleared[0][0] <= self._reach:
            self._take_cleared()
        if len(self.selected) == self.select:
            self.status = "ok"
        elif self._reach == ALL_PLACES.stop:
            self.status = "short"
        else:
            try:
                self._open(self._windows.send(slot.outcome))
            except StopIteration as stop:
                self._give_up(stop.value or "the policy gave the round up")
        if self.status:
            self._windows.close()

    def _open(self, window: tuple[float, float]) -> None:
        lower, upper = self._edges = window
        self.span = range(place_after(upper), place_after(lower))

    def _take_cleared(self) -> None:
        _, stop, name = heapq.heappop(self._cleared)
        self._reach = max(self._reach, stop)
        if name and name not in self.selected and len(self.selected) < self.select:
            self.selected.append(name)

    def _give_up(self, reason: str) -> None:
        while self._cleared:
            self._take_cleared()
        if len(self.selected) == self.select:
            self.status, self.reason = "suspect", "the policy did not rule out a better relay"
        else:
            self.abort(reason)
