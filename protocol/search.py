"""One round as the sink sees it. Each policy has its own subclass of `Search`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, Self

from .windows import COLLISION, IDLE, SUCCESS, Rules, Window

Status = Literal["ok", "short", "suspect", "aborted"]
OutcomeWord = Literal["idle", "success", "collision"]
_WORDS: dict[str, OutcomeWord] = {SUCCESS: "success", COLLISION: "collision"}


class Reading(NamedTuple):
    """A relay's metric and its tie-breaking draw, for one round."""

    metric: float
    draw: int


# The relays that were heard in a slot, each with its reading if its burst carried one.
Heard = Mapping[str, Reading | None]


class PastSlot(NamedTuple):
    """A closed slot whose window was lower < metric <= upper. `relay` is that of a success."""

    lower: float
    upper: float
    outcome: OutcomeWord
    relay: str | None

    @classmethod
    def of(cls, lower: float, upper: float, outcome: str, heard: Iterable[str]) -> Self:
        relay = min(heard) if outcome == SUCCESS else None
        return cls(lower, upper, _WORDS.get(outcome, "idle"), relay)


class Search(ABC):
    """The state of one round. The caller opens a slot and passes what it heard to `close_slot`,
    again and again until `status` is set. `selected` then holds the winners, best first.

    Two separate things describe a slot. Who sends is given by `asked`, or if that is None, by
    `span`, or else by the window that `rules` and `outcomes` lead to. What they send is given by
    `wants_readings`.
    """

    # The rules from which relays work out each window, or None if the round opens no windows.
    rules: Rules | None = None
    # The window of the open slot, which follows from those rules and the outcomes.
    window: Window | None = None
    # Instead of those, the places (`edges.py`) in a window that was chosen for the open slot.
    span: range | None = None
    # Whether the bursts of the open slot are to carry their senders' readings.
    wants_readings = False

    def __init__(self, select: int) -> None:
        self.select = select
        self.outcomes = ""
        self.selected: list[str] = []
        # The metrics of those winners that were asked for theirs and showed them.
        self.metrics: dict[str, float] = {}
        # Its slots in the metric's units, if it keeps them.
        self.past: list[PastSlot] = []
        self.status: Status | None = None
        self.reason = ""

    @property
    def asked(self) -> tuple[str, ...] | None:
        """Whom the open slot polls: a tuple of one name, or an empty tuple for every member.

        It is None if the slot has a window instead.
        """
        return None

    @abstractmethod
    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        """Add one outcome to `outcomes`, and set `status` if that ends the round.

        `noise` means that the radio made an idle slot sound like a collision. A search that wants
        no readings must treat all collisions alike, because the simulator names only two senders.
        """

    def select_best(self, answers: Mapping[str, Reading]) -> list[Reading]:
        """Fill the places that are left with the best of these relays, and return their readings.

        Among equal metrics the lower draw wins, as it does in a window.
        """
        ranked = sorted(answers, key=lambda name: (-answers[name].metric, answers[name].draw, name))
        winners = ranked[: self.select - len(self.selected)]
        self.selected += winners
        self.metrics |= {name: answers[name].metric for name in winners}
        return [answers[name] for name in winners]

    def abort(self, reason: str) -> None:
        self.status, self.reason = "aborted", reason


def outcome_of(heard: Heard, noise: bool) -> str:
    return COLLISION if noise or len(heard) > 1 else SUCCESS if heard else IDLE
