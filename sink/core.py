"""The sink as a pure state machine. It has no clock and no connection of its own."""

import math
from collections import Counter, deque

from ..protocol.broadcast import LOCKSTEP, TIMED, Broadcast
from ..protocol.errors import BadMessage
from ..protocol.limits import MAX_SLOTS, SMALL_BROADCAST_BYTES
from ..protocol.policies import make_policy
from ..protocol.settings import Settings
from ..protocol.uplink import Burst, Busy, Bye, Done, Failed, Hello, Uplink
from .clocks import make_clock
from .ending import Ending
from .events import Amended, Decided, Ended, Ousted, Publish, Searched, SinkEvent, Waiting, Warned
from .gathering import Gathering
from .pace import Pace
from .rivals import Rivals
from .roster import FRUITLESS_ANSWERS, RelayProcess, Roster
from .rounds import Attempt, Round, Rounds, State
from .ticks import LockstepTick, Tick
from .waits import Waits
from .wins import Wins

AT_ONCE = -math.inf
# `advance` is due at least this often, so the slower time limits need no deadlines of their own.
HEARTBEAT_SECONDS = 0.1
REMEMBERED_ROUNDS = 4_096
# Room for the field that a repeat adds to a broadcast.
REPEAT_BYTES = len(" repeat=1000000")


