"""Finished timed rounds, held back until nothing is likely to put them in doubt."""

import math
from collections import deque

from .flight import Flight

REMEMBERED = 4_096


class Holding:
    """A round is released once every relay has answered a roll call after it, which shows that
    they were alive and that their bursts are in. It is remembered for a while even then.
    """

    def __init__(self) -> None:
        self.unchecked: list[Flight] = []
        self._checked: deque[tuple[float, Flight]] = deque()
        self._held: dict[int, Flight] = {}
        self._released: dict[int, Flight] = {}

    @property
    def deadline(self) -> float:
        return self._checked[0][0] if self._checked else math.inf

    def add(self, flight: Flight) -> None:
        self.unchecked.append(flight)
        self._held[flight.request.round] = flight

    def find(self, number: int) -> tuple[Flight | None, bool]:
        """The round, and whether it has been released."""
        held = self._held.get(number)
        return held or self._released.get(number), held is None

    def doubt(self, why: str) -> None:
        for flight in self.unchecked:
            flight.doubt = flight.doubt or why

    def check(self, release_at: float) -> None:
        """A roll call passed. A `done` can overtake a burst, so its rounds linger a little."""
        self._checked.extend((release_at, flight) for flight in self.unchecked)
        self.unchecked = []

    def release(self, now: float) -> list[Flight]:
        flights = []
        while self.deadline <= now:
            flights.append(flight := self._checked.popleft()[1])
            self._held.pop(flight.request.round, None)
            self._released[flight.request.round] = flight
            if len(self._released) > REMEMBERED:
                del self._released[next(iter(self._released))]
        return flights
