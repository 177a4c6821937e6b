"""Polling everyone in one slot, a baseline that a broker allows because nothing collides on it."""

from collections.abc import Sequence

from ..search import Search
from ..wire.uplink import POLL
from .base import Policy, register
from .formulas import Expectation, Formulas
from .polling import PollingSearch
from .shortcuts import FullPoll, Shortcut


@register("poll-all")
class PollAllPolicy(Policy):
    needs = (POLL,)
    asks_for_metrics = True
    has_windows = False
    works_on_a_radio = False

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        return PollingSearch(select, members, at_once=True)

    def expected_slots(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> Expectation:
        return 1.0, "one slot for all"

    def shortcut(self) -> Shortcut:
        return FullPoll(at_once=True)
