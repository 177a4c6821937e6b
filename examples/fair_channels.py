"""Channels whose metrics depend on who has won. docs/research/fairness.md explains them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from relaysplit.channels import ChannelRelay, OwnChannel


@dataclass
class Unequal(OwnChannel):
    """Rayleigh fading, where the relays' mean SNRs have a deviation of `spread` dB."""

    snr: float = 10
    spread: float = 6

    def data_snr(self, relay: ChannelRelay, time: float) -> float:
        mean = math.pow(10, relay.random("mean").gauss(self.snr, self.spread) / 10)
        return mean * abs(relay.gain(time)) ** 2

    def metric(self, relay: ChannelRelay, time: float) -> float | None:
        return self.data_snr(relay, time)


@dataclass
class ProportionalFair(Unequal):
    """A relay competes with the rate that it could have now, over the rate that it has had."""

    memory: float = 100  # In rounds.
    served: dict[str, float] = field(default_factory=dict, init=False)

    def capacity(self, relay: ChannelRelay, time: float) -> float:
        return math.log2(1 + self.data_snr(relay, time))

    def metric(self, relay: ChannelRelay, time: float) -> float:
        return self.capacity(relay, time) / (self.served.get(relay.name, 0) + 0.01)

    def learn(self, winners: Sequence[ChannelRelay], time: int) -> None:
        for name in self.served:
            self.served[name] *= 1 - 1 / self.memory
        for relay in winners:
            gained = self.capacity(relay, time) / self.memory
            self.served[relay.name] = self.served.get(relay.name, 0) + gained


@dataclass
class Battery(Unequal):
    """A relay can win `charge` times. Its metric falls as it drains, and then it sits out."""

    charge: int = 200
    wins: Counter[str] = field(default_factory=Counter, init=False)

    def metric(self, relay: ChannelRelay, time: float) -> float | None:
        left = 1 - self.wins[relay.name] / self.charge
        return self.data_snr(relay, time) * left if left > 0 else None

    def learn(self, winners: Sequence[ChannelRelay], time: int) -> None:
        self.wins.update(relay.name for relay in winners)
