"""One round as the sink sees it, under each way of selecting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from .windows import COLLISION, IDLE, RECHECK, SUCCESS, Rules

Status = Literal["ok", "short", "suspect", "aborted"]
# So many collisions in a row, on a window of a single key, are not noise.
STUCK_SLOTS = 32


class Reading(NamedTuple):
    """A relay's metric and its tie-breaking draw, for one round."""

    metric: float
    draw: int


# Who was heard in a slot. Only a polled relay sends its reading.
Heard = Mapping[str, Reading | None]


class Search(ABC):
    """Takes one slot at a time until `status` is set."""

    rules: Rules | None = None

    def __init__(self, select: int) -> None:
        self.select = select
        self.outcomes = ""
        self.selected: list[str] = []
        self.status: Status | None = None
        self.reason = ""

    @property
    def asked(self) -> tuple[str, ...] | None:
        """Whom the open slot polls: one name, or none for everyone. None where it has a window."""
        return None

    @abstractmethod
    def close_slot(self, heard: Heard, noise: bool = False) -> None: ...

    def abort(self, reason: str) -> None:
        self.status, self.reason = "aborted", reason


def outcome_of(heard: Heard, noise: bool) -> str:
    return COLLISION if noise or len(heard) > 1 else SUCCESS if heard else IDLE


class Splitting(Search):
    """The paper's best-Q algorithm."""

    rules: Rules

    def __init__(self, select: int, rules: Rules, patience: int = 0) -> None:
        super().__init__(select)
        self.rules = rules
        self._window = rules.first()
        self._patience = patience

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        outcome = outcome_of(heard, noise)
        if outcome == SUCCESS:
            self.selected.extend(heard)
        elif outcome == IDLE and self._doubts_collision():
            outcome = RECHECK
        self.outcomes += outcome
        window = self.rules.after(self._window, outcome)
        if len(self.selected) == self.select:
            self.status = "ok"
        elif window is None:
            self.status = "short"
        elif window == self._window and self.outcomes.endswith(COLLISION * STUCK_SLOTS):
            self.abort("two relays have the same metric and the same draw")
        else:
            self._window = window

    def _doubts_collision(self) -> bool:
        return (
            self._patience > 0
            and self._window.high < self._window.end
            and self.outcomes.endswith(IDLE * (self._patience - 1))
        )


class Timer(Splitting):
    """Back-off timers, with the vulnerability window as the slot.

    A relay's timer expires after y / load slots, so it shortens as the metric rises. Those are
    the windows of splitting before its first collision, which timers cannot resolve.
    """

    def __init__(self, select: int, rules: Rules, deadline: int) -> None:
        super().__init__(select, rules)
        self._deadline = deadline

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        super().close_slot(heard, noise)
        if self.outcomes[-1] == COLLISION:
            self.abort("timers expired within one vulnerability window")
        elif self.status is None and len(self.outcomes) == self._deadline:
            self.abort("the deadline passed")


class Polling(Search):
    """Ask for the metrics themselves: a slot for each relay, or one slot for all."""

    def __init__(self, select: int, members: Sequence[str], at_once: bool) -> None:
        super().__init__(select)
        self._members = members
        self._at_once = at_once
        self._answers: list[tuple[float, int, str]] = []

    @property
    def asked(self) -> tuple[str, ...]:
        return () if self._at_once else (self._members[len(self.outcomes)],)

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        self._answers += [(-r.metric, r.draw, name) for name, r in heard.items() if r]
        self.outcomes += outcome_of(heard, noise)
        if self._at_once or len(self.outcomes) == len(self._members):
            self.selected = [name for _, _, name in sorted(self._answers)[: self.select]]
            self.status = "ok" if len(self.selected) == self.select else "short"
