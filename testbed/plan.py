"""A run's options with the open choices made, checked before anything starts."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from ..analysis.loads import load_for
from ..protocol.errors import BadInput
from ..protocol.policies import Scheme
from ..protocol.radio import Radio
from ..sink.pace import Timing
from .options import (
    CLOCK,
    DEFAULT_NODES,
    DEFAULT_ROUNDS,
    FAULTS,
    LAUNCH,
    METRICS,
    POLICY,
    ROUNDS,
    TRACES,
    Options,
)
from .values import named_numbers
from .world import World, numbered, read_law

# Told how many rounds are done, and how many there are to be.
Progress = Callable[[int, int | None], None]


class Plan:
    """With `whole`, for a command that makes the relays too, so their number and the seed are
    fixed here. Otherwise for a single role.
    """

    def __init__(self, options: Options, whole: bool = True) -> None:
        if whole and options.seed is None:
            options = replace(options, seed=secrets.randbelow(10**9))
        self.world = world = World(options)
        nodes, rounds, heard = options.nodes, options.rounds, None
        if trace := world.trace:
            if whole and nodes not in (None, len(trace.values)):
                raise BadInput(
                    f"the trace has {len(trace.values)} relays, so drop --nodes {nodes}; "
                    "--ignore-columns leaves relays out"
                )
            if (rounds or 0) > trace.rounds:
                raise BadInput(f"the trace has only {trace.rounds:,} rounds, not {rounds:,}")
            rounds = rounds or trace.rounds
            self.names = list(trace.values)
            if not options.assume:
                readings = sum(len(v) - v.count(None) for v in trace.values.values())
                heard = max(1, round(readings / trace.rounds))
        else:
            self.names = numbered("node", nodes or DEFAULT_NODES)
        self.rounds = rounds or DEFAULT_ROUNDS
        self.scheme = Scheme(
            options.policy,
            read_law(options.assume, options) if options.assume else world.law(),
            options.load,
            options.assume_nodes or heard,
            options.deadline,
            options.patience,
            named_numbers(Radio, options.radio),
            world.seed,
        )
        self.load = load_for(self.scheme, options.select)
        self.options = options = replace(
            options,
            nodes=len(self.names) if whole else nodes,
            rounds=self.rounds,
            metric=None if trace else str(world.law()),
        )
        self.timing = Timing(
            options.clock,
            options.slot_ms,
            options.parallel,
            options.nodes,
            options.settle,
            options.relay_timeout,
        )

    def sink_settings(self) -> dict[str, Any]:
        """All that a sink needs, as options, with nothing of the relays' own values."""
        return self.options.of(ROUNDS, POLICY, CLOCK) | {
            "load": self.load,
            "assume": str(self.scheme.law),
            "assume_nodes": self.scheme.nodes,
            "seed": self.scheme.seed,
        }

    def testbed_settings(self) -> dict[str, Any]:
        """What the sink does not know: enough to audit the run, and to resume it."""
        settings = self.options.of(METRICS, FAULTS, LAUNCH) | {"seed": self.world.seed}
        if self.world.trace and self.options.trace:
            path = Path(self.options.trace)
            settings |= self.options.of(TRACES) | {
                "trace": str(path.resolve()),
                "trace_digest": _digest(self.world.trace.values),
                "trace_reading": self.world.trace.reading,
                "trace_warnings": self.world.trace.warnings,
            }
        return settings


def _digest(values: dict[str, list[float | None]]) -> str:
    digest = sha256()
    for column in values.items():
        digest.update(repr(column).encode())
    return digest.hexdigest()[:16]
