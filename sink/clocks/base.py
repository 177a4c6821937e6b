"""The clocks. MQTT cannot show that nobody published, so something else must end a slot.

A clock also decides when to take a roll call. That is a lockstep broadcast with no round in it.
Every relay answers it, so it shows who is there, at the price of a message from each.
"""

import math

from ...protocol.policies import policy_named
from ...protocol.settings import LOCKSTEP, QUIET, TIMED, Settings
from ...protocol.wire.broadcast import Broadcast
from .slot_length import SlotLength
from .ticks import QuietTick, Tick

# The time between roll calls: while the sink lacks relays, while it has them and is awake, and
# once it has gone to sleep, which it does when it has had no round for AWAKE_SECONDS.
SEEKING_SECONDS, IDLE_SECONDS, ASLEEP_SECONDS = 0.2, 0.8, 60.0
AWAKE_SECONDS = 8.0
# After a longer silence than this, a roll call comes before the next round, to find newcomers.
FRESH_SECONDS = 0.25
# How much longer that roll call stays open for newcomers if the sink was asleep. A device that
# saves power on Wi-Fi can take 0.3 s to answer.
WAKING_SECONDS = 0.4

CALIBRATION_SLOTS = 300
CALIBRATION_SECONDS = 5.0
CALIBRATION_QUANTILE = 0.99
CALIBRATION_MARGIN = 1.25

QUIET_CALIBRATION_SLOTS = 5
# The least time for which a quiet sink listens for late messages before it stops. It is a little
# more than a sensor may take by default.
LAST_CALL_SECONDS = 1.2


class LockstepClock:
    """A slot ends when every process says that it has finished, so each slot is a roll call too.

    The other clocks derive from this one, because they all take their roll calls in lockstep.
    """

    # Whether a closed slot is known to be complete, so that no burst can come late.
    exact = True
    # Whether a round awaits confirmation by a roll call before it is decided.
    confirms = False
    # Whether it has stopped taking roll calls. Relays then join by being heard.
    hushed = False

    def __init__(self, settings: Settings) -> None:
        # A timed slot's length in seconds, once it is known.
        self.slot: float | None = None
        # What each round in a timed slot adds to that, for relays that must pace their bursts.
        self.seconds_a_round = 0.0
        self._roll_called = self._ticked = -math.inf
        self._last_slot: float | None = None

    def may_open(self, now: float) -> bool:
        """Whether new rounds may open. If not, a roll call must come first."""
        return now < self._ticked + FRESH_SECONDS

    def interrupts(self, now: float) -> bool:
        """Whether the open rounds must make way for a roll call."""
        return False

    def next_roll_call(self, seeking: bool, owed: bool) -> float:
        """When to take a roll call if there is nothing else to broadcast."""
        if seeking:
            return self._roll_called + SEEKING_SECONDS
        due = self._roll_called + IDLE_SECONDS
        awake = self._last_slot is None or due < self._last_slot + AWAKE_SECONDS
        return due if awake or owed else self._roll_called + ASLEEP_SECONDS

    def wait_for_newcomers(self, round_trip: float, now: float) -> float:
        """How long a roll call before a round stays open, even if every member has answered."""
        silence = now - self._ticked
        if silence < FRESH_SECONDS:
            return 0.0
        return 2 * round_trip + (WAKING_SECONDS if silence > 2 * IDLE_SECONDS else 0)

    def timed_tick(self, broadcast: Broadcast, now: float) -> Tick:
        assert self.slot
        return Tick(broadcast, now, self.slot + self.seconds_a_round * len(broadcast.openings))

    def closed(self, tick: Tick, now: float) -> None:
        self._ticked = now
        if tick.broadcast.openings:
            self._last_slot = now

    def roll_called(self, now: float, round_trip: float | None) -> None:
        """A lockstep tick has closed. `round_trip` is given if the whole fleet answered it."""
        self._roll_called = now

    def hurry(self) -> None:
        """Take a roll call as soon as possible."""
        self._roll_called = -math.inf

    def settled(self, now: float) -> bool:
        """Whether the sink may stop without missing a burst that is still on its way."""
        return True

    def round_opened(self) -> None:
        pass

    def burst_heard(self, name: str, tick: int, now: float) -> None:
        pass

    def relay_left(self, name: str) -> None:
        pass

    def fleet_gone(self) -> None:
        pass


