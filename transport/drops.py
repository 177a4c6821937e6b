"""Counting dropped messages, without letting a flood of them fill the log."""

import logging
import math
import time

log = logging.getLogger("relaysplit")
QUIET_SECONDS = 5.0


class Drops:
    def __init__(self) -> None:
        self.count = 0
        self._logged_at: dict[str, float] = {}

    def add(self, kind: str, topic: str, why: object) -> None:
        self.count += 1
        now = time.monotonic()
        if now - self._logged_at.get(kind, -math.inf) >= QUIET_SECONDS:
            self._logged_at[kind] = now
            log.warning(
                "dropped a %s message on %r: %s (%d so far)", kind, topic[:200], why, self.count
            )
