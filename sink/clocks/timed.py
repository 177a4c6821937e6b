"""The timed clock, on which a slot lasts a fixed time and roll calls come between the slots.

- **Members** join and are dropped at roll calls, as in lockstep.
- A **slot ends** when its time is up. Only the relays in the window answer it.
- The next roll call **vouches** for a round: it shows that the members were alive, and that their
  bursts are in. The round awaits that, and is suspect if a burst was late or a member is dropped.
- Results and the end go in roll calls, and are **heard** as in lockstep.
"""

import math

from ...protocol.wire.broadcast import TIMED, Broadcast
from ..rounds import Round, State
from ..ticks import LockstepTick, Tick
from .by_time import ClockByTime

CALIBRATION_SLOTS = 300
CALIBRATION_SECONDS = 5.0
CALIBRATION_QUANTILE = 0.99
CALIBRATION_MARGIN = 1.25


class TimedClock(ClockByTime):
    def has_news(self, now: float) -> bool:
        newest = next(reversed(self.state.rounds.awaiting.values()), None)
        return super().has_news(now) or bool(newest and newest.confirmed_at == math.inf)

    def open(self, broadcast: Broadcast, held_back: bool, now: float) -> Broadcast:
        overdue = now >= self._roll_called + 2 * self._interval
        if overdue or not (broadcast.openings and self.slot):
            return super().open(broadcast._replace(openings=()), held_back, now)
        broadcast = broadcast._replace(clock=TIMED)
        self.tick = Tick(broadcast, now, self.slot + self.seconds_a_round * len(broadcast.openings))
        return broadcast

    def advance(self, now: float) -> None:
        super().advance(now)
        awaiting = self.state.rounds.awaiting
        while awaiting and (round := next(iter(awaiting.values()))).confirmed_at <= now:
            self.state.decide(round)

    @property
    def deadline(self) -> float:
        oldest = next(iter(self.state.rounds.awaiting.values()), None)
        return min(super().deadline, oldest.confirmed_at if oldest else math.inf)

    def _broadcast_lost(self) -> None:
        self._start_over("a broadcast was lost")

    def _start_over(self, why: str) -> None:
        for round in self.state.rounds.awaiting.values():
            if round.confirmed_at == math.inf:
                round.attempt.doubt = round.attempt.doubt or why
        super()._start_over(why)

    def _close(self, tick: Tick, now: float) -> None:
        if isinstance(tick, LockstepTick) or not self.losses.voids(tick.number):
            super()._close(tick, now)

    def _searched(self, round: Round) -> None:
        self.state.rounds.move(round, State.AWAITING_CONFIRMATION)

    def _close_roll_call(self, tick: LockstepTick, now: float) -> None:
        super()._close_roll_call(tick, now)
        for round in self.state.rounds.awaiting.values():
            # A `done` can overtake a burst, so the round waits a little longer.
            round.confirmed_at = min(round.confirmed_at, now + self.state.timeouts.wait(0))

    def _calibrate(self, round_trips: list[float]) -> float | None:
        if len(round_trips) < CALIBRATION_SLOTS and sum(round_trips) < CALIBRATION_SECONDS:
            return None
        slowest = round_trips[int(CALIBRATION_QUANTILE * len(round_trips))]
        return round(CALIBRATION_MARGIN * slowest + 0.0005, 4)
