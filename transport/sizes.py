"""How large a message the broker takes."""

import math

from .broker import Broker
from .connection import Connection
from .probe import Probe

# Packets of this size are sent without asking.
SAFE_PACKET = 8_000
# The most that a packet holds beside its topic and its payload.
HEADER = 8


class Sizes:
    """A broker hangs up on a packet that is too large, or drops it without a word, so a larger
    size is tried on the probe before it is relied on. An MQTT 5 broker may announce a limit. That
    only ends the trials, since it may have a lower limit on payloads, which it does not announce.
    """

    def __init__(self, broker: Broker, probe: Probe | None) -> None:
        self._largest = SAFE_PACKET
        # The most that is worth trying. Mosquitto 2.0.11 passes a backlog on to a WebSocket at only
        # some 40 KB a second, so larger packets would hold up all that follows them.
        self._ceiling = math.inf if probe and not broker.websocket_path else SAFE_PACKET
        self._probe = probe
        self._tried: Connection | None = None

    @property
    def may_grow(self) -> bool:
        """Whether the broker may take more than is known."""
        return self._largest < self._ceiling

    def room(self, topic: str) -> int:
        """The largest payload that is known to pass on this topic."""
        return self._largest - len(topic.encode()) - HEADER

    def connected(self, connection: Connection) -> None:
        if limit := connection.announced.get("MaximumPacketSize"):
            self._largest, self._ceiling = min(self._largest, limit), min(self._ceiling, limit)

    async def grow(self, connection: Connection) -> None:
        """Try a packet of twice the size. The first failure is the last trial."""
        assert self._probe
        self._tried, size = connection, int(min(2 * self._largest, self._ceiling))
        if await self._probe.passes(connection, size - len(self._probe.topic.encode()) - HEADER):
            self._largest, self._tried = max(self._largest, size), None
        else:
            self._ceiling = self._largest

    def on_trial(self, connection: Connection) -> bool:
        """Whether a trial is the likely reason that this connection has ended."""
        return connection is self._tried
