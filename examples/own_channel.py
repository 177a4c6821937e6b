"""Relays that move, with path loss and Rician fading. docs/research/channel.md explains it."""

import cmath
import math
from dataclasses import dataclass

from relaysplit.channels import ChannelRelay, OwnChannel


@dataclass
class Moving(OwnChannel):
    snr: float = 10  # In dB, at 100 m from the sink.
    k: float = 3  # The direct path's power over that of the scattered ones.
    exponent: float = 3
    speed: float = 0.5  # In metres a round.
    doppler: float = 0.1

    def distance(self, relay: ChannelRelay, time: float) -> float:
        """Each relay goes round a circle of its own, 40 m in radius."""
        path = relay.random("path")
        centre, start = path.uniform(60, 160), path.uniform(0, math.tau)
        return abs(centre + cmath.rect(40, start + time * self.speed / 40))

    def metric(self, relay: ChannelRelay, time: float) -> float:
        mean = math.pow(10, self.snr / 10) * math.pow(
            100 / self.distance(relay, time), self.exponent
        )
        gain = math.sqrt(self.k) + relay.gain(time, self.doppler)
        return mean * abs(gain) ** 2 / (self.k + 1)
