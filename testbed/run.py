"""A run before it starts: its options, with every open choice made and checked."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..analysis.loads import load_for
from ..channels.base import numbered
from ..protocol.errors import BadInput
from ..protocol.settings import CLOCK, FAULTS, LAUNCH, METRICS, POLICY, ROUNDS
from .options import DATA, DEFAULT_NODES, DEFAULT_ROUNDS, Options

# Told how many rounds are done, and how many there are to be.
Progress = Callable[[int, int | None], None]


class Run:
    """`options` is what the user asked for, with the defaults filled in. `settings` is the same
    with the sink's assumptions worked out too, so that a sink needs neither file nor channel.

    `whole` is for a command that starts the relays as well, and so must fix their number and the
    seed here. Without it, the run is described as a single role sees it.
    """

    def __init__(self, options: Options, whole: bool = True) -> None:
        if whole and options.seed is None:
            options = replace(options, seed=secrets.randbelow(10**9))
        options.check_data()
        self.channel = channel = options.source()
        nodes, rounds, outline = options.nodes, options.rounds, channel.outline()
        self.names = list(outline.names or numbered("node", nodes or DEFAULT_NODES))
        self.rounds = rounds or outline.rounds or DEFAULT_ROUNDS
        if whole and nodes not in (None, len(self.names)):
            raise BadInput(
                f"the trace has {len(self.names)} relays, so drop --nodes {nodes}; "
                "--ignore-columns leaves relays out"
            )
        if outline.rounds and self.rounds > outline.rounds:
            raise BadInput(f"the trace has only {outline.rounds:,} rounds, not {rounds:,}")
        nodes = len(self.names) if whole else nodes
        self.options = replace(options, nodes=nodes, rounds=self.rounds, **channel.options())
        self.settings = replace(
            self.options,
            assume=str(options.read_law(options.assume) if options.assume else channel.law()),
            assume_nodes=options.assume_nodes or (None if options.assume else outline.heard),
            seed=options.seed or 0,
        )
        self.scheme = self.settings.scheme
        self.load = load_for(self.scheme, options.select)

    def sink_settings(self) -> dict[str, Any]:
        """All that a sink needs, as options, with nothing of the relays' own values."""
        chosen = {"load": self.load, "seed": self.settings.seed}
        return self.settings.of(ROUNDS, POLICY, CLOCK) | chosen

    def testbed_settings(self) -> dict[str, Any]:
        """What the sink does not know: enough to audit the run, and to resume it."""
        return self.settings.of(METRICS, DATA, FAULTS, LAUNCH) | self.channel.to_store()
