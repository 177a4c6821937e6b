"""Injected network faults. Each relay applies them to what it hears and to what it sends."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from ..protocol.chance import Stream
from ..protocol.errors import BadInput

MAX_DELAY_MS = 10_000


@dataclass(frozen=True)
class Network:
    """Each message is lost or doubled by chance, and takes `delay` plus up to `jitter` ms."""

    loss: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.loss < 1 and 0 <= self.duplicate <= 1):
            raise BadInput(
                "loss and duplicate are chances from 0 to 1 (5% is 0.05); loss is below 1"
            )
        if not (0 <= self.delay <= MAX_DELAY_MS and 0 <= self.jitter <= MAX_DELAY_MS):
            raise BadInput(f"delay and jitter are milliseconds from 0 to {MAX_DELAY_MS:,}")

    def __bool__(self) -> bool:
        return bool(self.loss or self.duplicate or self.delay or self.jitter)


class Path:
    """One direction of one relay's link."""

    def __init__(self, network: Network, stream: Stream) -> None:
        self._network = network
        self._chances = map(stream.uniform, count())

    def delays(self) -> list[float]:
        """After how many seconds each copy of the next message arrives."""
        network, chances = self._network, self._chances
        if next(chances) < network.loss:
            return []
        copies = 1 + (next(chances) < network.duplicate)
        return [(network.delay + network.jitter * next(chances)) / 1e3 for _ in range(copies)]

    def before(self, deliver: Callable[[str, bytes], None]) -> Callable[[str, bytes], None]:
        def carry(topic: str, payload: bytes) -> None:
            for delay in self.delays():
                if delay:
                    asyncio.get_running_loop().call_later(delay, deliver, topic, payload)
                else:
                    deliver(topic, payload)

        return carry
