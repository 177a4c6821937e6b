"""Telling the winners, and knowing that they have heard."""

from collections import deque
from collections.abc import Callable, Container, Iterator

from ..protocol.limits import SMALL_BROADCAST_BYTES
from ..protocol.wire.broadcast import Broadcast, Result, encode_result
from ..protocol.wire.topics import escape
from .rounds import Round, Rounds, State

# For how long a winner that was away is still told when it comes back.
REMIND_SECONDS = 60.0
MOST_PRESUMED = 256
# Room for the field that a repeat adds to a broadcast.
REPEAT_BYTES = len(" repeat=1000000")


class Wins:
    """A result is broadcast once. A winner has heard it if its process finished that broadcast.

    If the process did not, the result is sent again as a reminder when the process is back.

    On the quiet clock nobody answers, so a winner that is present is presumed to have heard. In
    case its connection was broken already, it is reminded of its recent wins when it reconnects.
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
        # For each process, the results that it is presumed to have heard, and when they were sent.
        self._presumed: dict[str, deque[tuple[float, Result]]] = {}
        self._to_repeat: dict[int, Result] = {}
        # Since when each of those processes has been away, if it is.
        self._away: dict[str, float] = {}
        # The processes that have reconnected since the open broadcast's results went out.
        self._reconnected: set[str] = set()

    @property
    def owed(self) -> bool:
        """Whether a winner that was away has yet to be told."""
        return bool(self._missed)

    def due(self, present: Container[str]) -> bool:
        """Whether there is something to broadcast."""
        return bool(self.queued or self._to_repeat or (self._missed and self._reminders(present)))

    def settled(self, away_since: float) -> bool:
        """Whether every winner has heard, but for those that missed it before `away_since`."""
        recent = any(when > away_since for when in (*self._missed.values(), *self._away.values()))
        return not (self.queued or self._in_broadcast or self._to_repeat or recent)

    def add_results(self, broadcast: Broadcast, present: Container[str], limit: int) -> Broadcast:
        """Add the results that there is room for within `limit` bytes.

        A broadcast with no round in it takes at least one, and is otherwise kept small.
        """
        self.left_over = False
        if not self.due(present):
            return broadcast
        size = len(broadcast.encode()) + REPEAT_BYTES
        room = limit if broadcast.openings else min(limit, SMALL_BROADCAST_BYTES)
        results: list[Result] = []
        for result in self._waiting(present):
            if not (results or broadcast.openings):
                result = self._cut(result, limit - size)
            elif size + len(encode_result(result)) >= room:
                self.left_over = True
                break
            size += len(encode_result(result)) + 1
            results.append(result)
        for result in results:
            if not result.reminder:
                self._in_broadcast.append(self.queued.popleft())
            elif not self._to_repeat.pop(result.round, None):
                self._in_broadcast.append(self._rounds.decided[result.round])
        return broadcast._replace(results=tuple(results))

    def presume_heard(self, present: Container[str], now: float) -> None:
        """A broadcast that nobody answers has closed."""
        for round in self._in_broadcast:
            for id in set(round.unaware.values()):
                if id in present:
                    recent = self._presumed.pop(id, None) or deque(maxlen=MOST_PRESUMED)
                    recent.append((now, round.result()._replace(reminder=True)))
                    self._presumed[id] = recent
        while self._presumed:  # The process whose last win is oldest comes first.
            id, recent = next(iter(self._presumed.items()))
            if recent[-1][0] >= now - REMIND_SECONDS:
                break
            del self._presumed[id]
            self._away.pop(id, None)
        self.heard_by(present, now)
        while self._reconnected:
            self.remind(self._reconnected.pop(), now)

    def lose(self, id: str, now: float) -> None:
        """This process has gone, perhaps before it heard what it is presumed to have heard."""
        if id in self._presumed:
            self._away[id] = now

    def remind(self, id: str | None, now: float) -> None:
        """This process has reconnected or, with None, the sink itself has."""
        self._away.pop(id or "", None)
        if id and any(id in round.unaware.values() for round in self._in_broadcast):
            self._reconnected.add(id)
        for each in self._presumed if id is None else [id]:
            for when, result in self._presumed.get(each, ()):
                if when >= now - REMIND_SECONDS:
                    self._to_repeat[result.round] = result

    def heard_by(self, finished: Container[str], now: float) -> None:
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
        self._to_repeat.clear()
        self._give_up(sorted({*self._missed, *unsent}))

    def _cut(self, result: Result, room: int) -> Result:
        """Leave out the last winners of a result that is too long for any broadcast."""
        names, size = list(result.selected), len(encode_result(result))
        while size >= room:
            size -= len(escape(names.pop())) + 1
        if (untold := result.selected[len(names) :]) and not result.reminder:
            self._warn(
                f"{len(untold):,} winner(s) of round {result.round}, from relay {untold[0]!r} on, "
                f"were not told: a broadcast has room for only {len(names):,} of the names"
            )
        return result._replace(selected=tuple(names))

    def _waiting(self, present: Container[str]) -> Iterator[Result]:
        yield from self._to_repeat.values()
        for round in self._reminders(present):
            yield round.result()._replace(reminder=True)
        for round in self.queued:
            yield round.result()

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
