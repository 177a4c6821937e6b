"""The sink's clocks: when to repeat a lockstep broadcast, and how long a timed slot lasts."""

import math
from dataclasses import dataclass

from ..protocol.broadcast import CLOCKS, LOCKSTEP, TIMED
from ..protocol.errors import BadInput
from ..protocol.limits import MAX_PARALLEL, MAX_RELAYS

# Generous guesses, used until there are measurements and as allowances for large fleets.
FIRST_ROUND_TRIP = 0.05
SECONDS_PER_RELAY = 0.0005
LEAST_SLACK = 0.01
BACKOFF = 1.25
REPEATS_PER_TIMEOUT = 20

CALIBRATION_SLOTS = 300
CALIBRATION_SECONDS = 5.0
CALIBRATION_QUANTILE = 0.99
CALIBRATION_MARGIN = 1.25


@dataclass(frozen=True)
class Timing:
    """The first round waits for `nodes` relays or, without it, for `settle` seconds in which
    none is new. A relay silent for `relay_timeout` seconds is dropped. Without `slot_ms` a timed
    slot is calibrated.
    """

    clock: str = LOCKSTEP
    slot_ms: float | None = None
    parallel: int = 1
    nodes: int | None = None
    settle: float = 2.0
    relay_timeout: float = 4.0

    def __post_init__(self) -> None:
        for holds, rule in (
            (self.clock in CLOCKS, f"the clock is {' or '.join(CLOCKS)}"),
            (self.slot_ms is None or self.clock == TIMED, "--slot-ms needs --clock timed"),
            (self.slot_ms is None or 0 < self.slot_ms < math.inf, "a slot lasts more than 0 ms"),
            (1 <= self.parallel <= MAX_PARALLEL, f"parallel is from 1 to {MAX_PARALLEL}"),
            (self.nodes is None or 1 <= self.nodes <= MAX_RELAYS, f"nodes is 1 to {MAX_RELAYS:,}"),
            (0 <= self.settle < math.inf, "settle is 0 seconds or more"),
            (0 < self.relay_timeout < math.inf, "the relay time-out is more than 0 seconds"),
        ):
            if not holds:
                raise BadInput(rule)


class Pace:
    def __init__(self, timing: Timing) -> None:
        self.slot = timing.slot_ms / 1e3 if timing.slot_ms else None
        self.round_trip = FIRST_ROUND_TRIP
        self._timeout = timing.relay_timeout
        self._relays = 0
        self._samples: list[float] = []

    @property
    def timeout(self) -> float:
        """How long a process may leave a slot unfinished while the broker is seen to work."""
        return self._timeout + 2 * SECONDS_PER_RELAY * self._relays

    def expect(self, relays: int) -> None:
        self.round_trip += SECONDS_PER_RELAY * max(relays - self._relays, 0)
        self._relays = relays

    def wait(self, repeats: int) -> float:
        """How long to wait for answers before the next repeat."""
        first = min(2 * self.round_trip + LEAST_SLACK, self.timeout / 3)
        longest = max(first, self.timeout / REPEATS_PER_TIMEOUT)
        return min(first * BACKOFF ** min(repeats, 50), longest)

    def measure(self, seconds: float) -> None:
        """Take in the time from a broadcast to its slowest answer."""
        self.round_trip += (min(seconds, 2 * self.wait(0)) - self.round_trip) / 8

    def calibrate(self, seconds: float) -> None:
        """Take in one round trip, and set `slot` once there are enough."""
        samples = self._samples
        samples.append(seconds)
        if len(samples) >= CALIBRATION_SLOTS or sum(samples) >= CALIBRATION_SECONDS:
            slowest = sorted(samples)[int(CALIBRATION_QUANTILE * len(samples))]
            self.slot = round(CALIBRATION_MARGIN * slowest + 0.0005, 4)
