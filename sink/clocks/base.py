"""What the core asks of a clock. MQTT cannot show that nobody published, so a clock ends each slot.

A clock owns four rules, which its module states: who is a member, what ends a slot, what vouches
for a round, and when a result or the end of the run counts as heard.
"""

from abc import ABC, abstractmethod

from ...protocol.wire.broadcast import Broadcast
from ...protocol.wire.uplink import Uplink
from ..diagnostics.symptoms import Losses, Stalls
from ..state import SinkState
from ..ticks import Tick


class Clock(ABC):
    def __init__(self, state: SinkState) -> None:
        self.state = state
        # The broadcast whose answers are being gathered. No other is made until it has closed.
        self.tick: Tick | None = None
        # A timed slot's length in seconds, once it is known.
        self.slot: float | None = None
        # What each round in a timed slot adds to that, for relays that must pace their bursts.
        self.seconds_a_round = 0.0
        # How many decided rounds a roll call has yet to vouch for.
        self.unvouched = 0
        self.losses = Losses(state.roster, self._symptom)
        self.stalls = Stalls(state.roster, self._symptom)

    @abstractmethod
    def may_open(self, now: float) -> bool:
        """Whether new rounds may open. If not, a broadcast without them must come first."""

    @abstractmethod
    def has_news(self, now: float) -> bool:
        """Whether the clock itself calls for a broadcast."""

    @abstractmethod
    def open(self, broadcast: Broadcast, held_back: bool, now: float) -> Broadcast:
        """Open a tick, and give the broadcast to send. Rounds may be `held_back` until it ends."""

    @abstractmethod
    def receive(self, name: str, message: Uplink, now: float) -> None: ...

    @abstractmethod
    def echoed(self, header: Broadcast, now: float) -> None:
        """One of the sink's broadcasts has come back from the broker."""

    def disconnected(self, now: float) -> None:  # noqa: B027
        """The sink has lost the broker."""

    @abstractmethod
    def reconnected(self, now: float) -> None: ...

    @abstractmethod
    def advance(self, now: float) -> None:
        """Close the tick if it is over, and decide the rounds that are vouched for."""

    @property
    @abstractmethod
    def deadline(self) -> float:
        """When `advance` or `has_news` is next due, even if nothing arrives."""

    def settled(self, now: float) -> bool:
        """Whether nothing that is under way could still make a decided round suspect."""
        return True

    def wind_up(self, now: float) -> None:  # noqa: B027
        """There will be no more rounds, so do what is needed to become settled."""

    def stop_waiting(self) -> None:  # noqa: B027
        """There is no more time to become settled."""

    def _symptom(self, text: str) -> None:
        if not self.state.settings.faults:  # Faults that the user has asked for are no news.
            self.state.warn(text, urgent=True)
