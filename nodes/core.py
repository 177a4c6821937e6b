"""The relays of one process as a pure state machine: broadcasts in, publishes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..protocol.broadcast import LOCKSTEP, Broadcast, Opening, Result, decode_broadcast
from ..protocol.search import Reading
from ..protocol.uplink import PARALLEL, POLL, Burst, Done, Hello, Uplink
from ..protocol.windows import Key, Rules, Window

# Finished rounds whose samples are kept, so that a delayed timed slot shows up as a late burst.
SPARE_SAMPLES = 4
MAX_SINKS = 4

Windows = dict[int, tuple[Opening, Window | None]]


@dataclass(slots=True)
class Sample:
    """One relay's reading for one round; None sits the round out."""

    reading: Reading | None
    rules: Rules | None = None
    key: Key = (0, 0, 0)


@dataclass(slots=True)
class Session:
    """What the process knows of one sink."""

    samples: list[dict[int, Sample]]
    tick: int = -1
    unanswered: set[int] = field(default_factory=set)
    bursts: int = 0
    windows: Windows = field(default_factory=dict)


# A broadcast with its windows, which are the same for every relay that hears it.
Slot = tuple[Broadcast, Windows, Session]
# What to publish, each with the index of its sender, and the rounds that the relay has won.
Answer = tuple[list[tuple[int, Uplink]], list[Result]]


class RelayCore:
    """Relays are known by their index in `names`. On each broadcast that a relay hears: `read`
    it, `record` a reading for each round that is `unsampled`, then publish its `answer`.
    """

    def __init__(self, id: str, names: Sequence[str], polled: bool, told: bool) -> None:
        self.id = id
        self.names = names
        self._polled = polled
        self._told = told
        self._abilities = (PARALLEL, POLL) if polled else (PARALLEL,)
        self._sessions: dict[str, Session] = {}
        self._last: tuple[bytes, Slot] | None = None

    def read(self, payload: bytes) -> Slot:
        if self._last and self._last[0] == payload:
            return self._last[1]
        broadcast = decode_broadcast(payload, results=self._told)
        session = self._sessions.pop(broadcast.sink, None) or Session([{} for _ in self.names])
        self._sessions[broadcast.sink] = session
        if len(self._sessions) > MAX_SINKS:
            del self._sessions[next(iter(self._sessions))]
        known, session.windows = session.windows, {}
        for opening in broadcast.openings:
            session.windows[opening.round] = opening, _window(opening, known.get(opening.round))
        self._last = payload, (broadcast, session.windows, session)
        return self._last[1]

    def unsampled(self, index: int, slot: Slot) -> list[int]:
        broadcast, _, session = slot
        if broadcast.tick < session.tick and broadcast.clock == LOCKSTEP:
            return []
        samples = session.samples[index]
        return [opening.round for opening in broadcast.openings if opening.round not in samples]

    def record(self, index: int, slot: Slot, number: int, reading: Reading | None) -> None:
        slot[2].samples[index][number] = Sample(reading)

    def answer(self, index: int, slot: Slot) -> Answer:
        broadcast, windows, session = slot
        tick, lockstep = broadcast.tick, broadcast.clock == LOCKSTEP
        publishes: list[tuple[int, Uplink]] = []
        if tick < session.tick and lockstep:
            return publishes, []
        if tick > session.tick:
            if session.unanswered:
                # The sink did not wait for all of us, so it does not know us.
                publishes.append((0, Hello(self.id, len(self.names))))
            session.tick, session.bursts = tick, 0
            session.unanswered = set(range(len(self.names))) if lockstep else set()
        samples, bursts = session.samples[index], 0
        for opening, window in windows.values():
            sample = samples[opening.round]
            if sample.reading and self._sends(index, sample, sample.reading, opening, window):
                shown = None if opening.rules else sample.reading
                burst = Burst(self.id, broadcast.sink, tick, opening.round, opening.slot, shown)
                publishes.append((index, burst))
                bursts += 1
        if windows and tick == session.tick and len(samples) > 2 * len(windows) + SPARE_SAMPLES:
            _forget(samples, broadcast)
        if not lockstep:
            return publishes, []
        if self.id in broadcast.call:
            publishes.append((index, Hello(self.id, len(self.names))))
        won = []
        first_time = index in session.unanswered
        if first_time:
            session.unanswered.remove(index)
            session.bursts += bursts
            if broadcast.results:
                won = [r for r in broadcast.results if self.names[index] in r.selected]
        if not session.unanswered and (first_time or index == 0):
            about = len(self.names), self._abilities, broadcast.repeat
            done = Done(self.id, broadcast.sink, tick, session.bursts, *about)
            publishes.append((0, done))
        return publishes, won

    def _sends(
        self, index: int, sample: Sample, reading: Reading, opening: Opening, window: Window | None
    ) -> bool:
        rules = opening.rules
        if rules is None:
            return self._polled and (not opening.asked or self.names[index] in opening.asked)
        if sample.rules is not rules:
            sample.rules, sample.key = rules, rules.key(*reading)
        return window is not None and window.holds(sample.key)


def _window(opening: Opening, known: tuple[Opening, Window | None] | None) -> Window | None:
    """The opening's window, carried on from the round's previous one where that is at hand."""
    rules, outcomes = opening.rules, opening.outcomes
    if rules is None:
        return None
    if known and known[0].rules is rules and outcomes.startswith(known[0].outcomes):
        return rules.advance(known[1], outcomes[len(known[0].outcomes) :])
    return rules.window(outcomes)


def _forget(samples: dict[int, Sample], newest: Broadcast) -> None:
    still_open = {opening.round for opening in newest.openings}
    for number in [n for n in samples if n not in still_open][:-SPARE_SAMPLES]:
        del samples[number]
