"""What a relay's answer does to the open tick and to its round.

Each method gives the rounds that had been decided already and have now changed.
"""

from ..protocol.wire.uplink import Burst, Busy, Failed
from .clocks.base import LockstepClock
from .clocks.ticks import LockstepTick, QuietTick, Tick
from .membership.roster import RelayProcess
from .rounds import Round, Rounds, State


class Answers:
    def __init__(self, rounds: Rounds, clock: LockstepClock) -> None:
        self._rounds = rounds
        self._clock = clock

    def take(
        self,
        name: str,
        message: Burst | Failed,
        process: RelayProcess,
        open_tick: Tick | None,
        now: float,
    ) -> list[Round]:
        clock = self._clock
        tick = open_tick if open_tick and open_tick.number == message.tick else None
        if isinstance(message, Burst):
            if tick:
                tick.burst(name, message, process)
            clock.burst_heard(name, message.tick, now)
        if isinstance(tick, LockstepTick):
            tick.count(process.id, name, message.round)
        round = self._rounds.find(message.round)
        if not (round and process.member) or round.state is State.REQUESTED:
            return []
        if message.tick < round.attempt.first_tick:
            return []  # It answers an earlier attempt.
        if clock.hushed and (tick or isinstance(message, Failed)):
            round.include(name)
        if isinstance(message, Failed):
            changed = name in round.attempt.members and round.note_failure(name)
        else:
            changed = not (tick or clock.exact) and round.note_late_burst(name, message.slot)
        return [round] if changed and round.state in (State.DECIDED, State.TOLD) else []

    def excuse(self, name: str, message: Busy, tick: Tick | None, now: float) -> list[Round]:
        """A relay is behind with its readings. An open tick can wait for it, but no closed one."""
        if isinstance(tick, LockstepTick):
            tick.excuse(message.id)
        if not self._clock.hushed:
            return []  # A roll call will bring its late bursts in before any round is decided.
        if isinstance(tick, QuietTick):
            tick.extend(now)
        self._clock.burst_heard(name, message.tick, now)
        missed = [r for r in self._rounds.closed_since(message.tick) if not r.attempt.doubt]
        for round in missed:
            round.attempt.doubt = "a sensor was too slow for the slot"
        return [round for round in missed if round.state is not State.OPEN]
