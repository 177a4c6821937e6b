"""What the kit does in either role: listen to what is under test, and wait for it."""

import asyncio
import contextlib
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..codec.wire import escape
from .cases import Failure, NoStart, Silence, Unsupported, require
from .proxy import Proxy
from .tap import Tap
from .under_test import Device, Program

POLL_SECONDS = 0.05
# A poll that takes longer than this shows that the kit's own machine has stalled.
STALL_SECONDS = 0.25
TRANSCRIPT_MESSAGES = 12
# What released reports call the program or device under test.
TESTED = "subject"
_REPEAT = re.compile(rb" repeat=\d+")


class Patience(NamedTuple):
    """Seconds allowed for an answer, and for starting or reconnecting."""

    answer: float
    start: float


class Peer(ABC):
    def __init__(self, tap: Tap, tested: Program | Device, patience: Patience) -> None:
        self.tap = tap
        self.tested = tested
        self.patience = patience
        self.root = ""
        # The latest messages: who sent each, its topic below the root, and its payload.
        self.transcript: deque[tuple[str, str, bytes]] = deque(maxlen=TRANSCRIPT_MESSAGES)
        # The settings that the program is running with, or None if it must be started afresh.
        self._settings: dict[str, object] | None = None
        self._old_roots: tuple[str, ...] = ()
        self._broken: Failure | None = None
        self._stalled = 0.0
        tap.hear = self._hear

    @abstractmethod
    def heard(self, topic: str, payload: bytes) -> None:
        """Take in the other side's message, given its topic below the root. May raise Failure."""

    @abstractmethod
    async def conclude(self) -> None:
        """Check, after a case, for anything that came too late for the case to see."""

    def controlled(self) -> Program:
        """The program under test. A case that calls this is unsupported on a device."""
        if isinstance(self.tested, Device):
            raise Unsupported("the kit cannot restart, configure or unplug a device")
        return self.tested

    @property
    def proxy(self) -> Proxy:
        return self.controlled().proxy

    def retire(self) -> None:
        """Have the next case start the program afresh."""
        self._settings = None

    def enter(self, run: str, topic_root: object = None) -> None:
        old, self.root = self.root, f"{topic_root or self.tested.traits.topic_root}/{escape(run)}/"
        if old not in ("", self.root):
            self.overlook(old)
        self._broken = None
        self.transcript.clear()

    def overlook(self, root: str) -> None:
        self._old_roots += (root,)

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Keep the search for a failure's cause out of the transcript."""
        so_far = list(self.transcript)
        try:
            yield
        finally:
            self.transcript.clear()
            self.transcript.extend(so_far)

    def send(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        data = payload.encode() if isinstance(payload, str) else payload
        self.transcript.append(("kit, retained" if retain else "kit", topic, data))
        self.tap.send(self.root + topic, data, retain)

    def repeat(self, topic: str, text: str) -> None:
        """Send a message again. It stays out of the transcript, which shows only what is new."""
        self.tap.send(self.root + topic, text.encode())

    def clock(self) -> float:
        """Seconds for the kit's patience, which do not run while the kit itself is held up.

        A span that the other side must time, such as a slot, a pause or a keep-alive, is measured
        with `time.monotonic` instead, because its clock runs on meanwhile.
        """
        return time.monotonic() - self._stalled

    async def wait(self, until: Callable[[], object], seconds: float) -> bool:
        """Whether `until` came true in time. Raises if the other side errs or exits meanwhile."""
        deadline = self.clock() + seconds
        while True:
            self.tap.check()
            if self._broken:
                raise self._broken
            if until():
                return True
            if isinstance(self.tested, Program) and (code := self.tested.exit_code) is not None:
                await self._last_words()
                if until():
                    return True
                how = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
                raise Silence("a program that keeps running", f"it {how}")
            if (left := deadline - self.clock()) <= 0:
                return False
            self.tap.changed.clear()
            alarm = asyncio.get_running_loop().call_later(
                min(left, POLL_SECONDS), self.tap.changed.set
            )
            slept = time.monotonic()
            await self.tap.changed.wait()
            self._stalled += max(time.monotonic() - slept - STALL_SECONDS, 0)
            alarm.cancel()

    def not_started(self, silence: Silence, optional: bool, clause: str) -> Exception:
        """What to raise when the program or device did not take part after being started."""
        seen, blamed = silence.seen, silence.clause
        if isinstance(tested := self.tested, Program):
            if optional and tested.exit_code == 2:
                return Unsupported("the program refused the case's settings with exit code 2")
            filters = {each for dialogue in tested.proxy.dialogues for each in dialogue.filters}
            if not tested.proxy.dialogues:
                seen += ", and it never connected to RELAYSPLIT_BROKER"
            elif filters and not any(each.startswith(self.root) for each in filters):
                seen, blamed = f"{seen}, and it subscribed to {', '.join(sorted(filters))}", "G1"
        elif blamed is None:
            seen += f", on the topics below {self.root}"
        if optional:  # The case's own settings may be the cause, so other cases can still run.
            return Silence(silence.expected, seen, blamed)
        return NoStart(silence.expected, seen, blamed or clause)

    async def check_nothing_retained(self, own: str = "") -> None:
        """A device shares its broker, so it answers only for the topics below `own`."""
        if isinstance(self.tested, Device):
            topics = [at for at in await self.tap.retained() if at.startswith(self.root + own)]
        else:
            wills = [dialogue.will for dialogue in self.proxy.dialogues if dialogue.will]
            topics = sorted({each.topic for each in self.proxy.published + wills if each.retain})
        seen = f"a retained message or Will on {', '.join(topics)}"
        require(not topics, "nothing retained", seen, "G3")

    async def _last_words(self) -> None:
        """Wait for any messages that the program published just before it exited."""
        await asyncio.sleep(POLL_SECONDS)
        await self.tap.flush()

    def _hear(self, topic: str, payload: bytes) -> None:
        if self._broken or topic.startswith(self._old_roots):
            return
        below = topic.removeprefix(self.root)
        if (TESTED, below, _REPEAT.sub(b"", payload)) not in self.transcript:
            self.transcript.append((TESTED, below, payload))
        try:
            require(topic.startswith(self.root), f"topics below {self.root}", topic, "G1")
            self.heard(below, payload)
        except Failure as failure:
            self._broken = failure
