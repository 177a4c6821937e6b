"""How long the sink waits for the answers to a lockstep broadcast."""

# Generous guesses, used until there are measurements and as allowances for large fleets.
FIRST_ROUND_TRIP = 0.05
SECONDS_PER_RELAY = 0.0005
LEAST_SLACK = 0.01
BACKOFF = 1.25
REPEATS_PER_TIMEOUT = 20


class Timeouts:
    """Keeps a running estimate of the round trip, from which the waits follow."""

    def __init__(self, relay_timeout: float) -> None:
        self.round_trip = FIRST_ROUND_TRIP
        self._timeout = relay_timeout
        self._relays = 0

    @property
    def timeout(self) -> float:
        """How long a process may leave a slot unfinished while the broker is seen to work."""
        return self._timeout + 2 * SECONDS_PER_RELAY * self._relays

    def expect(self, relays: int) -> None:
        """The next broadcast goes to this many relays. More of them take longer to answer."""
        self.round_trip += SECONDS_PER_RELAY * max(relays - self._relays, 0)
        self._relays = relays

    def wait(self, repeats: int) -> float:
        """How long to wait for answers to a broadcast that has been repeated so often."""
        first = min(2 * self.round_trip + LEAST_SLACK, self.timeout / 3)
        longest = max(first, self.timeout / REPEATS_PER_TIMEOUT)
        return min(first * BACKOFF ** min(repeats, 50), longest)

    def measure(self, seconds: float) -> None:
        """Take in the time from a broadcast to its slowest answer."""
        self.round_trip += (min(seconds, 2 * self.wait(0)) - self.round_trip) / 8
