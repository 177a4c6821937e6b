"""Metrics that are the linear SNR of a fading channel."""

from collections.abc import Sequence

from ...protocol.laws import Law
from ..base import Channel, MetricByRound
from .links import FadingLink
from .model import AMPLIFY, Fading, amplified


class FadingChannel(Channel):
    def __init__(self, model: Fading, seed: int) -> None:
        self.model, self.seed = model, seed

    def law(self) -> Law:
        from .statistics import law_of  # Relays never need it, or numpy.

        return law_of(self.model)

    def metrics_of(self, names: Sequence[str]) -> list[MetricByRound]:
        return [self._metric(self.links(name)) for name in names]

    def links(self, name: str) -> list[FadingLink]:
        return [FadingLink(self.model, self.seed, name, hop) for hop in range(self.model.hops)]

    def _metric(self, links: list[FadingLink]) -> MetricByRound:
        if self.model.forward == AMPLIFY:
            return lambda time: amplified(links[0].snr(time), links[1].snr(time))
        return lambda time: min(link.snr(time) for link in links)
