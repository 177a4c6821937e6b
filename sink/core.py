"""The sink as a pure state machine. It has no clock and no connection of its own."""

import math
from collections import deque
from functools import partial

from ..protocol.errors import BadMessage
from ..protocol.limits import SMALL_BROADCAST_BYTES
from ..protocol.policies import make_policy
from ..protocol.settings import Settings
from ..protocol.wire.broadcast import LOCKSTEP, TIMED, Broadcast
from ..protocol.wire.uplink import PARALLEL, WINDOW, Burst, Busy, Bye, Done, Failed, Hello, Uplink
from .agenda import Agenda
from .answers import Answers
from .clocks.base import make_clock
from .clocks.enlisting import Enlisting
from .clocks.ticks import LockstepTick, QuietTick, Tick
from .clocks.timeouts import Timeouts
from .diagnostics.symptoms import Losses, Stalls
from .diagnostics.traffic import Traffic
from .diagnostics.wait_reasons import WaitReasons
from .end_of_run import EndOfRun
from .events import Amended, Decided, Ended, Ousted, Publish, Searched, SinkEvent, Waiting, Warned
from .membership.gathering import Gathering
from .membership.roster import FRUITLESS_ANSWERS, RelayProcess, Roster
from .rivals import Rivals
from .rounds import Round, Rounds, State
from .wins import Wins

AT_ONCE = -math.inf
# `advance` is due at least this often, so the slower time limits need no deadlines of their own.
HEARTBEAT_SECONDS = 0.1
REMEMBERED_ROUNDS = 4_096
# After broadcasts have been too long for a small device for this long, a roll call lets one in.
LONG_SECONDS = 1.0


