"""What the kit does in either role: listen to the subject, and wait for it."""

import asyncio
import contextlib
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from .cable import Cable
from .cases import Failure, NoStart, Silence, Unsupported, require
from .subject import Device, Program, controlled
from .tap import Tap
from .wire import escape

POLL_SECONDS = 0.05
TRANSCRIPT_MESSAGES = 12


class Patience(NamedTuple):
    """Seconds allowed for an answer, and for starting or reconnecting."""

    answer: float
    start: float


class Peer(ABC):
    def __init__(self, tap: Tap, subject: Program | Device, patience: Patience) -> None:
        self.tap = tap
        self.subject = subject
        self.patience = patience
        self.root = ""
        # The latest messages: who sent each, its topic and its payload.
        self.transcript: deque[tuple[str, str, bytes]] = deque(maxlen=TRANSCRIPT_MESSAGES)
        # The settings that the subject is running with, or None if it must be started afresh.
        self._settings: dict[str, object] | None = None
        self._old_roots: tuple[str, ...] = ()
        self._broken: Failure | None = None
        tap.hear = self._hear

    @abstractmethod
    def heard(self, topic: str, payload: bytes) -> None:
        """Take in a message of the subject's, given its topic below the root. May raise Failure."""

    @abstractmethod
    async def conclude(self) -> None:
        """Check, after a case, for anything that came too late for the case to see."""

    @property
    def cable(self) -> Cable:
        return controlled(self.subject).cable

    def retire(self) -> None:
        """Have the next case start the subject afresh."""
        self._settings = None

    def enter(self, run: str) -> None:
        if self.root and isinstance(self.subject, Program):
            self._old_roots += (self.root,)
        self.root = f"relaysplit/{escape(run)}/"
        self._broken = None
        self.transcript.clear()

    def send(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        data = payload.encode() if isinstance(payload, str) else payload
        self.transcript.append(("kit, retained" if retain else "kit", self.root + topic, data))
        self.tap.send(self.root + topic, data, retain)

    def repeat(self, topic: str, text: str) -> None:
        """Send a message again. It stays out of the transcript, which shows only what is new."""
        self.tap.send(self.root + topic, text.encode())

    async def wait(self, until: Callable[[], object], seconds: float) -> bool:
        """Whether `until` came true in time. Raises if the subject errs or exits meanwhile."""
        deadline = time.monotonic() + seconds
        while True:
            self.tap.check()
            if self._broken:
                raise self._broken
            if until():
                return True
            if isinstance(self.subject, Program) and (code := self.subject.exit_code) is not None:
                await self._last_words()
                if until():
                    return True
                how = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
                raise Silence("a program that keeps running", f"it {how}")
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self.tap.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(left, POLL_SECONDS)):
                    await self.tap.changed.wait()

    def not_started(self, silence: Silence, optional: bool, clause: str) -> Exception:
        """What to raise when the subject did not take part after being started."""
        seen = silence.seen
        if isinstance(subject := self.subject, Program):
            if optional and subject.exit_code == 2:
                return Unsupported("the program refused the case's settings with exit code 2")
            if not subject.cable.connections:
                seen += ", and it never connected to RELAYSPLIT_BROKER"
        if optional:  # The case's own settings may be the cause, so other cases can still run.
            return Silence(silence.expected, seen)
        return NoStart(silence.expected, seen, clause)

    async def check_nothing_retained(self) -> None:
        topics = [topic for topic in await self.tap.retained() if topic.startswith(self.root)]
        require(not topics, "nothing retained", f"a retained message on {', '.join(topics)}", "G3")

    async def _last_words(self) -> None:
        """Wait for any messages that the program published just before it exited."""
        await asyncio.sleep(POLL_SECONDS)
        await self.tap.flush()

    def _hear(self, topic: str, payload: bytes) -> None:
        if self._broken or topic.startswith(self._old_roots):
            return
        if ("subject", topic, re.sub(rb" repeat=\d+", b"", payload)) not in self.transcript:
            self.transcript.append(("subject", topic, payload))
        try:
            require(topic.startswith(self.root), f"topics below {self.root}", topic, "G1")
            self.heard(topic.removeprefix(self.root), payload)
        except Failure as failure:
            self._broken = failure
