"""Polling, a baseline: ask each relay for its metric in a slot of its own, and take the best."""

from collections.abc import Sequence

from ..search import Heard, Reading, Search, outcome_of
from ..wire.uplink import POLL
from .base import Policy, register
from .formulas import Expectation, Formulas
from .shortcuts import FullPoll, Shortcut


@register("polling")
class PollingPolicy(Policy):
    needs = (POLL,)
    asks_for_metrics = True
    has_windows = False

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        return PollingSearch(select, members, at_once=False)

    def expected_slots(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> Expectation | None:
        return (float(nodes), "one slot a relay") if nodes else None

    def shortcut(self) -> Shortcut:
        return FullPoll(at_once=False)


class PollingSearch(Search):
    """Asks the members one after another, or all `at_once`, and then ranks their answers."""

    wants_readings = True

    def __init__(self, select: int, members: Sequence[str], at_once: bool) -> None:
        super().__init__(select)
        self._members = members
        self._at_once = at_once
        self._answers: dict[str, Reading] = {}

    @property
    def asked(self) -> tuple[str, ...]:
        return () if self._at_once else (self._members[len(self.outcomes)],)

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        self._answers |= {name: reading for name, reading in heard.items() if reading}
        self.outcomes += outcome_of(heard, noise)
        if self._at_once or len(self.outcomes) == len(self._members):
            self.select_best(self._answers)
            self.status = "ok" if len(self.selected) == self.select else "short"