class TimedClock(LockstepClock):
    """A slot lasts a fixed time. Roll calls calibrate that time, and confirm the rounds."""

    exact = False
    confirms = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.slot = settings.slot_ms / 1e3 if settings.slot_ms else None
        self._interval = settings.relay_timeout / 4
        self._round_trips: list[float] = []

    def may_open(self, now: float) -> bool:
        """A roll call is taken between rounds where it can be, so none opens while one is due."""
        due = self._roll_called + self._interval
        return self.slot is not None and now < due and super().may_open(now)

    def interrupts(self, now: float) -> bool:
        return now >= self._roll_called + 2 * self._interval

    def next_roll_call(self, seeking: bool, owed: bool) -> float:
        calibrating = self.slot is None and self._round_trips
        return self._roll_called if calibrating else super().next_roll_call(seeking, owed)

    def roll_called(self, now: float, round_trip: float | None) -> None:
        super().roll_called(now, round_trip)
        if self.slot is not None:
            return
        if round_trip is None:
            self._round_trips.clear()  # The fleet has changed, so they describe another.
        else:
            self._round_trips.append(round_trip)
            self._calibrate(sorted(self._round_trips))

    def _calibrate(self, samples: list[float]) -> None:
        if len(samples) >= CALIBRATION_SLOTS or sum(samples) >= CALIBRATION_SECONDS:
            slowest = samples[int(CALIBRATION_QUANTILE * len(samples))]
            self.slot = round(CALIBRATION_MARGIN * slowest + 0.0005, 4)


class QuietClock(TimedClock):
    """Timed slots, with no roll call once the first round has opened.

    Unless its length is given, a slot follows the round trips of the bursts themselves. Roll calls
    start again only if every relay has left. A sink that is given n and the slot never takes one.
    """

    confirms = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._timeout = settings.relay_timeout
        self._length: SlotLength | None = None
        self._busy_until = -math.inf
        # A policy without windows polls the members, so it must meet them first.
        informed = settings.assume_nodes and policy_named(settings.policy).has_windows
        self.hushed = self._always_hushed = bool(informed and self.slot and not settings.nodes)

    def may_open(self, now: float) -> bool:
        return self.hushed or super().may_open(now)

    def interrupts(self, now: float) -> bool:
        return False

    def next_roll_call(self, seeking: bool, owed: bool) -> float:
        return math.inf if self.hushed else super().next_roll_call(seeking, owed)

    def timed_tick(self, broadcast: Broadcast, now: float) -> Tick:
        assert self.slot
        if not broadcast.openings:
            self._busy_until = now + self.slot / 2
            return QuietTick(broadcast, now, 0, self._timeout)
        if self._length is None:
            return QuietTick(broadcast, now, self.slot, self._timeout)
        # The relays may still be reading a broadcast of results, which nobody waited for.
        start = max(now, self._busy_until)
        self.slot = self._length.open(broadcast.tick, start)
        pacing = self.seconds_a_round * len(broadcast.openings)
        return QuietTick(broadcast, now, start - now + self.slot + pacing, self._timeout)

    def settled(self, now: float) -> bool:
        if self._last_slot is None or self.slot is None:
            return True
        if now < self._busy_until + self.slot / 2:
            return False  # The end must not overtake the last results.
        return now >= self._last_slot + max(min(2 * self.slot, self._timeout), LAST_CALL_SECONDS)

    def round_opened(self) -> None:
        self.hushed = True

    def burst_heard(self, name: str, tick: int, now: float) -> None:
        if self._length:
            self._length.measure(name, tick, now)

    def relay_left(self, name: str) -> None:
        if self._length:
            self._length.forget(name)

    def fleet_gone(self) -> None:
        self.hushed = self._always_hushed

    def _calibrate(self, samples: list[float]) -> None:
        if len(samples) >= QUIET_CALIBRATION_SLOTS:
            self._length = SlotLength(samples[-1], ceiling=self._timeout)
            self.slot = self._length.seconds


def make_clock(settings: Settings) -> LockstepClock:
    kinds = {LOCKSTEP: LockstepClock, TIMED: TimedClock, QUIET: QuietClock}
    return kinds[settings.clock](settings)
