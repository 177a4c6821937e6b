"""Metrics that are replayed from a trace of measurements."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from os.path import lexists
from pathlib import Path
from typing import Any

from ..protocol.errors import BadInput
from ..protocol.laws import Law
from .base import Channel, MetricByRound


def trace_paths(text: str, folder: Path = Path()) -> list[Path]:
    """The files or folders that --trace lists. A comma separates them, unless a name has it."""
    parts, paths = text.split(","), []
    while parts:
        ends = range(min(len(parts), 20), 0, -1)  # No name has more commas than that.
        end = next((end for end in ends if lexists(folder / ",".join(parts[:end]))), 1)
        if name := ",".join(parts[:end]):  # An empty name would be the current folder.
            paths.append(Path(name))
        del parts[:end]
    return paths if any(lexists(folder / path) for path in paths) else [Path(text)]


class TraceChannel(Channel):
    """Reads the trace that `paths` lists. `how` holds the options for reading it, by name."""

    def __init__(self, paths: str, how: Mapping[str, Any]) -> None:
        from .traces import TraceFormat, read_trace  # Most relays never need the reader, or numpy.

        self._paths = paths
        self.trace = read_trace(trace_paths(paths), TraceFormat(**how))
        self._places = {name: place for place, name in enumerate(self.trace.names)}

    def law(self) -> Law:
        """All the trace's values, pooled."""
        from .pooled import pooled_law

        return pooled_law(self.trace.metrics)

    def metrics_of(self, names: Sequence[str]) -> list[MetricByRound]:
        for name in names:
            if name not in self._places:
                raise BadInput(f"{self._paths} has no relay named {name!r}")
        return [replay(self.trace.metrics[self._places[name]].data) for name in names]

    def location(self) -> str:
        """The paths, as they can be found from any folder. Links among several keep their names,
        which are those of their relays.
        """
        paths = trace_paths(self._paths)
        if len(paths) == 1:
            return str(paths[0].resolve())
        return ",".join(str(path.parent.resolve() / path.name) for path in paths)

    def digest(self) -> str:
        """A fingerprint of the names and values, by which a store recognises its trace."""
        return self._digest

    @cached_property
    def _digest(self) -> str:
        digest = sha256()
        for name, place in self._places.items():
            digest.update(repr((name, self.trace.series(place))).encode())
        return digest.hexdigest()[:16]


def replay(values: Sequence[float]) -> MetricByRound:
    """One value a round, and none past the end or where it is NaN."""

    def metric(number: int) -> float | None:
        return value if number < len(values) and (value := values[number]) == value else None

    return metric
