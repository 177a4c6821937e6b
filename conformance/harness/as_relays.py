"""The kit as a fleet of relays, facing a sink under test.

The relays have no metrics. A sink only counts, so a case says who bursts in each slot and what
the sink must make of it.
"""

from collections import deque
from collections.abc import Callable, Mapping

from ..codec import wire
from ..codec.wire import HeardBroadcast, RoundLine
from . import link_checks
from .cases import Failure, Silence, require
from .peer import TESTED, Patience, Peer
from .sink_record import SinkRecord, ending
from .stand_in import StandIn
from .tap import Tap
from .under_test import Device, Program

ROUNDS = 1000
SETTINGS: dict[str, object] = {
    "no_collector": 1,
    "nodes": 3,
    "select": 1,
    "rounds": ROUNDS,
    "assume": "uniform:0,1",
    "load": 1.25,
    "relay_timeout": 60,
}
# Settings that ask for something which a sink need not offer.
OPTIONAL = {"about", "assume", "clock", "parallel", "pause", "policy", "run", "topic_root"}
# A sink that keeps a broadcast open for this long is taken to be waiting for something.
HOLD_SECONDS = 0.6


class AsRelays(Peer):
    now: HeardBroadcast  # The broadcast being answered.
    round: RoundLine  # The round being played, as it last stood.

    def __init__(self, tap: Tap, tested: Program | Device, patience: Patience) -> None:
        super().__init__(tap, tested, patience)
        self.fleet: list[StandIn] = []
        self.repeats = 0  # How often the sink has repeated its newest broadcast.
        self.news: deque[HeardBroadcast] = deque()
        # What a sink that follows has said, each with the name that it is for, if it is for one.
        self.orders: deque[tuple[str, wire.Words]] = deque()
        # The names of relays that answer only once the sink repeats a broadcast, or has closed it.
        self.slow: set[str] = set()
        # Those that keep silent unless the sink waits for them, which takes them out of this set.
        self.shy: set[str] = set()
        self.record = SinkRecord()
        self.may_follow = True  # Finding out takes a while, so it is done only once.
        self.stores = False  # Whether it has held a result back in lockstep, where none is late.
        self.spelling: dict[str, str] = {}  # The wire's form of each name that is not its letter.
        self.asked_for: dict[str, object] = {}  # The settings of the sink's latest start.
        self._said: list[tuple[str, str, str]] = []  # Each answer's name, topic and payload.
        self._founders: list[StandIn] = []  # The relays a, b and c of that start.
        # For each round whose result has yet to come, the results that would be right.
        self._owed: dict[int, list[str]] = {}

    async def start(self, can: str = "", **settings: object) -> None:
        """Make sure that the sink is running with SETTINGS plus `settings`.

        It faces the relays a, b and c, which announce the abilities in `can`. A sink that an
        earlier case left running with the same settings is used again.
        """
        if self._settings == settings | {"can": can} and await self._see_guests_off():
            self.transcript.clear()
            self.transcript.append((TESTED, "sink/slot", self.now.payload))
            return
        self.launch(can, **settings)
        if "topic_root" in settings:
            await link_checks.await_other_root(self)
        try:
            await self.advance("a roll call", self.patience.start)
        except Silence as silence:
            raise self.not_started(silence, bool(OPTIONAL & set(settings)), "S2") from None
        self._settings = settings | {"can": can}

    async def _see_guests_off(self) -> bool:
        """Have the last case's newcomers leave. Gives whether a, b and c then face a new round."""
        if self.fleet[:3] != self._founders or len(self.record.lines) > ROUNDS // 2:
            return False
        guests = [] if self.record.quiet else self.fleet[3:]
        self.slow.clear()
        try:
            for guest in guests:
                await self.open()
                self.leave(guest)
                self.answer("ab")
                await self.goes_on("the round to go on, or to be run again")
            if guests:
                await self.win()
                await self.conclude()
        except Failure:
            return False  # Leaving has cases of its own, which name the cause.
        return True

    def launch(self, can: str = "", **settings: object) -> None:
        """Start the sink afresh, and wait for nothing."""
        self.retire()
        program = self.controlled()
        run, _ = program.prepare()
        self.enter(str(settings.get("run", run)), settings.get("topic_root"))
        self._founders = [StandIn(name, can) for name in "abc"]
        self.fleet = list(self._founders)
        for each in (self.news, self.orders, self.slow, self.shy, self._said, self._owed):
            each.clear()
        self.record, self.spelling = SinkRecord(settings.get("clock") == "quiet"), {}
        self.asked_for = settings
        program.start({"run": run} | SETTINGS | settings)

    async def opened(self, can: str = "", **settings: object) -> None:
        await self.start(can, **settings)
        await self.open()

    async def advance(self, expected: str, seconds: float | None = None) -> None:
        """Go on to the next new broadcast."""
        seconds = seconds or self.patience.answer
        if not await self.wait(lambda: self.news, seconds):
            raise Silence(expected, f"no new broadcast in {seconds:g} s")
        for name, topic, text in self._said:
            if name in self.slow:
                self.send(topic, text)
        self.now, self._said = self.news.popleft(), []
        self._check_owed()

    def topic(self, name: str, kind: str) -> str:
        return f"relay/{self.spelling.get(name, name)}/{kind}"

    def say(self, name: str, kind: str, text: str) -> None:
        """Publish now, and again on each repeat of the broadcast, as relays do."""
        self._said.append((name, self.topic(name, kind), text))
        if name not in self.slow and name not in self.shy:
            self.send(self.topic(name, kind), text)

    def leave(self, process: StandIn, more: str = "") -> None:
        self.fleet.remove(process)
        self._said = [said for said in self._said if f"id={process.id} " not in said[2]]
        self.send(self.topic(process.speaker, "bye"), f"v=1 id={process.id}{more}")

    def process(self, name: str) -> StandIn:
        return next(process for process in self.fleet if name in process.names)

    def answering(self, process: StandIn) -> str:
        """The fields with which every answer to the broadcast begins."""
        return f"v=1 id={process.id} sink={self.now.header['sink']} tick={self.now.tick}"

    def burst(self, process: StandIn, opening: RoundLine | None = None) -> str:
        opening = opening or self.round
        return f"{self.answering(process)} round={opening.round} slot={opening.slot}"

    def done(self, process: StandIn, bursts: int) -> str:
        text = f"{self.answering(process)} bursts={bursts}"
        if len(process.names) > 1:
            text += f" of={len(process.names)}"
        return f"{text} can={process.can}" if process.can else text

    def finish(self, process: StandIn, bursts: int = 0) -> None:
        lines = self.now.rounds.values()
        if process.lists("window") and any(not (line.ask or all(line.ends)) for line in lines):
            self.say(process.names, "hello", f"v=1 id={process.id} of=1 can={process.can}")
            return
        if self.now.timed:
            return
        if process.id in wire.listed(self.now.header, "call"):
            for name in process.names:
                self.say(name, "hello", f"v=1 id={process.id} of={len(process.names)}")
        self.say(process.speaker, "done", self.done(process, bursts))

    def answer(self, names: str | Mapping[int, str] = "", but: StandIn | None = None) -> None:
        """Answer the broadcast: the relays in `names` burst, and each process finishes the slot.

        They burst in every round, unless `names` gives them round by round. The process given as
        `but` stays silent. The processes that joined last answer first.
        """
        for process in reversed(self.fleet):
            if process is not but:
                bursts = [
                    (name, line)
                    for number, line in self.now.rounds.items()
                    for name in (names if isinstance(names, str) else names.get(number, ""))
                    if name in process.names and self.process(name) is process
                ]
                for name, line in bursts:
                    self.say(name, "burst", self.burst(process, line))
                self.finish(process, len(bursts))

    async def pass_roll_calls(self, expected: str, until_result: int | None = None) -> None:
        """Answer roll calls until a broadcast has a round line or the result of `until_result`."""
        deadline = self.clock() + self.patience.start
        while not self.now.rounds and until_result not in self.record.results_in(self.now):
            if self.clock() > deadline:
                raise Silence(expected, f"only roll calls for {self.patience.start:g} s")
            self.answer()
            await self.advance(expected)

    async def open(self) -> None:
        """Wait for a slot, and require that its round is the only one in flight."""
        await self.pass_roll_calls("a round, as every relay answers the roll calls")
        count = len(self.now.rounds)
        require(count == 1, "one round in flight", f"{count} round lines", "S13")
        [self.round] = self.now.rounds.values()
        wanted = self.round.about is None or "about" in self.asked_for
        require(wanted, "a round line, as no subject was given", "an about line", "S23")

    async def play_until(
        self, holds: Callable[[], object], names: str, expected: str, broadcasts: int = 12
    ) -> None:
        """Have `names` burst in every slot, and require that `holds` comes true soon."""
        for _ in range(broadcasts):
            if holds():
                break
            self.answer(names)
            await self.advance(expected)
            self.round = next(iter(self.now.rounds.values()), self.round)
        require(holds(), expected, f"none in {broadcasts} broadcasts")

    async def reminded(self, number: int, name: str) -> None:
        """Require a reminder that `name` won the round, while b wins the rounds that follow."""
        expected = f"reminder={number} status=ok selected={name}"
        await self.play_until(lambda: number in self.now.reminders, "b", expected, 6)
        seen = f"reminder={number} {ending(self.now.reminders[number])}"
        require(seen == expected, expected, seen)

    async def goes_on(self, expected: str, seconds: float | None = None) -> bool:
        """Whether the round has another slot after the one just answered, which is then `round`."""
        number = self.round.round
        await self.advance(expected, seconds)
        await self.pass_roll_calls(expected, number)
        self.round = self.now.rounds.get(number, self.round)
        return number in self.now.rounds

    async def expect(self, outcome: str, seconds: float | None = None) -> None:
        """The round must go on, with this outcome for the slot just answered. `r` counts as `0`."""
        number, history = self.round.round, self.round.history
        expected = f"round {number} to go on with the outcomes `{history}{outcome}`"
        going = await self.goes_on(expected, seconds) and self.round.slot > 1
        right = going and self.round.history[-1].replace("r", "0") == outcome
        require(right, expected, self.describe(number))

    async def result(self, status: str, selected: str, seconds: float | None = None) -> None:
        """The round must end with the slot just answered."""
        number = self.round.round
        expected = f"result={number} {self._ending(status, selected)}"
        if self.record.quiet and not self.stores:
            await self.advance(expected, seconds)
            told = number in self.now.results or number in self.now.rounds
            require(told, expected, self.describe(number), "S26")
        else:
            await self.goes_on(expected, seconds)
        require(number not in self.now.rounds, expected, self.describe(number))
        self.owe(number, status, selected)

    def owe(self, number: int, status: str, *selected: str) -> None:
        """The round has ended, and its result must have this status and one of these selections.

        A sink may hold a result back (S9), so it is checked whenever it comes.
        """
        self._owed[number] = [self._ending(status, each) for each in selected]
        self._check_owed()

    async def result_of(self, number: int) -> wire.Words:
        """Wait for the result of a round that has ended, while a wins the rounds that follow."""
        expected = f"the result of round {number}" + " in a lockstep broadcast" * self.now.timed
        began = self.clock()
        while number not in self.record.results:
            if (waited := self.clock() - began) > self.patience.start:
                raise Silence(expected, f"none in {self.patience.start:g} s", "S9")
            if self.now.rounds and not self.now.timed:  # Or the sink would run out of rounds.
                await self.wait(lambda: False, min(waited + 0.01, 0.2))
            if (SETTINGS | self.asked_for)["select"] == 1 and "policy" not in self.asked_for:
                self.answer("a")
            else:  # One burst would not end a round, so the next case needs a fresh start.
                self.retire()
                self.answer()
            await self.advance(expected)
        return self.record.results[number]

    async def leeway(self) -> None:
        """If an idle slot or a success would leave no window, as with a small n, collide first."""
        law, window = self.round.law, self.round.window
        if law and window and not law.after(window, "1"):
            await self.slot("ab", "e")

    async def slot(self, names: str, outcome: str) -> None:
        if outcome != "e":
            await self.leeway()
        self.answer(names)
        await self.expect(outcome)

    async def win(self, name: str = "a") -> None:
        """Have one relay burst alone, and require that a round of Q = 1 ends with it selected."""
        self.answer(name)
        await self.result("ok", name)

    async def hold(self, why: str, clause: str | None = None, seconds: float = 0) -> None:
        """The sink must not go on for these seconds or, with none, until it is clearly waiting."""
        await self.tap.flush()
        # The next repeat may have left the sink before the kit's messages arrived, so wait for two.
        enough = self.repeats + 2
        await self.wait(
            lambda: self.news or (not seconds and self.repeats >= enough), seconds or HOLD_SECONDS
        )
        expected = f"tick {self.now.tick} to stay open: {why}"
        require(not self.news, expected, "a new broadcast", clause)

    async def repeated(self, why: str) -> None:
        """Wait for one more repeat, or for a new broadcast."""
        await self.tap.flush()
        before, seconds = self.repeats, 2 * self.patience.answer
        if not await self.wait(lambda: self.news or self.repeats > before, seconds):
            raise Silence(
                f"a repeat of tick {self.now.tick}: {why}", f"none in {seconds:g} s", "S4"
            )

    async def conclude(self) -> None:
        for number in list(self._owed):
            await self.result_of(number)
        self._check_owed()
        await self.wait(lambda: True, 0)
        await self.check_nothing_retained()

    def heard(self, topic: str, payload: bytes) -> None:
        require(topic.startswith("sink/"), f"topics below {self.root}sink/", topic, "G1")
        if "margin" in self.asked_for and topic.split("/")[1] == "follow":
            self.orders.append(("/".join(topic.split("/")[2:]), wire.read_order(payload)))
        if topic != "sink/slot":
            return
        broadcast = wire.read_broadcast(payload)
        if self.record.is_new(broadcast, self.fleet):
            self.repeats = 0
            self.news.append(broadcast)
        elif "rival" not in broadcast.header:
            self.repeats += 1
            # On a busy machine, answers to quick repeats would pile up faster than they leave.
            for name, to, text in () if self.news or self.tap.backed_up else self._said:
                if broadcast.heard_at > self.now.heard_at + 2 * HOLD_SECONDS:
                    self.shy.discard(name)
                if name not in self.shy:
                    self.repeat(to, text)

    def describe(self, number: int) -> str:
        if opening := self.now.rounds.get(number):
            return f"slot {opening.slot} of round {number}, with the outcomes `{opening.history}`"
        if result := self.now.results.get(number):
            return f"result={number} {ending(result)}"
        return f"tick {self.now.tick}, which says nothing of round {number}"

    def _ending(self, status: str, selected: str) -> str:
        return f"status={status} selected={','.join(self.spelling.get(n, n) for n in selected)}"

    def _check_owed(self) -> None:
        for number in self._owed.keys() & self.record.results.keys():
            right, seen = self._owed.pop(number), ending(self.record.results[number])
            statuses = {wire.words(each)["status"] for each in (seen, right[0])}
            clause = "S8" if len(statuses) > 1 and "suspect" not in statuses else None
            require(seen in right, f"result={number} {right[0]}", f"result={number} {seen}", clause)
