"""Signal strength in dB that drifts slowly, and is read with noise, for docs/deploy/follow.md."""

import math
from dataclasses import dataclass, field

from relaysplit.channels import ChannelRelay, OwnChannel


@dataclass
class Shadowing(OwnChannel):
    mean: float = -70
    spread: float = 8
    correlation: float = 0.99  # From one round to the next.
    noise: float = 1
    # Each relay's readings so far.
    _made: dict[str, list[float]] = field(default_factory=dict, init=False, repr=False)

    def metric(self, relay: ChannelRelay, time: float) -> float:
        if time >= len(self._made.get(relay.name, ())):
            self._made[relay.name] = self.readings(relay, 2 * int(time) + 100)
        return self._made[relay.name][int(time)]

    def readings(self, relay: ChannelRelay, rounds: int) -> list[float]:
        """A longer list begins as a shorter one does, since both come from the same draws."""
        chance, made = relay.random("shadowing"), []
        drift = chance.gauss()
        for _ in range(rounds):
            made.append(self.mean + self.spread * drift + self.noise * chance.gauss())
            drift = self.correlation * drift + math.sqrt(1 - self.correlation**2) * chance.gauss()
        return made
