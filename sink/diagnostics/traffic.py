"""Counting what a run costs. docs/reference/formats.md explains each count."""

import math
from collections import Counter

from ...protocol.wire.uplink import Burst, Done, Uplink
from ..rounds import Attempt

# The counters of relays' messages: before the first round, and from the closing roll call on.
STARTUP, ROUNDS, CLOSING = "startup_messages", "relay_messages", "closing_messages"


class Traffic:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.phase = STARTUP
        self._first_slot, self._last_slot = math.inf, -math.inf

    def heard(self, message: Uplink) -> None:
        counts = self.counts
        counts[self.phase] += 1
        if not isinstance(message, Burst):
            counts["control_messages"] += 1
            if self.phase == ROUNDS and isinstance(message, Done) and message.of > 1:
                counts["spared_messages"] += message.of - 1

    def published(self) -> None:
        self.counts["sink_messages"] += self.phase == ROUNDS

    def decided(self, attempt: Attempt) -> None:
        self._first_slot = min(self._first_slot, attempt.opened)
        self._last_slot = max(self._last_slot, attempt.closed)

    @property
    def seconds(self) -> float:
        """The time from the first slot to the last."""
        return max(self._last_slot - self._first_slot, 0.0)
