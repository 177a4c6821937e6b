"""What selection buys: the data that a round's winners deliver. docs/fading.md defines it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple, Self

import numpy as np

from ...analysis.batch_means import BatchMeans
from ...channels.base import Channel
from ...collector.store import StoredRound

FIGURES = (
    "outage_rate",
    "outage_ci95",
    "net_rate",
    "net_rate_ci95",
    "random_outage_rate",
    "random_net_rate",
)
# A smaller part of a round is rounding: 49 slots of 1/49 each leave nothing.
_NO_TIME = 1e-9
_PAGE = 256


class EndedRound(NamedTuple):
    number: int
    slots: int
    winners: Sequence[str]
    status: str


class Delivery:
    """Sends each round's data through its winners, and keeps the totals."""

    def __init__(self, channel: Channel, rate: float, slot_share: float) -> None:
        self._channel, self._rate, self._slot_share = channel, rate, slot_share
        self._needed = 2 ** (channel.hops * rate) - 1  # The least SNR that carries the rate.
        self._outages, self._net_rates = BatchMeans(channel.memory), BatchMeans(channel.memory)

    @classmethod
    def of(cls, channel: Channel, settings: Mapping[str, Any]) -> Self | None:
        """For a run with these settings, if it has a `rate`."""
        rate = settings.get("rate")
        return cls(channel, rate, settings["slot_share"]) if rate else None

    def send(self, rounds: Sequence[EndedRound]) -> list[float]:
        """Count some rounds, which must come in order. Each one's net rate is 0 in an outage."""
        carriers = [() if each.status == "aborted" else each.winners for each in rounds]
        names = list(dict.fromkeys(name for winners in carriers for name in winners))
        columns = {name: column for column, name in enumerate(names)}
        used = [min(each.slots * self._slot_share, 1.0) for each in rounds]
        times = np.add([each.number for each in rounds], used)
        strong = self._channel.table(names)(times) >= self._needed
        net_rates = []
        for each, winners, spent, row in zip(rounds, carriers, used, strong, strict=True):
            arrives = spent < 1 - _NO_TIME and any(row[columns[name]] for name in winners)
            net_rates.append(self._rate * (1 - spent) * arrives)
            self._outages.add(each.number, not arrives)
            self._net_rates.add(each.number, net_rates[-1])
        return net_rates

    def figures(self, names: Sequence[str]) -> dict[str, float | None]:
        """The totals, beside what one of `names` would deliver if picked at random with no slot."""
        arrives = self._channel.chance_above(self._needed, names)
        outages, net = self._outages, self._net_rates
        values = outages.mean, outages.ci95, net.mean, net.ci95, 1 - arrives, self._rate * arrives
        return dict(zip(FIGURES, values, strict=True))


def send_stored(
    rounds: Iterator[StoredRound], delivery: Delivery | None
) -> Iterator[tuple[StoredRound, float | None]]:
    """Each stored round with its net rate, which is None without a `delivery`."""
    if not delivery:
        yield from zip(rounds, repeat(None))
        return
    while page := list(islice(rounds, _PAGE)):
        ended = [EndedRound(s.round, s.slots, s.names, s.status) for s, _ in page]
        yield from zip(page, delivery.send(ended), strict=True)
