"""How large a message the broker takes."""

from .broker import Broker
from .connection import Connection
from .probe import Probe

# Packets of this size are sent without asking.
SAFE_PACKET = 8_000
# The most that a packet holds beside its topic and its payload.
HEADER = 8


class Sizes:
    """An MQTT 5 broker may announce its limit. Any other hangs up on a packet that is too large,
    or drops it without a word, so a larger size is tried on the probe before it is relied on.
    """

    def __init__(self, broker: Broker, probe: Probe | None) -> None:
        # Whether the broker may take more than is known. paho cannot be relied on to write a
        # large packet to a WebSocket, as `PacedConnection` explains.
        self.may_grow = bool(probe) and not broker.websocket_path
        self._websocket = bool(broker.websocket_path)
        self._largest = SAFE_PACKET
        self._probe = probe
        self._tried: Connection | None = None

    def room(self, topic: str) -> int:
        """The largest payload that is known to pass on this topic."""
        return self._largest - len(topic.encode()) - HEADER

    def connected(self, connection: Connection) -> None:
        if limit := connection.announced.get("MaximumPacketSize"):
            self._largest = min(limit, SAFE_PACKET) if self._websocket else limit
            self.may_grow = False

    async def grow(self, connection: Connection) -> None:
        """Try a packet of twice the size. The first failure is the last trial."""
        assert self._probe
        self._tried, known = connection, self._largest
        if await self._probe.passes(connection, self.room(self._probe.topic) + known):
            self._largest, self._tried = max(self._largest, 2 * known), None
        else:
            self.may_grow = False

    def on_trial(self, connection: Connection) -> bool:
        """Whether a trial is the likely reason that this connection has ended."""
        return connection is self._tried
