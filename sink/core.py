"""The sink as a pure state machine. It is told the time, and says what to broadcast and when."""

import math
from collections import Counter, deque

from ..protocol.broadcast import LOCKSTEP, TIMED, Broadcast, Result
from ..protocol.errors import BadMessage, RunFailed
from ..protocol.limits import MAX_PARALLEL, MAX_SLOTS
from ..protocol.policies import make_policy
from ..protocol.settings import Settings
from ..protocol.uplink import POLL, Burst, Bye, Done, Hello, Uplink
from .flight import Flight, Request
from .holding import Holding
from .pace import Pace
from .roster import Roster
from .selection import Selection
from .tick import Tick

IDLE_SECONDS = 0.2
# No round opens for this long after starting, in which a sink already on the run is heard,
LISTEN_SECONDS = 0.5
# nor for this long after the broker returns, in which the relays reconnect.
REGROUP_SECONDS = 1.5
RESULT_BYTES = 100_000


class SinkCore:
    """Feed it with `request`, `receive` and `overhear`. After each, and at `deadline`, publish
    what `step` returns and empty `finished` and `warnings`.

    A broadcast with no round in it is a roll call. All rounds in flight have the same members:
    a relay joins once they have ended, and they are run again if one leaves.
    """

    def __init__(self, id: str, settings: Settings, now: float, epoch: float = 0):
        self.id = id
        scheme = settings.scheme
        self.finished: list[Selection] = []
        self.warnings: list[str] = []
        self.counters: Counter[str] = Counter()
        self.roster = Roster(POLL in make_policy(scheme).needs, self.warnings.append)
        self.pace = Pace(settings)
        self.ended = False
        self._scheme = scheme
        self._timing = settings
        self._epoch = epoch
        self._policy = make_policy(scheme)
        self._queue: deque[Request] = deque()
        self._flights: dict[int, Flight] = {}
        self._holding = Holding()
        self._untold: deque[Result] = deque()
        self._tick: Tick | None = None
        self._ticks = 0
        self._telling = self._started = self._ending = False
        self._roll_called = -math.inf
        self._paused_until = now + LISTEN_SECONDS

    def request(self, number: int, select: int, load: float) -> None:
        self._queue.append(Request(number, select, load))

    def cancel(self, number: int) -> None:
        if not self._flights.pop(number, None):
            self._queue = deque(request for request in self._queue if request.round != number)

    def end(self) -> None:
        """Tell the relays that the run is over; `ended` is set once they have heard."""
        self._ending = True

    @property
    def telling(self) -> bool:
        """Whether some relay may not have heard a result yet."""
        return bool(self._untold) or self._telling

    @property
    def waiting(self) -> bool:
        """Whether answers are still due, so that `step` can wait for them or for `deadline`."""
        return bool(self._tick and self._tick.waiting)

    @property
    def deadline(self) -> float:
        due = self._tick.deadline if self._tick else self._roll_called + IDLE_SECONDS
        return min(due, self._holding.deadline)

    def receive(self, name: str, message: Uplink, now: float) -> None:
        tick = self._tick
        if not isinstance(message, Burst):
            self.counters["control_messages"] += 1
        if isinstance(message, Bye):
            process = self.roster.processes.get(message.id)
            if process and name in process.names:
                self._drop(message.id, "it left or lost its connection")
            return
        if not isinstance(message, Hello):
            if message.sink != self.id:
                return
            if message.tick > self._ticks:
                raise BadMessage(f"tick {message.tick} has not been broadcast")
        if isinstance(message, Burst):
            process = self.roster.processes.get(message.id)
            if process is None:
                return
            if process.member and name not in process.names:
                raise BadMessage(f"its id belongs to {process}")
            if tick and message.tick == tick.number:
                tick.burst(name, message, process)
            elif process.member and self._timing.clock == TIMED:
                self._late(name, message)
        else:
            process = self.roster.notice(message.id, name, message.of, now)
            if process and isinstance(message, Done):
                process.abilities = message.can
                if tick and message.tick == tick.number:
                    tick.promise(message, now)
        if tick and process:
            tick.review(message.id, process)

    def overhear(self, header: Broadcast, now: float) -> None:
        """Take in a broadcast: this sink's own, come back from the broker, or a rival's."""
        tick = self._tick
        if header.sink != self.id:
            if (header.tick, header.sink) > (self._ticks, self.id):
                raise RunFailed(
                    f"another sink ({header.sink}) is already on this run: give this one its own "
                    "--run"
                )
            if not self.counters["rival_broadcasts"]:
                self.warnings.append(f"a second sink ({header.sink}) started on this run")
            self.counters["rival_broadcasts"] += 1
        elif tick and header.tick == tick.number:
            silence = tick.echo(now, 2 * self.pace.wait(tick.repeats))
            if silence >= self.pace.timeout:
                for id in sorted(tick.waiting):
                    self._drop(id, f"it did not finish a slot in {silence:.1f} s")

    def reconnected(self, now: float) -> None:
        if self._tick:
            self._tick.forgive()
        self._paused_until = now + REGROUP_SECONDS
        if self._timing.clock == TIMED:
            self._start_over("the sink lost the broker")

    def step(self, now: float) -> bytes | None:
        if tick := self._tick:
            if tick.waiting and now >= tick.deadline:
                self.counters["repeats"] += 1
                return tick.repeat(now, self.pace.wait(tick.repeats + 1))
            if not tick.waiting and (tick.lockstep or now >= tick.deadline):
                self._tick = None
                self._close(tick, now)
        for flight in self._holding.release(now):
            self._finish(flight)
        return None if self._tick else self._open(now)

    def _close(self, tick: Tick, now: float) -> None:
        for number, sent in tick.heard.items():
            flight = self._flights.get(number)
            if flight is None:  # Cancelled, or to be run again.
                continue
            flight.close_slot(sent, self._scheme, tick.opened, now)
            search = flight.search
            if not search.status and len(flight.bursts) >= MAX_SLOTS // self._timing.parallel:
                search.abort("too many slots")
            if search.status:
                del self._flights[number]
                self._policy.learn(search)
                if tick.lockstep:
                    self._finish(flight)
                else:
                    self._holding.add(flight)
        if not tick.lockstep:
            return
        self._telling = False
        self.ended = tick.end
        if tick.finished:
            self.pace.measure(tick.round_trip)
            if self._calibrating and self._gathered(now):
                self.pace.calibrate(tick.round_trip)
        self._roll_called = now
        self._holding.check(release_at=now + self.pace.wait(0))
        if not self._flights:
            self.roster.admit(tick.finished)

    def _open(self, now: float) -> bytes | None:
        timed = self._timing.clock == TIMED
        # A timed run takes a roll call between rounds, or inside one that lasts very long.
        intervals = (now - self._roll_called) / (self._timing.relay_timeout / 4) if timed else 0
        if self._gathered(now) and not self._calibrating and intervals < 1:
            self._take_off(now)
        flights = sorted(self._flights.items()) if intervals < 2 else []
        if not flights and intervals < 1 and not self._roll_call_due(now):
            return None
        self._ticks += 1
        self.counters["broadcasts"] += 1
        openings = tuple(flight.opening() for _, flight in flights)
        if timed and openings and self.pace.slot:
            broadcast = Broadcast(self.id, self._ticks, TIMED, openings)
            self._tick = Tick(broadcast, set(), now, self.pace.slot)
            return broadcast.encode()
        roster, results = self.roster, self._results()
        call, refused = roster.unnamed(), roster.refusals()
        broadcast = Broadcast(
            self.id, self._ticks, LOCKSTEP, openings, results, call, refused, self._ending
        )
        self.pace.expect(len(roster.members) + sum(p.size for p in roster.candidates.values()))
        wait = self.pace.wait(0) if roster.processes else 0
        self._tick = Tick(broadcast, set(roster.processes), now, wait)
        self._telling = bool(results)
        return broadcast.encode()

    def _roll_call_due(self, now: float) -> bool:
        return (
            bool(self._untold or self._holding.unchecked or self.roster.candidates)
            or self._ending != self.ended
            or (self._calibrating and self._gathered(now))
            or now >= self._roll_called + IDLE_SECONDS
        )

    @property
    def _calibrating(self) -> bool:
        return self._timing.clock == TIMED and self.pace.slot is None

    def _gathered(self, now: float) -> bool:
        """Whether the membership is fit for opening rounds."""
        roster, settings = self.roster, self._timing
        if not roster.members:
            self._started = False
        elif not self._started and not roster.candidates:
            settled = now >= roster.grew_at + settings.settle
            self._started = len(roster.members) >= settings.nodes if settings.nodes else settled
        return self._started and not roster.candidates and now >= self._paused_until

    def _take_off(self, now: float) -> None:
        room = self._timing.parallel if self.roster.parallel else 1
        members = self.roster.members
        while self._queue and len(self._flights) < room:
            request = self._queue.popleft()
            search = self._policy.begin(members, request.select, request.load)
            self._flights[request.round] = Flight(request, search, members, self._ticks + 1, now)

    def _results(self) -> tuple[Result, ...]:
        results: list[Result] = []
        size = 0
        while self._untold and size < RESULT_BYTES and len(results) < 4 * MAX_PARALLEL:
            results.append(self._untold.popleft())
            size += 3 * sum(map(len, results[-1].selected))
        return tuple(results)

    def _finish(self, flight: Flight) -> None:
        selection = flight.selection(self._epoch)
        self.finished.append(selection)
        self._untold.append(Result(selection.round, selection.status, selection.names))

    def _late(self, name: str, burst: Burst) -> None:
        flight, released = self._holding.find(burst.round)
        if burst.round in self._flights:
            flight, released = self._flights[burst.round], False
        if flight is None or burst.tick < flight.first_tick:
            return
        if flight.late_burst(name, burst.slot) and released:
            self.finished.append(flight.selection(self._epoch))  # Again, now as suspect.

    def _drop(self, id: str, why: str) -> None:
        process = self.roster.remove(id)
        if self._tick:
            self._tick.waiting.discard(id)
        if process and process.member and not self._ending:
            self.counters["dropped_relays"] += process.size
            self.warnings.append(f"dropped {process}: {why}")
            self._start_over(f"{process} was dropped")

    def _start_over(self, why: str) -> None:
        """Run the rounds in flight again, and doubt those that no roll call has vouched for."""
        self._holding.doubt(why)
        for _, flight in sorted(self._flights.items(), reverse=True):
            self._queue.appendleft(flight.request._replace(reruns=flight.request.reruns + 1))
        self._flights.clear()
        if self._timing.clock == TIMED:
            self._roll_called = -math.inf
