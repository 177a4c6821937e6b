"""Counting dropped messages, without letting a flood of them fill the log."""

import logging
import math
import time
from collections.abc import Callable

log = logging.getLogger("relaysplit")
QUIET_SECONDS = 5.0


def log_warning(text: str) -> None:
    log.warning("%s", text)


class Drops:
    """The links of one process share one of these, and so do not repeat each other's warnings."""

    def __init__(self, warn: Callable[[str], None] = log_warning) -> None:
        self.count = 0
        self._warn = warn
        self._warned_at: dict[str, float] = {}

    def add(self, kind: str, topic: str, why: object) -> None:
        self.count += 1
        if self.may_warn(kind):
            self._warn(f"dropped a {kind} message on {topic[:200]!r}: {why} ({self.count} so far)")

    def may_warn(self, kind: str) -> bool:
        """Whether a warning of this kind is due. If so, the next is not due for a while."""
        now = time.monotonic()
        if now - self._warned_at.get(kind, -math.inf) < QUIET_SECONDS:
            return False
        self._warned_at[kind] = now
        return True
