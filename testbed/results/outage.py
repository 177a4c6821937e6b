"""What selection buys: outage and net rate, which docs/research/fading.md defines."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...analysis.batch_means import BatchMeans, memory_of
from ...analysis.serial import SimulatedRound
from ...channels.base import Channel
from ...collector.store import Store, StoredRound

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
# The chance that the data of a relay picked at random arrives, as a store's settings hold it.
_CHANCE = "arrives_at_random"


class EndedRound(NamedTuple):
    number: int
    slots: int
    selected: Sequence[str]
    status: str


def ended(page: Sequence[StoredRound]) -> list[EndedRound]:
    return [EndedRound(s.round, s.slots, s.names, s.status) for s, _ in page]


class OutageTally:
    """Sends each round's data through its winners. A run with no `rate` sends none.

    A user's channel is never loaded from a store, so what it gave is kept there.
    """

    def __init__(self, channel: Channel, settings: Mapping[str, Any]) -> None:
        self._channel, self._slot_share = channel, settings.get("slot_share", 0.0)
        self.rate: float = settings.get("rate") or 0
        self._needed = 2 ** (channel.hops * self.rate) - 1  # The least SNR that carries the rate.
        memory = memory_of(channel) if self.rate else None
        self._outages, self._net_rates = BatchMeans(memory), BatchMeans(memory)
        self.series = {"outage_rate": self._outages, "net_rate": self._net_rates}
        self._is_kept = bool(self.rate and settings.get("channel_digest"))
        self._kept_chance: float | None = settings.get(_CHANCE)
        self._unknown = 0

    def add(self, rounds: Sequence[EndedRound | SimulatedRound]) -> list[float]:
        """Count some rounds, which must come in order, and give their net rates."""
        self._count(net_rates := self._net_rates_of(rounds))
        return net_rates

    def add_stored(
        self, store: Store, rounds: Iterator[StoredRound]
    ) -> Iterator[tuple[StoredRound, float | None]]:
        """Count stored rounds as they are read, and give each with its net rate."""
        while page := list(islice(rounds, _PAGE)):
            rates: Sequence[float | None] = [None] * len(page)
            if self._is_kept:
                kept = store.net_rates(page[0].selection.round, page[-1].selection.round)
                rates = [kept[each.selection.round] for each in page]
            elif self.rate:
                rates = self._net_rates_of(ended(page))
            self._count(rates if self.rate else ())
            yield from zip(page, rates, strict=True)

    def to_keep(self, rounds: Sequence[EndedRound | SimulatedRound]) -> list[tuple[float, int]]:
        """What a store must hold of these rounds: each one's net rate, with its number."""
        rates = self._net_rates_of(rounds) if self._is_kept else ()
        return list(zip(rates, (each.number for each in rounds), strict=False))

    def at_random(self, names: Collection[str]) -> dict[str, float | None]:
        """What a store must hold of the whole run, among its settings."""
        return {_CHANCE: self._chance(sorted(names))} if self._is_kept else {}

    def figures(self, names: Sequence[str]) -> dict[str, float | None]:
        """The totals, beside those of one of `names` that is picked at random with no slot."""
        given = {"rate": self.rate or None, "slot_share": self._slot_share}
        if self._unknown or not (self.rate and names):
            return given | dict.fromkeys(FIGURES)
        arrives = self._chance(names)
        at_random = (None, None) if arrives is None else (1 - arrives, self.rate * arrives)
        outages, net = self._outages, self._net_rates
        values = outages.mean, outages.ci95, net.mean, net.ci95, *at_random
        return given | dict(zip(FIGURES, values, strict=True))

    def warnings(self) -> Iterator[str]:
        if self._unknown:
            yield (
                f"the outage is unknown, as {self._unknown:,} round(s) have no stored net rate. On "
                "your own channel it is worked out when the run stops, or when it is resumed"
            )

    def _chance(self, names: Sequence[str]) -> float | None:
        if not self._channel.can_be_read:
            return self._kept_chance
        if self._channel.follows_wins:  # Other winners would have made it another channel.
            return None
        return self._channel.chance_above(self._needed, names)

    def _count(self, net_rates: Iterable[float | None]) -> None:
        for net_rate in net_rates:
            if net_rate is None:
                self._unknown += 1
            else:
                self._outages.add(not net_rate)
                self._net_rates.add(net_rate)

    def _net_rates_of(self, rounds: Sequence[EndedRound | SimulatedRound]) -> list[float]:
        """Each one's is 0 in an outage."""
        carriers = [() if each.status == "aborted" else each.selected for each in rounds]
        names = list(dict.fromkeys(name for winners in carriers for name in winners))
        columns = {name: column for column, name in enumerate(names)}
        used = [min(each.slots * self._slot_share, 1.0) for each in rounds]
        # A round with no time left sends nothing, and must not read the next round's metrics.
        times = np.add(
            [each.number for each in rounds], np.where(np.less(used, 1 - _NO_TIME), used, 0)
        )
        strong = self._channel.snrs(names)(times) >= self._needed
        net_rates = []
        for winners, spent, row in zip(carriers, used, strong, strict=True):
            arrives = spent < 1 - _NO_TIME and any(row[columns[name]] for name in winners)
            net_rates.append(self.rate * (1 - spent) * arrives)
        return net_rates
