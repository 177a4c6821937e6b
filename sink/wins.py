"""Telling the winners, and knowing that they have heard."""

from collections import deque
from collections.abc import Callable, Container

from ..protocol.broadcast import Result, encode_result
from ..protocol.limits import MAX_PARALLEL
from .rounds import Round, Rounds, State

# For how long a winner that was away is still told when it comes back.
REMIND_SECONDS = 60.0
MOST_BYTES = 100_000


class Wins:
    """A result is broadcast once. A winner has heard it if its process finished that broadcast.

    If the process did not, the result is sent again as a reminder when the process is back.
    """

    def __init__(self, rounds: Rounds, warn: Callable[[str], None]) -> None:
        # The results that wait for room in a broadcast.
        self.queued: deque[Round] = deque()
        # Whether the last broadcast had no room for some of them.
        self.left_over = False
        self._rounds = rounds
        self._warn = warn
        self._in_broadcast: list[Round] = []
        # When each round was missed by a winner, oldest first.
        self._missed: dict[int, float] = {}

    def due(self, present: Container[str]) -> bool:
        """Whether there is something to broadcast."""
        return bool(self.queued or (self._missed and self._reminders(present)))

    def settled(self, away_since: float) -> bool:
        """Whether every winner has heard, but for those that missed it before `away_since`."""
        recent = any(when > away_since for when in self._missed.values())
        return not (self.queued or self._in_broadcast or recent)

    def results(self, present: Container[str], room: int, least: int) -> tuple[Result, ...]:
        """The results for the next broadcast: all that fit in `room` bytes, and `least` anyway."""
        reminders = deque(self._reminders(present))
        results: list[Result] = []
        size = 0
        while (source := reminders or self.queued) and len(results) < 4 * MAX_PARALLEL:
            result = source[0].result()._replace(reminder=source is reminders)
            size += len(encode_result(result)) + 1
            if results and size > (room if len(results) >= least else MOST_BYTES):
                break
            results.append(result)
            self._in_broadcast.append(source.popleft())
        self.left_over = bool(source)
        return tuple(results)

    def heard_by(self, finished: set[str], now: float) -> None:
        """The broadcast has closed, and these processes finished it."""
        for round in self._in_broadcast:
            round.unaware = {name: id for name, id in round.unaware.items() if id not in finished}
            if round.unaware:
                self._missed.setdefault(round.number, now)
            else:
                self._missed.pop(round.number, None)
                self._rounds.move(round, State.TOLD)
        self._in_broadcast.clear()
        if self._missed:
            self._give_up([n for n, when in self._missed.items() if when < now - REMIND_SECONDS])

    def stop(self) -> None:
        """There will be no further chance to tell anyone."""
        unsent = [round.number for round in (*self._in_broadcast, *self.queued)]
        self._in_broadcast.clear()
        self.queued.clear()
        self.left_over = False
        self._give_up(sorted({*self._missed, *unsent}))

    def _reminders(self, present: Container[str]) -> list[Round]:
        missed = (self._rounds.decided[number] for number in self._missed)
        return [round for round in missed if any(id in present for id in round.unaware.values())]

    def _give_up(self, numbers: list[int]) -> None:
        untold: set[str] = set()
        for number in numbers:
            round = self._rounds.decided[number]
            untold.update(round.unaware)
            self._missed.pop(number, None)
            self._rounds.move(round, State.TOLD)
        if untold:
            others = f" and {len(untold) - 1:,} more" if len(untold) > 1 else ""
            which = f"round {numbers[0]}" if len(numbers) == 1 else f"{len(numbers):,} rounds"
            self._warn(f"relay {min(untold)!r}{others} may not have heard of winning {which}")