class SinkCore:
    """Tell it what happens, and call `advance` whenever its `deadline` has come. Then act on each
    `next_event`. Every call may bring the deadline forward.

    `rounds.py` describes the life of a round, and `roster.py` that of a relay process.
    """

    def __init__(self, id: str, settings: Settings, now: float) -> None:
        self.id = id
        self.deadline = AT_ONCE
        self.counters: Counter[str] = Counter()
        self._settings = settings
        self._events: deque[SinkEvent] = deque()
        self._policy = make_policy(settings.scheme)
        self.pace = Pace(settings.relay_timeout)
        self.clock = make_clock(settings)
        self.roster = Roster(self._policy.needs, self.pace, self._warn)
        self.rounds = Rounds(0 if self.clock.exact else REMEMBERED_ROUNDS)
        self._gathering = Gathering(settings, self.roster, now)
        self._wins = Wins(self.rounds, self._warn)
        self._ending = Ending(self.rounds)
        self._rivals = Rivals(id, now)
        self._waits = Waits(settings, self.roster, self._gathering, now)
        self._tick: Tick | None = None
        self._ticks = 0
        # The first slot's opening and the last one's close, over all decided rounds.
        self._span = math.inf, -math.inf

    def next_event(self) -> SinkEvent | None:
        return self._events.popleft() if self._events else None

    @property
    def seconds(self) -> float:
        """The time from the first slot to the last."""
        return max(self._span[1] - self._span[0], 0.0)

    # What the asker does

    def request(self, number: int, select: int, load: float, now: float) -> None:
        """Ask for a round. Numbers must rise."""
        if not self._has_work:
            self._waits.progress(now)
        self.rounds.add(Round(number, select, load))
        self.deadline = AT_ONCE

    def tell(self, number: int) -> None:
        """The asker has taken this round's result, so its winners are to hear of it."""
        round = self.rounds.decided.get(number)
        if round and not round.taken:
            round.taken = True
            self._wins.queued.append(round)
            self.deadline = AT_ONCE

    def abandon(self, number: int) -> None:
        round = self.rounds.find(number)
        if round and not round.taken:
            self.rounds.move(round, State.ABANDONED)
            self.deadline = AT_ONCE

    def end(self, now: float) -> None:
        """Finish the rounds requested so far, and then announce that the run is over."""
        if not self._has_work:
            self._waits.progress(now)
        self._ending.ask(now)
        self.deadline = AT_ONCE

    def told(self, now: float) -> bool:
        """Whether every winner has heard, or has been away for longer than the relay time-out."""
        return self._wins.settled(now - self.pace.timeout)

    def close(self) -> None:
        """The sink is stopping. Winners that it could not tell are named in a warning."""
        self._wins.stop()

    # What the network does

    def receive(self, name: str, message: Uplink, now: float) -> None:
        """Take in a relay's message. Raises BadMessage if it makes no sense."""
        if not isinstance(message, Burst):
            self.counters["control_messages"] += 1
        if not isinstance(message, Hello | Bye):
            if message.sink != self.id:
                return
            if message.tick > self._ticks:
                raise BadMessage(f"tick {message.tick} has not been broadcast")
        tick = self._tick if isinstance(self._tick, LockstepTick) else None
        if isinstance(message, Done | Hello):
            process = self._notice(name, message, tick, now)
        elif process := self.roster.present.get(message.id):
            if name not in process.names and (process.member or isinstance(message, Bye)):
                if isinstance(message, Bye):
                    return
                raise BadMessage(f"its id belongs to {process}")
            if isinstance(message, Bye):
                self._lose(process, "it left or lost its connection")
                self.roster.remove(process)
            elif isinstance(message, Busy):
                if tick:
                    tick.excuse(process.id)
            else:
                self._take_answer(name, message, process)
        if tick and process:
            tick.review(process.id)
        if self._events or not self._tick or (tick and not tick.waiting):
            self.deadline = AT_ONCE

    def overhear(self, header: Broadcast, now: float) -> None:
        """Take in a broadcast: this sink's own, come back from the broker, or a rival's."""
        if header.sink != self.id:
            self._meet_rival(header, now)
            return
        self._waits.echoed()
        tick = self._tick
        if isinstance(tick, LockstepTick) and header.tick == tick.number:
            for id in tick.echo(now):
                why = f"it did not finish a slot in {self.pace.timeout:.1f} s"
                self._set_aside(self.roster.present[id], why, now)

    def reconnected(self, now: float) -> None:
        if isinstance(self._tick, LockstepTick):
            self._tick.forgive()
        self._gathering.regroup(now)
        if not self.clock.exact:
            self._start_over("the sink lost the broker")

    # What time does

    def advance(self, now: float, epoch: float = 0.0) -> None:
        """Do what is due. `epoch` is the wall clock less `now`."""
        earlier_events = len(self._events)
        if tick := self._tick:
            if tick.over(now):
                self._tick = None
                self._close(tick, now, epoch)
            elif isinstance(tick, LockstepTick) and now >= tick.deadline:
                self.counters["repeats"] += 1
                self._publish(tick.repeat(now), now)
        awaiting = self.rounds.awaiting
        while awaiting and (round := next(iter(awaiting.values()))).confirmed_at <= now:
            self._decide(round, epoch)
        if not self._tick and len(self._events) > earlier_events:
            # The asker's response, a result to tell or a new round, belongs in the next broadcast.
            self.deadline = AT_ONCE
            return
        if not self._tick:
            self._broadcast(now)
        if reason := self._waits.news(self._tick, self._has_work, now):
            self._events.append(Waiting(reason))
        self.deadline = min(
            self._tick.deadline if self._tick else self.clock.next_roll_call(),
            next(iter(awaiting.values())).confirmed_at if awaiting else math.inf,
            now + HEARTBEAT_SECONDS,
        )

    # Answers

    def _notice(
        self, name: str, message: Done | Hello, tick: LockstepTick | None, now: float
    ) -> RelayProcess | None:
        process = self.roster.notice(message.id, name, message.of, isinstance(message, Done), now)
        if process is None:
            return None
        if isinstance(message, Done):
            process.abilities = message.can
            if tick and message.tick == tick.number:
                tick.promise(message, now)
            if process.fruitless_answers >= FRUITLESS_ANSWERS:
                heard = f"only {len(process.names):,} of its {process.size:,} relays can be heard"
                self._set_aside(process, f"{heard}; the broker's ACL may deny the others", now)
        elif tick and not process.member and not self._gathering.complete:
            tick.excuse(process.id)  # It is still connecting its relays, and no round is held up.
        return process

    def _take_answer(self, name: str, message: Burst | Failed, process: RelayProcess) -> None:
        tick = self._tick if self._tick and self._tick.number == message.tick else None
        if tick and isinstance(message, Burst):
            tick.burst(name, message, process)
        if isinstance(tick, LockstepTick):
            tick.count(process.id, name, message.round)
        round = self.rounds.find(message.round)
        if not (round and process.member) or round.state is State.REQUESTED:
            return
        if message.tick < round.attempt.first_tick:
            return  # It answers an earlier attempt.
        if isinstance(message, Failed):
            changed = round.note_failure(name)
        else:
            changed = not (tick or self.clock.exact) and round.note_late_burst(name, message.slot)
        if changed and round.state in (State.DECIDED, State.TOLD):
            self._events.append(Amended(round.selection(self.id)))

    def _meet_rival(self, header: Broadcast, now: float) -> None:
        self.deadline = AT_ONCE
        known = self._rivals.knows(header.sink)
        if self._rivals.must_yield(header, self._ticks, now):
            self._events.append(Ousted(header.sink))
            return
        if not known:
            self._warn(f"a second sink ({header.sink}) started on this run")
        if claim := self._rivals.claim(header.sink, now):
            # To a relay this is an old timed broadcast with no round in it, which needs no answer.
            answer = Broadcast(self.id, max(self._ticks - 1, 0), TIMED, claim=claim)
            self._events.append(Publish(answer.encode()))

    # Membership

    def _set_aside(self, process: RelayProcess, why: str, now: float) -> None:
        self._lose(process, why)
        self.roster.set_aside(process, why, now)

    def _lose(self, process: RelayProcess, why: str) -> None:
        self.deadline = AT_ONCE
        if isinstance(self._tick, LockstepTick):
            self._tick.waiting.discard(process.id)
        if process.member:
            if not self._ending.announced:  # After the end, relays are expected to leave.
                self.counters["dropped_relays"] += process.size
                self._warn(f"dropped {process}: {why}")
            self._start_over(f"{process} was dropped")

    def _start_over(self, why: str) -> None:
        """Run the open rounds again, and doubt those that no roll call has vouched for."""
        for round in self.rounds.awaiting.values():
            if round.confirmed_at == math.inf:
                round.attempt.doubt = round.attempt.doubt or why
        self.rounds.run_again()
        self.clock.hurry()

    # Closing a tick

    def _close(self, tick: Tick, now: float, epoch: float) -> None:
        for number, sent in tick.heard.items():
            if round := self.rounds.open.get(number):  # Else abandoned, or to be run again.
                self._waits.progress(now)
                round.close_slot(sent, self._settings.scheme, tick.opened, now)
                self._end_search_if_done(round, epoch)
        if isinstance(tick, LockstepTick):
            self._close_roll_call(tick, now)
        if self._ending.heard(tick.number):
            self._wins.stop()
            self._events.append(Ended())

    def _end_search_if_done(self, round: Round, epoch: float) -> None:
        search, slots = round.attempt.search, len(round.attempt.bursts)
        if not search.status and slots >= MAX_SLOTS // self._settings.parallel:
            search.abort("too many slots")
        if not search.status:
            return
        self._policy.learn(search)
        round.unaware = {name: self.roster.owners[name].id for name in search.selected}
        self._events.append(Searched(round.number, slots))
        if self.clock.exact:
            self._decide(round, epoch)
        else:
            self.rounds.move(round, State.AWAITING_CONFIRMATION)

    def _close_roll_call(self, tick: LockstepTick, now: float) -> None:
        self._wins.heard_by(tick.finished, now)
        if tick.finished:
            self.pace.measure(tick.round_trip)
        for round in self.rounds.awaiting.values():
            # A `done` can overtake a burst, so the round waits a little longer.
            round.confirmed_at = min(round.confirmed_at, now + self.pace.wait(0))
        if not self.rounds.open:
            self.roster.admit(tick.finished)
        whole = bool(tick.finished) and self._gathering.ready(now)
        self.clock.roll_called(now, tick.round_trip if whole else None)
        if self._wins.left_over:
            self.clock.hurry()

    def _decide(self, round: Round, epoch: float) -> None:
        self.rounds.move(round, State.DECIDED)
        round.epoch, attempt = epoch, round.attempt
        self._span = min(self._span[0], attempt.opened), max(self._span[1], attempt.closed)
        self._events.append(Decided(round.selection(self.id)))

    # Opening a tick

    def _broadcast(self, now: float) -> None:
        if self._gathering.ready(now) and self.clock.may_open(now):
            self._open_rounds(now)
        rounds = [] if self.clock.interrupts(now) else sorted(self.rounds.open.items())
        ends_now = self._may_end(now)
        if not (rounds or ends_now or self._wants_roll_call(now)):
            return
        self._ticks += 1
        if ends_now:
            self._ending.announce(self._ticks)
        openings = tuple(round.opening() for _, round in rounds)
        if openings and self.clock.slot:
            self._tick = Tick(
                Broadcast(self.id, self._ticks, TIMED, openings), now, self.clock.slot
            )
        else:
            roster = self.roster
            calls, refusals = roster.calls(now), roster.refusals()
            end = ends_now or (self._ending.announced and not self._ending.pending)
            broadcast = Broadcast(
                self.id, self._ticks, LOCKSTEP, openings, (), calls, refusals, end
            )
            self.pace.expect(roster.audience)
            self._tick = LockstepTick(
                self._with_results(broadcast), now, set(roster.present), self.pace
            )
        self.counters["broadcasts"] += 1
        self._publish(self._tick.broadcast.encode(), now)

    def _open_rounds(self, now: float) -> None:
        rounds, members = self.rounds, self.roster.members
        room = self._settings.parallel if self.roster.parallel else 1
        while rounds.requested and len(rounds.open) < room:
            round = next(iter(rounds.requested.values()))
            if round.number > self._ending.last_round:
                break
            search = self._policy.begin(members, round.select, round.load)
            round.attempt = Attempt(search, members, self._ticks + 1, now)
            rounds.move(round, State.OPEN)
            self._ending.announced = False

    def _may_end(self, now: float) -> bool:
        missing_since = -math.inf if self._gathering.complete else now - self.pace.timeout
        return self._ending.due(missing_since) and self.told(now)

    def _wants_roll_call(self, now: float) -> bool:
        awaiting = self.rounds.awaiting
        return (
            now >= self.clock.next_roll_call()
            or bool(self.roster.candidates)
            or self._wins.due(self.roster.present)
            or bool(awaiting and next(reversed(awaiting.values())).confirmed_at == math.inf)
        )

    def _with_results(self, broadcast: Broadcast) -> Broadcast:
        """Add results as far as a small relay has room, but enough to keep up with the rounds."""
        present = self.roster.present
        if not self._wins.due(present):
            return broadcast
        room = SMALL_BROADCAST_BYTES - REPEAT_BYTES - len(broadcast.encode())
        return broadcast._replace(
            results=self._wins.results(present, room, len(broadcast.openings))
        )

    def _publish(self, payload: bytes, now: float) -> None:
        self._waits.published(now)
        self._events.append(Publish(payload))

    def _warn(self, text: str) -> None:
        self._events.append(Warned(text))

    @property
    def _has_work(self) -> bool:
        rounds = self.rounds
        return bool(rounds.requested or rounds.open or rounds.awaiting or self._ending.pending)