class SinkCore:
    """Tell it what happens, and call `advance` whenever its `deadline` has come. Then act on each
    `next_event`. Every call may bring the deadline forward.

    `rounds.py` describes the life of a round, and `roster.py` that of a relay process.
    """

    def __init__(self, id: str, settings: Settings, now: float) -> None:
        self.id = id
        self.deadline = AT_ONCE
        self.traffic = Traffic()
        self._settings = settings
        self._events: deque[SinkEvent] = deque()
        self._policy = make_policy(settings.scheme)
        self.timeouts = Timeouts(settings.relay_timeout)
        self.clock = make_clock(settings)
        self.roster = Roster(self._policy.needs, self.timeouts, self._warn)
        self.rounds = Rounds(0 if self.clock.exact else REMEMBERED_ROUNDS)
        self._enlisting = Enlisting(self.roster, self.timeouts)
        self.agenda = Agenda(settings, self._policy, self.roster, self.rounds)
        self._answers = Answers(self.rounds, self.clock)
        self._gathering = Gathering(settings, self.roster, not self.clock.hushed, now)
        self._wins = Wins(self.rounds, self._warn)
        self._ending = EndOfRun(self.rounds)
        self._rivals = Rivals(id, now)
        self._waits = WaitReasons(settings, self.roster, self._gathering, now)
        # Faults that the user has asked for are no news.
        symptom = (lambda _: None) if settings.faults else partial(self._warn, urgent=True)
        self._losses, self.stalls = Losses(self.roster, symptom), Stalls(self.roster, symptom)
        self._tick: Tick | None = None
        self._ticks = 0
        self._long_since = math.inf

    def next_event(self) -> SinkEvent | None:
        return self._events.popleft() if self._events else None

    # What the asker does

    def request(
        self, number: int, select: int, load: float, now: float, about: str | None = None
    ) -> None:
        """Ask for a round. Numbers must rise."""
        if not self._has_work:
            self._waits.progress(now)
        self.rounds.add(Round(number, select, load, about))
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

    def settled(self, now: float) -> bool:
        """Whether the sink may stop: no late burst is likely, and every winner has heard or has
        been away for longer than the relay time-out.
        """
        return self.clock.settled(now) and self._wins.settled(now - self.timeouts.timeout)

    def close(self) -> None:
        """The sink is stopping. Winners that it could not tell are named in a warning."""
        self._wins.stop()

    # What the network does

    def receive(self, name: str, message: Uplink, now: float) -> None:
        """Take in a relay's message. Raises BadMessage if it makes no sense."""
        self.traffic.heard(message)
        if not isinstance(message, Hello | Bye):
            if message.sink != self.id:
                return
            if message.tick > self._ticks:
                raise BadMessage(f"tick {message.tick} has not been broadcast")
        tick = self._tick if isinstance(self._tick, LockstepTick) else None
        process = self.roster.present.get(message.id)
        if isinstance(message, Bye):
            if process and name in process.names:
                self._lose(process, "it left or lost its connection")
                self.roster.leave(process)
                if not self._ending.announced:
                    self._wins.lose(process.id, now)
        elif self.clock.hushed:
            process = self._enlist(name, message, now)
        elif isinstance(message, Done | Hello):
            process = self._notice(name, message, tick, now)
        elif process and process.member and name not in process.names:
            raise BadMessage(f"its id belongs to {process}")
        if isinstance(message, Hello) and message.can:
            self._wins.remind(message.id, now)
        if process and isinstance(message, Burst | Failed):
            self._amend(self._answers.take(name, message, process, self._tick, now))
        elif process and isinstance(message, Busy):
            self._amend(self._answers.excuse(name, message, self._tick, now))
        if tick and process:
            tick.review(process.id, now)
        if self._events or not self._tick or (tick and not tick.waiting):
            self.deadline = AT_ONCE

    def overhear(self, header: Broadcast, now: float) -> None:
        """Take in a broadcast: this sink's own, come back from the broker, or a rival's."""
        if header.sink != self.id:
            self._meet_rival(header, now)
            return
        self._waits.echoed()
        if self._losses.echoed(header) and self.clock.confirms:
            self._start_over("a broadcast was lost")
        tick = self._tick
        if not tick or header.tick != tick.number:
            return
        if isinstance(tick, QuietTick):
            tick.echo(now)
            self.deadline = min(self.deadline, tick.deadline)
        elif isinstance(tick, LockstepTick):
            for id in tick.echo(now):
                if self._losses.timed_out(tick, id) and len(tick.heard) > 1:
                    self.agenda.shed(len(tick.heard), now)
                    tick.waiting.remove(id)
                    self._start_over("answers were lost")
                    self.deadline = AT_ONCE
                    continue
                why = f"it did not finish a slot in {self.timeouts.timeout:.1f} s"
                self._set_aside(self.roster.present[id], why, now)

    def reconnected(self, now: float) -> None:
        if isinstance(self._tick, LockstepTick):
            self._tick.forgive()
        self._gathering.regroup(now)
        self._losses.reconnected()
        if not self.clock.exact:
            self._start_over("the sink lost the broker")
        self._wins.remind(None, now)

    # What time does

    def advance(self, now: float, epoch: float = 0.0) -> None:
        """Do what is due. `epoch` is the wall clock less `now`."""
        earlier_events = len(self._events)
        if tick := self._tick:
            if tick.over(now):
                self._tick = None
                self._close(tick, now, epoch)
            elif isinstance(tick, LockstepTick) and now >= tick.deadline:
                self.traffic.counts["repeats"] += 1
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
        self._enlisting.name_the_unheard(now)
        if reason := self._waits.news(self._tick, self._has_work, now):
            self._events.append(Waiting(reason))
        self.deadline = min(
            self._tick.deadline if self._tick else self._next_roll_call(),
            next(iter(awaiting.values())).confirmed_at if awaiting else math.inf,
            now + HEARTBEAT_SECONDS,
        )

    # Answers

    def _notice(
        self, name: str, message: Done | Hello, tick: LockstepTick | None, now: float
    ) -> RelayProcess | None:
        process = self.roster.notice(name, message, now)
        if process is None:
            return None
        if isinstance(message, Done):
            if tick and message.tick == tick.number:
                tick.promise(message, now)
            if tick and process.id not in tick.broadcast.call:
                process.fruitless_answers = 0  # It was not asked for its names.
            if process.fruitless_answers >= FRUITLESS_ANSWERS:
                self._set_aside(process, process.unheard, now)
        elif tick and not process.member and not self._gathering.complete:
            tick.excuse(process.id)  # It is still connecting its relays, and no round is held up.
        return process

    def _enlist(self, name: str, message: Uplink, now: float) -> RelayProcess | None:
        can = message.can if isinstance(message, Hello | Done) else ()
        if isinstance(message, Hello) and not can:
            return None  # Its process is still connecting.
        if displaced := self._enlisting.displaced(message.id, name, now):
            self._lose(displaced, "another process has been heard under its name")
        is_new = message.id not in self.roster.present
        process = self._enlisting.enlist(message.id, name, can, now)
        if process and is_new and PARALLEL not in process.abilities and len(self.rounds.open) > 1:
            self._start_over(f"{process} may take part in only one round at a time")
        if process and WINDOW in can and not self.agenda.has_ends:
            self._start_over(f"{process} needs the ends of the windows")
        if process and isinstance(message, Hello):
            self._enlisting.expect(process, message.of, now)
        return process

    def _amend(self, rounds: list[Round]) -> None:
        self._events.extend(Amended(round.selection(self.id)) for round in rounds)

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
            for name in process.names:
                self.clock.relay_left(name)
            if not self._ending.announced:  # After the end, relays are expected to leave.
                self.traffic.counts["dropped_relays"] += process.size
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
        self.clock.closed(tick, now)
        if isinstance(tick, QuietTick) and not tick.echoed:
            self._start_over("a broadcast was lost")
        elif type(tick) is Tick and self._losses.voids(tick.number):
            return
        for number, sent in tick.heard.items():
            if round := self.rounds.open.get(number):  # Else abandoned, or to be run again.
                self._waits.progress(now)
                round.close_slot(sent, self._settings.scheme, tick.opened, now)
                self._end_search_if_done(round, epoch)
        if isinstance(tick, LockstepTick):
            self._close_roll_call(tick, now)
        elif isinstance(tick, QuietTick):
            self._wins.presume_heard(self.roster.present if tick.echoed else (), now)
        if self._ending.heard(tick.number):
            self._wins.stop()
            self._events.append(Ended())

    def _end_search_if_done(self, round: Round, epoch: float) -> None:
        search, slots = round.attempt.search, len(round.attempt.bursts)
        if not search.status and slots >= round.attempt.most_slots:
            search.abort("too many slots")
        if not search.status:
            return
        self._policy.learn(search)
        round.unaware = {name: self.roster.owners[name].id for name in search.selected}
        self._events.append(Searched(round.number, slots))
        if self.clock.confirms:
            self.rounds.move(round, State.AWAITING_CONFIRMATION)
        else:
            self._decide(round, epoch)

    def _close_roll_call(self, tick: LockstepTick, now: float) -> None:
        self._losses.closed(tick)
        self.stalls.closed(tick, now)
        self._wins.heard_by(tick.finished, now)
        if tick.finished:
            self.timeouts.measure(tick.round_trip)
        for round in self.rounds.awaiting.values():
            # A `done` can overtake a burst, so the round waits a little longer.
            round.confirmed_at = min(round.confirmed_at, now + self.timeouts.wait(0))
        if not self.rounds.open:
            self.roster.admit(tick.finished)
        # A candidate does not undo the calibration, or one that keeps restarting would prevent it.
        visited = self._gathering.complete and bool(self.roster.candidates)
        whole = bool(tick.finished) and (self._gathering.ready(now) or visited)
        self.clock.roll_called(now, tick.round_trip if whole else None)
        if self._wins.left_over:
            self.clock.hurry()

    def _decide(self, round: Round, epoch: float) -> None:
        self.rounds.move(round, State.DECIDED)
        round.epoch = epoch
        self.traffic.decided(round.attempt)
        self._events.append(Decided(round.selection(self.id)))

    # Opening a tick

    def _broadcast(self, now: float) -> None:
        clock, roster = self.clock, self.roster
        if not roster.owners:
            clock.fleet_gone()
        wanted = self._gathering.ready(now) and bool(self.rounds.requested)
        held_back = wanted and not clock.may_open(now)
        # Results that found no room go before new rounds.
        crowded = self._wins.left_over and self._wins.due(roster.present)
        opens = wanted and not held_back and not crowded
        last_round = self._ending.last_round if opens else -1
        openings = self.agenda.openings(self._ticks + 1, last_round, now)
        if openings:
            clock.round_opened()
            self.traffic.started, self._ending.announced = True, False
        ends_now = self._may_end(now)
        if not (openings or held_back or ends_now or self._has_news(now)):
            return
        self._ticks += 1
        if ends_now:
            self._ending.announce(self._ticks)
        if clock.interrupts(now) or now >= self._long_since + LONG_SECONDS:
            openings = ()
        timed = clock.hushed or bool(openings and clock.slot)
        broadcast = Broadcast(self.id, self._ticks, TIMED if timed else LOCKSTEP, openings)
        if clock.hushed or not timed:  # The timed clock keeps all else for its roll calls.
            broadcast = broadcast._replace(
                call=self._enlisting.calls() if timed else roster.calls(now),
                refused=roster.refusals(),
                end=ends_now or (self._ending.announced and not self._ending.pending),
            )
            broadcast = self._wins.add_results(broadcast, roster.present, self.agenda.limit)
        if timed:
            self._tick = clock.timed_tick(broadcast, now)
        else:
            self.timeouts.expect(roster.audience)
            least = clock.wait_for_newcomers(self.timeouts.round_trip, now) if held_back else 0
            self._tick = LockstepTick(broadcast, now, set(roster.present), self.timeouts, least)
        self.traffic.counts["broadcasts"] += 1
        payload = broadcast.encode()
        is_long = openings and len(payload) > SMALL_BROADCAST_BYTES
        self._long_since = min(self._long_since, now) if is_long else math.inf
        self._publish(payload, now)

    def _may_end(self, now: float) -> bool:
        missing_since = -math.inf if self._gathering.complete else now - self.timeouts.timeout
        return self._ending.due(missing_since) and self.settled(now)

    def _has_news(self, now: float) -> bool:
        """Whether a broadcast with no round in it is called for."""
        awaiting, roster = self.rounds.awaiting, self.roster
        untold = self._enlisting.to_call or roster.to_refuse
        return (
            now >= self._next_roll_call()
            or bool(untold if self.clock.hushed else roster.candidates)
            or self._wins.due(self.roster.present)
            or bool(awaiting and next(reversed(awaiting.values())).confirmed_at == math.inf)
        )

    def _next_roll_call(self) -> float:
        return self.clock.next_roll_call(self._gathering.seeking(self._has_work), self._wins.owed)

    def _publish(self, payload: bytes, now: float) -> None:
        self._waits.published(now)
        self._events.append(Publish(payload))

    def _warn(self, text: str, urgent: bool = False) -> None:
        self._events.append(Warned(text, urgent))

    @property
    def _has_work(self) -> bool:
        rounds = self.rounds
        return bool(rounds.requested or rounds.open or rounds.awaiting or self._ending.pending)
