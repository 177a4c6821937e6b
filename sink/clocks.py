"""The clocks. MQTT cannot show that nobody published, so something else must end a slot.

A broadcast with no round in it is a roll call. Every relay answers it, so it shows who is there.
"""

import math

from ..protocol.broadcast import LOCKSTEP, TIMED
from ..protocol.settings import Settings

IDLE_SECONDS = 0.2

CALIBRATION_SLOTS = 300
CALIBRATION_SECONDS = 5.0
CALIBRATION_QUANTILE = 0.99
CALIBRATION_MARGIN = 1.25


class LockstepClock:
    """A slot ends when every process says that it has finished, so each slot is a roll call too.

    The other clocks derive from this one, because they all take their roll calls in lockstep.
    """

    # Whether a closed slot is known to be complete, so that its round needs no confirmation.
    exact = True

    def __init__(self, settings: Settings) -> None:
        # A timed slot's length in seconds, once it is known.
        self.slot: float | None = None
        self._roll_called = -math.inf

    def may_open(self, now: float) -> bool:
        """Whether new rounds may open."""
        return True

    def interrupts(self, now: float) -> bool:
        """Whether the open rounds must make way for a roll call."""
        return False

    def next_roll_call(self) -> float:
        """When to take a roll call if there is nothing else to broadcast."""
        return self._roll_called + IDLE_SECONDS

    def roll_called(self, now: float, round_trip: float | None) -> None:
        """A lockstep tick has closed. `round_trip` is given if the whole fleet answered it."""
        self._roll_called = now

    def hurry(self) -> None:
        """Take a roll call as soon as possible."""
        self._roll_called = -math.inf


class TimedClock(LockstepClock):
    """A slot lasts a fixed time. Roll calls calibrate that time, and confirm the rounds."""

    exact = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.slot = settings.slot_ms / 1e3 if settings.slot_ms else None
        self._interval = settings.relay_timeout / 4
        self._round_trips: list[float] = []

    def may_open(self, now: float) -> bool:
        """A roll call is taken between rounds where it can be, so none opens while one is due."""
        return self.slot is not None and now < self._roll_called + self._interval

    def interrupts(self, now: float) -> bool:
        return now >= self._roll_called + 2 * self._interval

    def next_roll_call(self) -> float:
        calibrating = self.slot is None and self._round_trips
        return self._roll_called + (0 if calibrating else min(IDLE_SECONDS, self._interval))

    def roll_called(self, now: float, round_trip: float | None) -> None:
        super().roll_called(now, round_trip)
        if self.slot is not None:
            return
        samples = self._round_trips
        if round_trip is None:
            samples.clear()  # The fleet has changed, so they describe another.
            return
        samples.append(round_trip)
        if len(samples) >= CALIBRATION_SLOTS or sum(samples) >= CALIBRATION_SECONDS:
            slowest = sorted(samples)[int(CALIBRATION_QUANTILE * len(samples))]
            self.slot = round(CALIBRATION_MARGIN * slowest + 0.0005, 4)


def make_clock(settings: Settings) -> LockstepClock:
    return {LOCKSTEP: LockstepClock, TIMED: TimedClock}[settings.clock](settings)
