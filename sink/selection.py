"""The result of one round."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..protocol.search import PastSlot, Status
from ..protocol.windows import Rules

NAMED = 5


def name_relays(names: Iterable[str]) -> str:
    """Some relays in words, as in "relays 'a', 'b'"."""
    names = sorted(names)
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    listed = ", ".join(map(repr, names[:NAMED]))
    return listed and f"relay{'s' * (len(names) > 1)} {listed}{more}"


@dataclass(frozen=True, slots=True)
class Selection:
    """`names` are best first. `status` is `ok`, `short` (too few relays had a metric),
    `suspect` (a better relay may have been missed) or `aborted`; `reason` says why.
    """

    round: int
    names: tuple[str, ...]
    status: Status
    outcomes: str
    reason: str = ""
    members: tuple[str, ...] = field(default=(), repr=False)
    rules: Rules | None = field(default=None, repr=False)
    bursts: tuple[int, ...] = field(default=(), repr=False)
    slot_ms: tuple[float, ...] = field(default=(), repr=False)
    late: int = field(default=0, repr=False)
    reruns: int = field(default=0, repr=False)
    # Unix times of the first slot's opening and the last one's close.
    opened: float = field(default=0.0, repr=False)
    closed: float = field(default=0.0, repr=False)
    # The members that reported a failed sensor. None if the round's sink took no such reports.
    failed: tuple[str, ...] | None = field(default=None, repr=False)
    sink: str = field(default="", repr=False)
    about: str | None = field(default=None, repr=False)
    # The metric of each relay in `names`, or None for one that did not show its metric.
    metrics: tuple[float | None, ...] = field(default=(), repr=False)
    # The slots of a round whose windows were chosen one by one, and so do not follow from `rules`.
    chosen: tuple[PastSlot, ...] = field(default=(), repr=False)
    # The members that may have missed a slot, which makes the round suspect.
    missed: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not self.metrics:
            object.__setattr__(self, "metrics", (None,) * len(self.names))

    @property
    def slots(self) -> int:
        return len(self.outcomes)

    @property
    def has_windows(self) -> bool:
        return bool(self.rules or self.chosen)

    @property
    def shows_metrics(self) -> bool:
        """Whether any winner showed its metric."""
        return any(metric is not None for metric in self.metrics)

    @property
    def failed_sensors(self) -> int | None:
        """How many members sat the round out because their sensors failed."""
        return None if self.failed is None else len(self.failed)
