"""What the timed and quiet clocks share: slots that time ends, so that a burst can come late."""

from abc import abstractmethod

from ...protocol.wire.uplink import Burst, Failed
from ..rounds import Round
from ..state import SinkState
from ..ticks import LockstepTick
from .lockstep import LockstepClock

REMEMBERED_ROUNDS = 4_096
ROLL_CALLS_PER_TIMEOUT = 4


class ClockByTime(LockstepClock):
    """Unless the slot's length is given, roll calls calibrate it before the first round."""

    def __init__(self, state: SinkState) -> None:
        super().__init__(state)
        settings = state.settings
        self.slot = settings.slot_ms / 1e3 if settings.slot_ms else None
        self._interval = settings.relay_timeout / ROLL_CALLS_PER_TIMEOUT
        self._round_trips: list[float] = []
        state.rounds.remember = REMEMBERED_ROUNDS

    def may_open(self, now: float) -> bool:
        """A roll call is taken between rounds where it can be, so none opens while one is due."""
        due = self._roll_called + self._interval
        return self.slot is not None and now < due and super().may_open(now)

    def reconnected(self, now: float) -> None:
        super().reconnected(now)
        self._start_over("the sink lost the broker")

    def _note(self, round: Round, name: str, message: Burst | Failed, late: bool) -> bool:
        if isinstance(message, Burst):
            return late and round.note_late_burst(name, message.slot)
        return super()._note(round, name, message, late)

    def _next_roll_call(self) -> float:
        calibrating = self.slot is None and self._round_trips
        return self._roll_called if calibrating else super()._next_roll_call()

    def _close_roll_call(self, tick: LockstepTick, now: float) -> None:
        super()._close_roll_call(tick, now)
        if self.slot is not None:
            return
        gathering = self.state.gathering
        # A candidate does not undo the calibration, or one that keeps restarting would prevent it.
        visited = gathering.complete and self.state.roster.candidates
        if tick.finished and (gathering.ready(now) or visited):
            self._round_trips.append(tick.round_trip)
            self.slot = self._calibrate(sorted(self._round_trips))
        else:
            self._round_trips.clear()  # The fleet has changed, so they describe another.

    @abstractmethod
    def _calibrate(self, round_trips: list[float]) -> float | None:
        """The slot's length, if these rising round trips of the whole fleet are enough to tell."""
