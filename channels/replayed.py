"""Metrics that are replayed from a trace of measurements."""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.tables import empirical
from .base import Channel, MetricByRound


class TraceChannel(Channel):
    """Reads the trace at `path`. `how` holds the options for reading it, by name."""

    def __init__(self, path: str, how: Mapping[str, Any]) -> None:
        from .traces import TraceFormat, read_trace  # Most relays never need the reader.

        self._path = path
        self.trace = read_trace(Path(path), TraceFormat(**how))

    def law(self) -> Law:
        """All the trace's values, pooled."""
        columns = self.trace.values.values()
        return empirical(value for column in columns for value in column if value is not None)

    def metrics_of(self, names: Sequence[str]) -> list[MetricByRound]:
        for name in names:
            if name not in self.trace.values:
                raise BadInput(f"{self._path} has no relay named {name!r}")
        return [replay(self.trace.values[name]) for name in names]

    def digest(self) -> str:
        """A fingerprint of the names and values, by which a store recognises its trace."""
        digest = sha256()
        for column in self.trace.values.items():
            digest.update(repr(column).encode())
        return digest.hexdigest()[:16]


def replay(values: Sequence[float | None]) -> MetricByRound:
    """One value a round, and none past the end."""
    return lambda number: values[number] if number < len(values) else None
