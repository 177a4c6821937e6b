"""Where emulated metrics come from: a law and a seed, or a trace."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..protocol.chance import SeededMetric
from ..protocol.errors import BadInput
from ..protocol.law_text import parse_law
from ..protocol.laws import Law
from ..protocol.tables import empirical
from .options import EMPIRICAL, TRACES, Options

if TYPE_CHECKING:
    from .traces import Trace

MetricIn = Callable[[int], float | None]


class World:
    """The truth of a run. Relays get their own part of it, and the audit all of it."""

    def __init__(self, options: Options) -> None:
        if options.metric and options.trace:
            raise BadInput("give --metric or --trace, not both; --assume sets the law of a trace")
        self.seed = options.seed or 0
        self.trace = _read(options.trace, options) if options.trace else None
        self._options = options

    def law(self) -> Law:
        """The metrics' law, or the trace's values pooled."""
        if self.trace:
            return _pooled(self.trace)
        return read_law(self._options.metric or "uniform", self._options)

    def metrics_of(self, names: Sequence[str]) -> list[MetricIn]:
        if self.trace is None:
            law = self.law()
            return [SeededMetric(law, self.seed, name) for name in names]
        for name in names:
            if name not in self.trace.values:
                raise BadInput(f"{self._options.trace} has no relay named {name!r}")
        return [replay(self.trace.values[name]) for name in names]


def numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}-{number}" for number in range(1, count + 1)]


def replay(values: Sequence[float | None]) -> MetricIn:
    """One value a round, and none past the end."""
    return lambda number: values[number] if number < len(values) else None


def read_law(text: str, options: Options) -> Law:
    if text.startswith(EMPIRICAL):
        return _pooled(_read(text.removeprefix(EMPIRICAL), options))
    return parse_law(text)


def _pooled(trace: "Trace") -> Law:
    return empirical(v for values in trace.values.values() for v in values if v is not None)


def _read(path: str, options: Options) -> "Trace":
    from .traces import TraceFormat, read_trace  # Most relays never need it.

    return read_trace(Path(path), TraceFormat(**options.of(TRACES)))
