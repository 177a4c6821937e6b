"""The kit as a sink, facing a relay under test."""

import secrets
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from ..codec import wire
from ..codec.arithmetic import law_line
from ..codec.metrics import NEAREST, spell
from ..codec.wire import Words
from .answers import Answer, Sent
from .cases import Failure, Silence, Unsupported, require
from .peer import TESTED, Patience, Peer
from .tap import Tap
from .under_test import Device, Program

HEADER = "v=1 sink={sink} tick={tick} clock=lockstep"
TIMED_HEADER = "v=1 sink={sink} tick={tick} clock=timed"
NAME = TESTED
REPEAT_SECONDS = 0.25
# How long to go on waiting for a message, in case a later `done` has overtaken it.
GRACE_SECONDS = 1.0


class AsSink(Peer):
    def __init__(self, tap: Tap, tested: Program | Device, patience: Patience) -> None:
        super().__init__(tap, tested, patience)
        self.nearest = NEAREST[tested.traits.metrics]
        # What the relay has sent during this case: each topic below the root, with its payload.
        self.messages: list[tuple[str, bytes]] = []
        self.greeting: Words = {}  # The first `done` since the relay was last started.
        self.announcement: Words = {}  # Its latest `hello` with `can` since then.
        self.announced_first = False  # Whether one of those came before that `done`.
        self.name: str | None = None  # The relay's name, escaped. With None, any name is accepted.
        self.bystanders: set[str] = set()  # The names of relays whose messages are passed over.
        self.draws: list[int] = []  # Each draw that the kit has worked out, in any case.
        # While the kit sends malformed broadcasts, it overlooks answers that copy their faults.
        self.lenient = False
        self._answers: defaultdict[tuple[str, int], Answer] = defaultdict(Answer)
        self._told: list[tuple[Sent, Answer]] = []
        self._latest_done: Words = {}
        self._metric = ""
        self._file: Path | None = None
        self.become()

    async def start(self, **settings: object) -> None:
        """Make sure that the relay is running with the usual settings plus `settings`.

        A relay that an earlier case left running with the same settings is used again.
        """
        if settings:
            self.controlled()
        if self._settings == settings:
            self.messages.clear()
            self.transcript.clear()
            return
        self.launch(**settings)
        await self.greet(**settings)

    async def start_able(self, ability: str, listed: bool = True) -> None:
        """Start a case that is only for relays that list an ability, or only for the others."""
        await self.start()
        if self.can(ability) != listed:
            raise Unsupported(f"the relay {'does not list' if listed else 'lists'} `{ability}`")

    def launch(self, **settings: object) -> None:
        """Start the relay afresh, if it is a program, and become a sink that it has never heard."""
        self.retire()
        for stale in (self.messages, self._answers, self._told, self.bystanders):
            stale.clear()
        self.greeting, self.announcement, self.lenient = {}, {}, False
        self.become()
        if isinstance(tested := self.tested, Device):
            self.enter(tested.run)
            self.name = self.name or (tested.name and wire.escape(tested.name))
            return
        run, folder = tested.prepare()
        self._file, self._metric = folder / "metric", ""
        self.set_metric("NA")
        given = {"run": run, "name": NAME, "metric_file": self._file, "stay": 1} | settings
        self.enter(str(given["run"]), given.get("topic_root"))
        self.name = None if "count" in given else wire.escape(str(given["name"]))
        tested.start(given)

    async def greet(self, **settings: object) -> None:
        """Take the first roll call of a relay that was launched with `settings`."""
        try:
            self.greeting = (await self.ask(self.write(), self.patience.start)).done or {}
        except Silence as silence:
            raise self.not_started(silence, bool(settings), "R1") from None
        self._settings, self.announced_first = settings, bool(self.announcement)

    async def restart(self) -> None:
        self.controlled()
        self.retire()
        await self.start()

    def attend(self, name: str, among: list[str]) -> None:
        """Listen to one of several relays, which may still be answering earlier broadcasts."""
        self.name, self.greeting, self.bystanders = name, {}, set(among) - {name}
        self._told.clear()

    def become(self, tick: int = 0, round: int = -1, sink: str = "") -> None:
        """Act as a different sink from now on, which counts on from `tick` and `round`."""
        self.sink, self.tick, self.round = sink or f"a{secrets.token_hex(4)[1:]}", tick, round

    def can(self, ability: str) -> bool:
        return ability in wire.listed(self.greeting or self.announcement, "can")

    def set_metric(self, metric: str | float, about: str | None = None) -> None:
        """Set the relay's ordinary metric, or its metric for the subject `about`."""
        text = metric if isinstance(metric, str) else spell(float(metric))
        if self._file and (about or text != self._metric):
            spare = self._file.with_name("spare")
            spare.write_text(text and text + "\n")
            spare.replace(f"{self._file}.{about}" if about else self._file)
        if not (about and self._file):
            self._metric = text

    def new_round(self, metric: str | float, about: str | None = None) -> int:
        self.set_metric(metric, about)
        self.round += 1
        return self.round

    def line(self, history: str = "", round: int | None = None) -> str:
        """A round line, by default for the newest round."""
        line = f"round={self.round if round is None else round} slot={len(history) + 1}"
        if history:
            line += f" outcomes={wire.pack(history)}"
        if isinstance(self.tested, Device):
            line += f" test_metric={self._metric or 'NA'}"
        return line

    def write(self, *lines: str, header: str = HEADER, ends: bool = True) -> Sent:
        """The next broadcast, not yet published, with ends if the relay lists `window`."""
        self.tick += 1
        lines = with_ends(*lines) if ends and self.can("window") else lines
        text = "\n".join([header.format(sink=self.sink, tick=self.tick), *lines])
        return Sent(self.sink, self.tick, text)

    def tell(self, sent: Sent, retain: bool = False) -> Answer:
        """Publish a broadcast once, without waiting.

        The answer that is returned starts empty, even if this broadcast was answered before, and
        is filled in as the relay's messages arrive.
        """
        answer = self._answers[sent.sink, sent.tick] = Answer()
        if not self.lenient:
            self._told.append((sent, answer))
        self.send("sink/slot", sent.text, retain)
        return answer

    async def ask(self, sent: Sent, seconds: float | None = None) -> Answer:
        """Publish a lockstep broadcast, and repeat it until it is answered."""
        seconds = seconds or self.patience.answer
        deadline = self.clock() + seconds
        answer = self.tell(sent)
        while not await self.wait(lambda: answer.complete, REPEAT_SECONDS):
            if self.clock() > deadline:
                expected = f"a `done` for tick {sent.tick}, and the bursts that it counts"
                seen = f"{answer} in {seconds:g} s"
                if stray := self._latest_done and not answer:
                    seen += ", but one with sink={sink} tick={tick}".format_map(self._latest_done)
                raise Silence(expected, seen, "R1" if answer or stray else None)
            self._latest_done = {}
            if not self.tap.backed_up:  # Under --max-rate, an earlier copy may still be waiting.
                self.repeat("sink/slot", sent.text)
        answer.audit(sent)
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

    async def expect(
        self, rules: str, history: str, burst: bool, why: str, clause: str | None = None
    ) -> None:
        await self.expect_of(self.write(rules, self.line(history)), burst, why, clause)

    async def expect_of(self, sent: Sent, burst: bool, why: str, clause: str | None = None) -> None:
        seen = bool((await self.ask(sent)).bursts)
        require(seen == burst, f"{_burst(burst)}: {why}", _burst(seen), clause)

    async def conclude(self) -> None:
        if self._settings is not None:
            await self.roll_call()
        for sent, answer in self._told:
            answer.audit(sent)
        self._told.clear()
        if isinstance(self.tested, Program):
            await self.check_nothing_retained()

    def heard(self, topic: str, payload: bytes) -> None:
        role, name, kind = ([*topic.split("/", 2), "", ""])[:3]
        if isinstance(self.tested, Device) and (role != "relay" or self.name not in (None, name)):
            return  # The broker may have other users.
        if name in self.bystanders:
            return
        expected = f"topics below {self.root}relay/{self.name or 'NAME'}/"
        named = name == self.name if self.name else wire.is_name(name)
        require(role == "relay" and named and kind, expected, self.root + topic, "G1")
        self.messages.append((topic, payload))
        try:
            if kind in wire.UPLINK_KINDS:
                self._note(name, kind, wire.read_uplink(kind, payload))
        except Failure:
            if not self.lenient:
                raise

    def _note(self, name: str, kind: str, fields: Words) -> None:
        id = self.greeting.get("id", fields["id"])
        clause = "O4" if kind == "bye" else "G9"
        require(fields["id"] == id, f"id={id} until it restarts", f"id={fields['id']}", clause)
        if kind == "hello" and "can" in fields:
            self.announcement = fields
        if kind not in ("done", "failed", "burst"):
            return
        answer = self._answers[fields["sink"], int(fields["tick"])]
        if kind == "burst":
            answer.bursts[name, int(fields["round"])] = fields
        elif kind == "failed":
            answer.failed.add((name, int(fields["round"])))
        else:
            answer.done = self._latest_done = fields
            if isinstance(self.tested, Device) and fields["sink"] == self.sink:
                self.name = name


def with_ends(*lines: str) -> tuple[str, ...]:
    """The lines of a well-formed broadcast, with `from` and `to` on each one that has a window."""
    law, written = "", []
    for line in lines:
        fields = wire.words(line)
        if line.startswith("law="):
            law = line
        elif line.startswith(("round=", "about=")) and "ask" not in fields:
            history = wire.unpack(fields.get("outcomes", ""))[: int(fields["slot"]) - 1]
            line += " from={} to={}".format(*law_line(law).ends(history))
        written.append(line)
    return tuple(written)


def _burst(sent: bool) -> str:
    return "a burst" if sent else "no burst"
