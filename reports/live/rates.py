"""How often things have happened in each of the last seconds."""

from collections import Counter
from typing import Any

from .recent import Recent

SECONDS = 60
# A rate is the mean of this many whole seconds.
SMOOTHING = 3


class Rates:
    def __init__(self) -> None:
        self._seconds: Recent[int, Counter[str]] = Recent(SECONDS + 1)

    def count(self, what: str, now: float) -> None:
        second = int(now)
        (self._seconds.get(second) or self._seconds.put(second, Counter()))[what] += 1

    def snapshot(self, now: float) -> dict[str, Any]:
        """The second that is under way is left out, because it is not complete."""
        past = [self._seconds.get(s) or Counter() for s in range(int(now) - SECONDS, int(now))]
        return {
            what: sum(second[what] for second in past[-SMOOTHING:]) / SMOOTHING
            for what in ("sink", "relays", "rounds")
        } | {"history": [second["sink"] + second["relays"] for second in past]}
