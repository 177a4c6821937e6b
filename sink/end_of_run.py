"""Ending a run: the rounds that were asked for come first, and then the relays are told."""

import math

from .rounds import Rounds


class EndOfRun:
    """Relays may leave when they hear the end, so no round may be under way then.

    A round that is requested after the end was asked for waits until it has been announced, and
    then takes the run up again with the relays that have stayed.
    """

    def __init__(self, rounds: Rounds) -> None:
        # Whether the end has been asked for, and is not yet known to have been heard.
        self.pending = False
        # Whether the end has been broadcast, and no round has opened since.
        self.announced = False
        # Whether the pending end has been broadcast. That is repeated if it may have been missed.
        self.made = False
        # The highest round that may open before the end.
        self.last_round = math.inf
        self._rounds = rounds
        self._asked_at = 0.0

    def ask(self, now: float) -> None:
        self.pending, self._asked_at, self.made = True, now, False
        self.last_round = max((*self._rounds.requested, *self._rounds.open), default=-1)

    def due(self, fleet_missing_since: float) -> bool:
        """Whether the rounds before the end are over.

        One that cannot open for want of relays does not hold the end up for ever: only until the
        end has waited since `fleet_missing_since`.
        """
        rounds = self._rounds
        if not self.pending or self.made or rounds.open or rounds.awaiting:
            return False
        if not all(round.taken for round in rounds.decided.values()):
            return False
        unopened = next(iter(rounds.requested), math.inf) <= self.last_round
        return not unopened or self._asked_at <= fleet_missing_since

    def announce(self) -> None:
        self.announced = self.made = True

    @property
    def shows(self) -> bool:
        """Whether the next tick is to say that the run is over. Later ones do, for late comers."""
        return self.made or (self.announced and not self.pending)

    def finish(self) -> None:
        self.pending, self.last_round, self.made = False, math.inf, False
