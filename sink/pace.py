"""The sink's clocks: when to repeat a lockstep broadcast, and how long a timed slot lasts."""

from ..protocol.settings import Settings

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


class Pace:
    def __init__(self, settings: Settings) -> None:
        self.slot = settings.slot_ms / 1e3 if settings.slot_ms else None
        self.round_trip = FIRST_ROUND_TRIP
        self._timeout = settings.relay_timeout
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
