"""What a relay has heard and sent on one sink's timed slots, for its account to that sink."""

from collections import deque
from dataclasses import dataclass, field

from ..protocol.wire.account import LISTED_ANSWERS, Account, Answer
from ..protocol.wire.uplink import Burst, Failed
from .events import RelayEvent, Send


@dataclass(slots=True)
class Diary:
    """The fields are those of `Account`."""

    heard: int = 0
    before: int = 0
    after: int = 0
    sent: deque[Answer] = field(default_factory=lambda: deque(maxlen=LISTED_ANSWERS))

    def note_heard(self, tick: int) -> None:
        if not self.after and tick > self.before:
            self.after = tick

    def note_answers(self, tick: int, events: list[RelayEvent]) -> None:
        """The relay has answered this tick, perhaps with silence."""
        self.heard = max(self.heard, tick)
        for event in events:
            if isinstance(event, Send) and isinstance(message := event.message, Burst | Failed):
                answer = tick, message.round
                self.sent.extend([answer] * (answer not in self.sent))

    def account(self, breaks: int, keepalive: int, sink: str) -> Account:
        ticks = self.heard, self.before, self.after
        return Account(breaks, keepalive, sink, *ticks, tuple(sorted(self.sent)))
