"""How long a quiet slot lasts. It follows the round trips of the bursts, at no cost in messages."""

MARGIN = 1.5
SLACK_SECONDS = 0.002
# The longest round trip is forgotten over about this many bursts. At first it goes faster, because
# the starting value comes from roll calls, which are slower than bursts in a large fleet.
MEMORY, FIRST_MEMORY = 300, 16
# How many times longer one burst can make the slot. A relay that was frozen for a minute answers
# all that it missed when it thaws, and that must not make every later slot last a minute.
MOST_GROWTH = 4
REMEMBERED_TICKS = 4_096


class SlotLength:
    """A slot is a margin longer than the longest recent round trip, from a broadcast to a burst.

    One slow device among many bursts too seldom to stay recent. So a process that has been late
    twice in a row is allowed for until it is quick again, or has left.
    """

    def __init__(self, round_trip: float) -> None:
        self._longest = round_trip
        self._memory = FIRST_MEMORY
        # When each recent tick opened, and the round trip that it allowed for.
        self._ticks: dict[int, tuple[float, float]] = {}
        # For each process whose last burst was late: when that came, and its round trip.
        self._late: dict[str, tuple[float, float]] = {}
        self._slow: dict[str, float] = {}

    @property
    def seconds(self) -> float:
        return _slot_for(self._allowance())

    def open(self, tick: int, now: float) -> float:
        """A tick opens, at `now` or a little later. Gives its length."""
        self._ticks[tick] = now, self._allowance()
        if len(self._ticks) > REMEMBERED_TICKS:
            del self._ticks[next(iter(self._ticks))]
        return self.seconds

    def measure(self, id: str, tick: int, now: float) -> None:
        """A burst from this process has answered that tick."""
        if tick not in self._ticks:
            return
        opened, allowed = self._ticks[tick]
        round_trip = min(max(now - opened, 0), MOST_GROWTH * _slot_for(allowed))
        usual = self._longest * (1 - 1 / self._memory)
        self._memory = min(self._memory + 1, MEMORY)
        self._longest = max(usual, round_trip)
        if now - opened > _slot_for(allowed):
            came, earlier = self._late.get(id, (now, 0.0))
            if came < opened:  # Else both bursts may have been held up by one pause.
                self._slow[id] = min(round_trip, earlier)
            self._late[id] = now, round_trip
        else:
            self._late.pop(id, None)
            if round_trip < self._slow.get(id, 0) / 2:
                del self._slow[id]

    def forget(self, id: str) -> None:
        self._late.pop(id, None)
        self._slow.pop(id, None)

    def _allowance(self) -> float:
        return max([self._longest, *self._slow.values()])


def _slot_for(round_trip: float) -> float:
    return MARGIN * round_trip + SLACK_SECONDS
