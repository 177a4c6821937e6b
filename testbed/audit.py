"""Checking stored winners against the truth, after the fact."""

from collections.abc import Iterator

from ..analysis.tally import is_wrong
from ..channels.base import Channel, MetricByRound
from ..collector.store import Store


def audit(store: Store, channel: Channel) -> None:
    """Mark each round right or wrong among its own members. An aborted round claims no winner."""
    select = store.settings["select"]

    def verdicts() -> Iterator[tuple[bool, int]]:
        members: tuple[str, ...] = ()
        sources: list[MetricByRound] = []
        for selection, _ in store.rounds():
            if selection.members is not members:
                members = selection.members
                sources = channel.metrics_of(members)
            number = selection.round
            values = zip(members, [source(number) for source in sources], strict=True)
            metrics = {name: value for name, value in values if value is not None}
            yield (
                selection.status != "aborted" and is_wrong(selection.names, metrics, select),
                number,
            )

    store.mark(verdicts())
