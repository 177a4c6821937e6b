"""What a user's own channel is written against. docs/research/channel.md is its guide."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from random import Random
from typing import TYPE_CHECKING, Any

from ..protocol.chance import Stream
from ..protocol.own_code import is_own

if TYPE_CHECKING:
    from .fading.links import FadingLink


class ChannelRelay:
    """A relay as a channel sees it. `number` is the one that ends its name, as 3 does `node-3`."""

    def __init__(self, name: str, seed: int) -> None:
        digits = re.search(r"[0-9]+$", name)
        self.name, self.seed, self.number = name, seed, int(digits[0]) if digits else None
        self._links: dict[tuple[float, int], FadingLink] = {}
        self._stream = cache(partial(Stream, seed, "gain", name))

    def random(self, *labels: str | float) -> Random:
        """Random numbers that are fixed by the seed, this relay and the labels.

        A number is rounded down, so a time stands for its round.
        """
        whole = (each if isinstance(each, str) else math.floor(each) for each in labels)
        return Random(Stream(self.seed, "own", self.name, *whole).start)

    def gain(self, time: float, doppler: float | None = None, hop: int = 0) -> complex:
        """A Rayleigh gain of mean power 1, which moves like that of a built-in channel."""
        if doppler is None:
            uniform, first = self._stream(hop).uniform, 2 * math.floor(time)
            size, phase = math.sqrt(-math.log(uniform(first))), math.tau * uniform(first + 1)
            return size * complex(math.cos(phase), math.sin(phase))
        if (doppler, hop) not in self._links:
            from .fading.links import FadingLink  # Most relays never need these.
            from .fading.model import ONE_HOP, READERS, Fading

            model = Fading(ONE_HOP, doppler=READERS["doppler"](doppler))
            self._links[doppler, hop] = FadingLink(model, self.seed, self.name, hop)
        return self._links[doppler, hop].gain(time)

    def __repr__(self) -> str:
        return f"<relay {self.name}>"


class OwnChannel(ABC):
    """Relays, the audit and the simulator each have an object of their own, and must all get the
    same answers from it. Only `metric` is required.
    """

    # How many relays and rounds it has, if it cannot serve any number.
    nodes: int | None = None
    rounds: int | None = None
    # The law of all its metrics together, in any form that `metric=` takes. Else it is estimated.
    law: Any = None
    # The data crosses this many hops, each in an equal part of the time.
    hops = 1

    @abstractmethod
    def metric(self, relay: ChannelRelay, time: float) -> float | None:
        """What the relay competes with, or None if it has no reading. Round k begins at time k."""

    def data_snr(self, relay: ChannelRelay, time: float) -> float | None:
        """The linear SNR that the relay's data meets, for outage and net rate."""
        return self.metric(relay, time)

    def learn(self, winners: Sequence[ChannelRelay], time: int) -> None:  # noqa: B027
        """Take note of a round's winners. A channel that does runs only in the simulator."""


def is_own_channel(name: object) -> bool:
    """A built-in channel with a setting that lacks its value looks like MODULE:CLASS too."""
    return is_own(name) and not re.match(r"\s*(one|two)-hop\s*:", str(name), re.IGNORECASE)
