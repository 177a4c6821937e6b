"""One broadcast, and the answers to it."""

from collections import defaultdict

from ..protocol.broadcast import LOCKSTEP, Broadcast
from ..protocol.errors import BadMessage
from ..protocol.search import Reading
from ..protocol.uplink import Burst, Done
from .roster import Process


class Tick:
    def __init__(self, broadcast: Broadcast, awaited: set[str], now: float, wait: float) -> None:
        self.number = broadcast.tick
        self.lockstep = broadcast.clock == LOCKSTEP
        self.end = broadcast.end
        self.opened = now
        self.deadline = now + wait
        self.waiting = awaited
        self.finished: set[str] = set()
        self.round_trip = 0.0
        self.heard: dict[int, dict[str, Reading | None]] = {o.round: {} for o in broadcast.openings}
        self._broadcast = broadcast
        self._sent = [now]
        self._openings = {opening.round: opening for opening in broadcast.openings}
        self._promised: dict[str, int] = {}
        self._arrived: defaultdict[str, set[tuple[str, int]]] = defaultdict(set)
        self._silence = 0.0
        self._echoed_at: float | None = None

    @property
    def repeats(self) -> int:
        return len(self._sent) - 1

    def repeat(self, now: float, wait: float) -> bytes:
        self._sent.append(now)
        self.deadline = now + wait
        return self._broadcast._replace(repeat=self.repeats).encode()

    def burst(self, name: str, burst: Burst, process: Process) -> None:
        opening = self._openings.get(burst.round)
        if opening is None or opening.slot != burst.slot:
            raise BadMessage(f"slot {burst.slot} of round {burst.round} is not open")
        asked = opening.asked
        if asked is not None and (burst.reading is None or (asked and name not in asked)):
            raise BadMessage("a poll is answered with a metric, by the relay that was asked")
        self._arrived[burst.id].add((name, burst.round))
        if process.member:
            self.heard[burst.round][name] = burst.reading

    def promise(self, done: Done, now: float) -> None:
        if done.id in self.waiting and done.id not in self._promised:
            self._promised[done.id] = done.bursts
            sent = self._sent[min(done.repeat, self.repeats)]
            self.round_trip = max(self.round_trip, now - sent)

    def review(self, id: str, process: Process) -> None:
        """Stop waiting for a process once its `done`, its bursts and its names are all in."""
        if (
            id in self.waiting
            and id in self._promised
            and len(self._arrived.get(id, ())) >= self._promised[id]
            and len(process.names) == process.size
        ):
            self.waiting.remove(id)
            self.finished.add(id)

    def echo(self, now: float, longest_gap: float) -> float:
        """For how long the broker has been seen to deliver this broadcast.

        Only that time counts against a silent relay: not an outage, nor the sink's own freeze.
        """
        if self._echoed_at is not None:
            self._silence += min(now - self._echoed_at, longest_gap)
        self._echoed_at = now
        return self._silence

    def forgive(self) -> None:
        self._silence, self._echoed_at = 0.0, None
