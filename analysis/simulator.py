"""The protocol with no network.

Rounds are played many at once on arrays (`batch.py`) where the policy allows it, and otherwise one
by one (`serial.py`). Either way, every round's winners are audited (`audit.py`).
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..channels.base import Channel
from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.limits import MAX_PARALLEL, MAX_RELAYS, MAX_ROUNDS, MAX_SLOTS
from ..protocol.policies import Scheme, make_policy
from ..protocol.policies.shortcuts import FixedWindows
from .audit import audit_rows
from .batch import MAX_ROWS, UNFINISHED, ArrayRounds
from .loads import load_for
from .numerics import Flags, Ints, check_count
from .rankings import NOBODY, TraceValues, source_of
from .serial import Serial, SimulatedRound
from .tally import LEAST_SIMULATED, STATUSES, Tally

# The rounds in the first steps of a simulation. `ci` is checked after each step.
_MIN_STEP = 250
# The most values that one array may hold.
_ARRAY_SIZE = 1 << 18
# The most relays after the best Q that a round on arrays may hold.
_MAX_SPARE = 256


def simulate(
    scheme: Scheme,
    *,
    nodes: int,
    select: int,
    rounds: int,
    metrics: Law | TraceValues | Channel,
    ci: float | None = None,
    parallel: int = 1,
    progress: Callable[[int], None] | None = None,
    watch: Callable[[list[SimulatedRound]], object] | None = None,
) -> Tally:
    """Play `rounds` rounds, or fewer once the mean's 95% half-width is at most `ci`.

    `metrics` is a channel, the true law, or a trace: each relay's value in each round, with None or
    NaN where it sits out. `progress` is called with the number of rounds played so far. `watch` is
    shown every round, in order and many at a time.
    """
    if ci is not None and not 0 < ci < math.inf:
        raise BadInput(f"ci is a half-width in slots and must be above 0, not {ci}")
    simulation = _Simulation(scheme, nodes, select, rounds, metrics, parallel)
    tally = Tally()
    for numbers in simulation.steps():
        singly: Iterable[SimulatedRound]
        if watch:
            watch(singly := list(simulation.rounds(numbers)))
        else:
            numbers = simulation.count_on_arrays(numbers, tally)
            singly = map(simulation.serial.play, simulation.source.rankings(numbers))
        for played in singly:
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
    metrics: Law | TraceValues | Channel,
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
        metrics: Law | TraceValues | Channel,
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
        self.source = source_of(metrics, nodes, rounds, scheme.seed)
        self.serial = Serial(scheme, self.source.names, select, load, parallel)
        self._scheme, self._select, self._rounds = scheme, select, rounds
        self._rules = policy.assumed_rules(self.source.names, load)
        # A round on arrays holds the best Q relays, and as many more as a window is likely to
        # hold. The few rounds that need more than that are played one by one.
        crowd = load * nodes / self._rules.nodes
        spare = min(math.ceil(crowd + 3 * math.sqrt(crowd) + 2), _MAX_SPARE)
        self._depth = min(select + spare, nodes)

    def steps(self) -> Iterator[Ints]:
        """The round numbers in steps, which start small so that `ci` can stop soon enough."""
        most = min(_ARRAY_SIZE // max(self._depth, self.source.breadth), MAX_ROWS)
        start = 0
        while start < self._rounds:
            stop = min(start + min(max(start // 4, _MIN_STEP), most), self._rounds)
            yield np.arange(start, stop, dtype=np.int64)
            start = stop

    def on_arrays(self, numbers: Ints) -> tuple[ArrayRounds, Flags] | None:
        """The rounds played on arrays and which are wrong, or None if the scheme rules that out."""
        if not isinstance(self._shortcut, FixedWindows) or self._scheme.radio:
            return None
        source, select = self.source, self._select
        leaders = source.leaders(numbers, self._depth, self._rules)
        whole = self._depth == len(source.names)
        batch = ArrayRounds(leaders, whole, self._rules, select, self._shortcut)
        wrong = audit_rows(source, numbers, leaders.merits, batch.winners, batch.statuses, select)
        return batch, wrong

    def count_on_arrays(self, numbers: Ints, tally: Tally) -> Ints:
        """Add to `tally` the rounds that can be finished on arrays, and return the others."""
        if not (audited := self.on_arrays(numbers)):
            return numbers
        batch, wrong = audited
        done = batch.statuses != UNFINISHED
        tally.add_many(batch.slots[done], batch.bursts[done], batch.statuses[done], wrong[done])
        return np.asarray(numbers[~done])

    def rounds(self, numbers: Ints) -> Iterator[SimulatedRound]:
        if not (audited := self.on_arrays(numbers)):
            yield from map(self.serial.play, self.source.rankings(numbers))
            return
        batch, wrong = audited
        unfinished = self.source.rankings(numbers[batch.statuses == UNFINISHED])
        for row, outcomes in enumerate(batch.outcomes()):
            if batch.statuses[row] == UNFINISHED:
                yield self.serial.play(next(unfinished))
                continue
            winners = batch.winners[row].tolist()
            selected = tuple(self.source.names[member] for member in winners if member != NOBODY)
            slots, bursts = int(batch.slots[row]), int(batch.bursts[row])
            status = STATUSES[batch.statuses[row]]
            yield SimulatedRound(
                int(numbers[row]), outcomes, selected, slots, bursts, status, bool(wrong[row])
            )
