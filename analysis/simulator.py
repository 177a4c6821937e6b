"""The protocol with no network. Rounds are played on arrays where they can be, else one by one."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.limits import MAX_PARALLEL, MAX_RELAYS, MAX_ROUNDS, MAX_SLOTS
from ..protocol.policies import Scheme, make_policy
from ..protocol.policies.shortcuts import FixedWindows
from .batch import MAX_ROWS, UNFINISHED, ArrayRounds
from .loads import load_for
from .numerics import Ints, check_count
from .rankings import LawSource, Source, TraceSource, TraceValues
from .serial import Serial, SimulatedRound
from .tally import LEAST_SIMULATED, STATUSES, Tally

_MIN_STEP = 250
# How many numbers one array may hold, and how many relays past the Q-th a row may hold.
_ARRAY_SIZE = 1 << 18
_MAX_SPARE = 256


def simulate(
    scheme: Scheme,
    *,
    nodes: int,
    select: int,
    rounds: int,
    metrics: Law | TraceValues,
    ci: float | None = None,
    parallel: int = 1,
    progress: Callable[[int], None] | None = None,
) -> Tally:
    """Play `rounds` rounds, or fewer once the mean's 95% half-width is at most `ci`.

    `metrics` is the true law, or a trace: each relay's value in each round, with None or NaN where
    it sits out. `progress` is called with the number of rounds played so far.
    """
    if ci is not None and not 0 < ci < math.inf:
        raise BadInput(f"ci is a half-width in slots and must be above 0, not {ci}")
    simulation = _Simulation(scheme, nodes, select, rounds, metrics, parallel)
    tally = Tally()
    for numbers in simulation.steps():
        if batch := simulation.batch(numbers):
            done = batch.statuses != UNFINISHED
            # A batch takes its winners from the top of the ranking, so none is wrong.
            wrong = np.zeros(done.sum(), dtype=np.bool_)
            tally.add_many(batch.slots[done], batch.bursts[done], batch.statuses[done], wrong)
            numbers = numbers[~done]
        for played in map(simulation.serial.play, simulation.source.rankings(numbers)):
            tally.add(played.slots, played.bursts, played.status, played.wrong)
        if progress:
            progress(tally.rounds)
        if tally.precise(ci, LEAST_SIMULATED):
            break
    return tally


def simulate_rounds(
    scheme: Scheme,
    *,
    nodes: int,
    select: int,
    rounds: int,
    metrics: Law | TraceValues,
    parallel: int = 1,
) -> Iterator[SimulatedRound]:
    """The rounds that `simulate` counts, in order. Under a law, relays are named by their rank."""
    simulation = _Simulation(scheme, nodes, select, rounds, metrics, parallel)
    return (played for numbers in simulation.steps() for played in simulation.rounds(numbers))


class _Simulation:
    def __init__(
        self,
        scheme: Scheme,
        nodes: int,
        select: int,
        rounds: int,
        metrics: Law | TraceValues,
        parallel: int,
    ) -> None:
        check_count("nodes", nodes, MAX_RELAYS)
        check_count("rounds", rounds, MAX_ROUNDS)
        check_count("parallel", parallel, MAX_PARALLEL)
        policy = make_policy(scheme)
        self._shortcut = policy.shortcut()
        if isinstance(self._shortcut, FixedWindows):
            check_count("the deadline", self._shortcut.limit, MAX_SLOTS)
        load = load_for(scheme, select)
        self.source: Source = (
            LawSource(metrics, nodes, scheme.seed)
            if isinstance(metrics, Law)
            else TraceSource(metrics, nodes, rounds, scheme.seed)
        )
        self.serial = Serial(scheme, self.source.names, select, load, parallel)
        self._scheme, self._select, self._rounds = scheme, select, rounds
        self._rules = policy.assumed_rules(self.source.names, load)
        # Enough relays for nearly every round. The few that need more are played one by one.
        crowd = load * nodes / self._rules.nodes
        spare = min(math.ceil(crowd + 3 * math.sqrt(crowd) + 2), _MAX_SPARE)
        self._depth = min(select + spare, nodes)

    def steps(self) -> Iterator[Ints]:
        """Runs of round numbers, short at first so that an early stop overshoots little."""
        most = min(_ARRAY_SIZE // max(self._depth, self.source.breadth), MAX_ROWS)
        start = 0
        while start < self._rounds:
            stop = min(start + min(max(start // 4, _MIN_STEP), most), self._rounds)
            yield np.arange(start, stop, dtype=np.int64)
            start = stop

    def batch(self, numbers: Ints) -> ArrayRounds | None:
        """The rounds played on arrays, or None if the scheme cannot be."""
        if not isinstance(self._shortcut, FixedWindows) or self._scheme.radio:
            return None
        return ArrayRounds(
            self.source.cells(numbers, self._depth, self._rules),
            whole=self._depth == len(self.source.names),
            rules=self._rules,
            select=self._select,
            limit=self._shortcut.limit,
            splits=self._shortcut.splits,
        )

    def rounds(self, numbers: Ints) -> Iterator[SimulatedRound]:
        batch = self.batch(numbers)
        outcomes = batch.outcomes() if batch else []
        for row, ranking in enumerate(self.source.rankings(numbers)):
            if not batch or batch.statuses[row] == UNFINISHED:
                yield self.serial.play(ranking)
                continue
            selected = tuple(self.source.names[m] for m in ranking.members[: batch.found[row]])
            slots, bursts = int(batch.slots[row]), int(batch.bursts[row])
            status = STATUSES[batch.statuses[row]]
            yield SimulatedRound(
                ranking.number, outcomes[row], selected, slots, bursts, status, False
            )
