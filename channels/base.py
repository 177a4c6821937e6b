"""What every channel offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ..protocol.laws import Law

# One relay's metric in the round of a given number. None means that it has no reading.
MetricByRound = Callable[[int], float | None]


class Channel(ABC):
    """The true metrics of an emulated run.

    Each relay looks up its own part, and the audit looks up all of it. A look-up gives the same
    value whenever and wherever it is made, which is what lets a run be resumed and audited.
    """

    @abstractmethod
    def law(self) -> Law:
        """The law that the metrics follow, which the sink assumes unless it is given another."""

    @abstractmethod
    def metrics_of(self, names: Sequence[str]) -> list[MetricByRound]:
        """A look-up for each of these relays."""
