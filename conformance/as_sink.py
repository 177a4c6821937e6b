"""The kit as a sink, facing a relay under test."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import wire
from .cases import Silence, require
from .peer import Patience, Peer
from .subject import Device, Program, controlled
from .tap import Tap
from .wire import Words

HEADER = "v=1 sink={sink} tick={tick} clock=lockstep"
TIMED_HEADER = "v=1 sink={sink} tick={tick} clock=timed"
NAME = "subject"
REPEAT_SECONDS = 0.25
# How long to go on waiting for a message, in case a later `done` has overtaken it.
GRACE_SECONDS = 1.0


class Sent(NamedTuple):
    sink: str
    tick: int
    text: str


class Answer:
    """All that the relay said about one broadcast."""

    def __init__(self) -> None:
        self.bursts: dict[tuple[str, int], Words] = {}  # By name and round.
        self.failed: set[tuple[str, int]] = set()  # The same, for `failed` messages.
        self.done: Words | None = None

    def __bool__(self) -> bool:
        return bool(self.bursts or self.failed or self.done)

    @property
    def complete(self) -> bool:
        return self.done is not None and len(self.bursts) >= int(self.done["bursts"])

    def __str__(self) -> str:
        done = f"a `done` with bursts={self.done['bursts']}" if self.done else "no `done`"
        failed = f", {len(self.failed)} `failed`" if self.failed else ""
        return f"{len(self.bursts)} burst(s){failed} and {done}"


class AsSink(Peer):
    def __init__(self, tap: Tap, subject: Program | Device, patience: Patience) -> None:
        super().__init__(tap, subject, patience)
        # What the relay has sent during this case: each topic below the root, with its payload.
        self.messages: list[tuple[str, bytes]] = []
        self.greeting: Words = {}  # The first `done` since the relay was last started.
        self.announcement: Words = {}  # Its latest `hello` with `can` since then.
        self.name: str | None = None  # The relay's name, escaped. With None, any name is accepted.
        self._answers: defaultdict[tuple[str, int], Answer] = defaultdict(Answer)
        self._asked: list[Sent] = []
        self._metric = ""
        self._file: Path | None = None
        self.become()

    async def start(self, **settings: object) -> None:
        """Make sure that the relay is running with the usual settings plus `settings`.

        A relay that an earlier case left running with the same settings is used again.
        """
        if settings:
            controlled(self.subject)
        if self._settings == settings:
            self.messages.clear()
            self.transcript.clear()
            return
        self.launch(**settings)
        await self.greet(**settings)

    def launch(self, **settings: object) -> None:
        """Start the relay afresh, if it is a program, and become a sink that it has never heard."""
        self.retire()
        self.messages.clear()
        self._answers.clear()
        self._asked.clear()
        self.greeting, self.announcement = {}, {}
        self.become()
        if isinstance(subject := self.subject, Device):
            self.enter(subject.run)
            self.name = self.name or (subject.name and wire.escape(subject.name))
            return
        run, folder = subject.prepare()
        self._file = folder / "metric"
        self.set_metric("NA")
        given = {"run": run, "name": NAME, "metric_file": self._file, "stay": 1} | settings
        self.enter(str(given["run"]))
        self.name = None if "count" in given else wire.escape(str(given["name"]))
        subject.start(given)

    async def greet(self, **settings: object) -> None:
        """Take the first roll call of a relay that was launched with `settings`."""
        try:
            self.greeting = (await self.ask(self.write(), self.patience.start)).done or {}
        except Silence as silence:
            raise self.not_started(silence, bool(settings), "R1") from None
        self._settings = settings

    async def restart(self) -> None:
        controlled(self.subject)
        self.retire()
        await self.start()

    def become(self, tick: int = 0, round: int = -1) -> None:
        """Act as a different sink from now on, which counts on from `tick` and `round`."""
        self.sink, self.tick, self.round = secrets.token_hex(4), tick, round

    def can(self, ability: str) -> bool:
        return ability in wire.listed(self.greeting, "can")

    def set_metric(self, metric: str | float, about: str | None = None) -> None:
        """Set the relay's ordinary metric, or its metric for the subject `about`."""
        self._metric = str(metric)
        if self._file:
            spare = self._file.with_name("spare")
            spare.write_text(self._metric and self._metric + "\n")
            spare.replace(f"{self._file}.{about}" if about else self._file)

    def new_round(self, metric: str | float, about: str | None = None) -> int:
        self.set_metric(metric, about)
        self.round += 1
        return self.round

    def line(self, history: str = "", round: int | None = None) -> str:
        """A round line, by default for the newest round."""
        line = f"round={self.round if round is None else round} slot={len(history) + 1}"
        if history:
            line += f" outcomes={wire.pack(history)}"
        if isinstance(self.subject, Device):
            line += f" test_metric={self._metric or 'NA'}"
        return line

    def write(self, *lines: str, header: str = HEADER) -> Sent:
        """The next broadcast, not yet published."""
        self.tick += 1
        text = "\n".join([header.format(sink=self.sink, tick=self.tick), *lines])
        return Sent(self.sink, self.tick, text)

    def tell(self, sent: Sent, retain: bool = False) -> Answer:
        """Publish a broadcast once, without waiting.

        The answer that is returned starts empty, even if this broadcast was answered before, and
        is filled in as the relay's messages arrive.
        """
        answer = self._answers[sent.sink, sent.tick] = Answer()
        self.send("sink/slot", sent.text, retain)
        return answer

    async def ask(self, sent: Sent, seconds: float | None = None) -> Answer:
        """Publish a lockstep broadcast, and repeat it until it is answered."""
        seconds = seconds or self.patience.answer
        deadline = time.monotonic() + seconds
        answer = self.tell(sent)
        self._asked.append(sent)
        while not await self.wait(lambda: answer.complete, REPEAT_SECONDS):
            if time.monotonic() > deadline:
                expected = f"a `done` for tick {sent.tick}, and the bursts that it counts"
                clause = "R1" if answer else None
                raise Silence(expected, f"{answer} in {seconds:g} s", clause)
            self.repeat("sink/slot", sent.text)
        self._audit(sent)
        return answer

    async def roll_call(self, seconds: float | None = None) -> None:
        """Take a roll call. Its answer shows that the relay has dealt with earlier broadcasts."""
        await self.ask(self.write(), seconds)

    async def eventually(self, holds: Callable[[], object]) -> bool:
        """Whether something holds once the relay has dealt with every broadcast so far."""
        await self.roll_call()
        return await self.wait(holds, GRACE_SECONDS)

    async def bursts(self, rules: str, history: str = "") -> bool:
        """Open the newest round's slot that follows `history`, and say whether the relay bursts."""
        return bool((await self.ask(self.write(rules, self.line(history)))).bursts)

    async def expect(self, rules: str, history: str, burst: bool, why: str) -> None:
        seen = await self.bursts(rules, history)
        require(seen == burst, f"{_burst(burst)}: {why}", _burst(seen))

    async def conclude(self) -> None:
        if self._settings is not None:
            await self.roll_call()
        for sent in self._asked:
            self._audit(sent)
        self._asked.clear()

    def heard(self, topic: str, payload: bytes) -> None:
        role, name, kind = ([*topic.split("/", 2), "", ""])[:3]
        if isinstance(self.subject, Device) and (role != "relay" or self.name not in (None, name)):
            return  # The broker may have other users.
        expected = f"topics below {self.root}relay/{self.name or 'NAME'}/"
        named = name == self.name if self.name else wire.is_name(name)
        require(role == "relay" and named and kind, expected, self.root + topic, "G1")
        self.messages.append((topic, payload))
        if kind not in wire.UPLINK_KINDS:
            return
        fields = wire.read_uplink(kind, payload)
        id = self.greeting.get("id", fields["id"])
        clause = "O4" if kind == "bye" else "G9"
        require(fields["id"] == id, f"id={id} until it restarts", f"id={fields['id']}", clause)
        if kind == "done":
            self._answers[fields["sink"], int(fields["tick"])].done = fields
            if isinstance(self.subject, Device) and fields["sink"] == self.sink:
                self.name = name
        elif kind == "hello" and "can" in fields:
            self.announcement = fields
        elif kind == "failed":
            answer = self._answers[fields["sink"], int(fields["tick"])]
            answer.failed.add((name, int(fields["round"])))
        elif kind == "burst":
            answer = self._answers[fields["sink"], int(fields["tick"])]
            answer.bursts[name, int(fields["round"])] = fields

    def _audit(self, sent: Sent) -> None:
        """Check that each burst names a slot that `sent` opened, and that `done` counts them."""
        answer = self._answers[sent.sink, sent.tick]
        rounds = wire.read_broadcast(sent.text.encode()).rounds if answer.bursts else {}
        for (_, number), burst in answer.bursts.items():
            require(
                number in rounds and rounds[number].slot == int(burst["slot"]),
                f"the round and slot of a round line of tick {sent.tick}",
                f"a burst with round={number} slot={burst['slot']}",
                "R3",
            )
        if answer.done:
            counted = len(answer.bursts) <= int(answer.done["bursts"])
            require(counted, f"a `done` that counts tick {sent.tick}'s bursts", str(answer), "R1")


def _burst(sent: bool) -> str:
    return "a burst" if sent else "no burst"
