"""The protocol with no network.

Rounds are played many at once on arrays (`batch.py`) where the policy allows it, and otherwise one
by one (`serial.py`). Either way, every round's winners are audited (`audit.py`).

On a trace or a channel, the rounds are those of the protocol core with the same seed. Under a law,
only a round's best few relays are drawn, so results agree with a run's in distribution and not
round by round.

To see rounds slot by slot, give `simulate` a function as `detail`. It is handed a `RoundDetail` for
every round, or for those whose numbers are in `detail_of`, and the results stay the same.
"""

import math
import warnings
from collections.abc import Callable, Collection, Iterator

import numpy as np

from ..channels.base import Channel
from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.limits import MAX_PARALLEL, MAX_RELAYS, MAX_ROUNDS, MAX_SLOTS
from ..protocol.policies import Scheme, make_policy, policy_named
from ..protocol.policies.shortcuts import FixedWindows
from .audit import audit_rows
from .batch import ABORTED, MAX_ROWS, UNFINISHED, ArrayRounds
from .batch_means import memory_of
from .loads import load_for
from .numerics import Flags, Ints, check_count
from .rankings import NOBODY, NamedSource, TraceValues, source_of
from .serial import RoundDetail, Serial, SimulatedRound
from .tally import LEAST_SIMULATED, STATUSES, Tally

# The rounds in the first steps of a simulation. `ci` is checked after each step.
_MIN_STEP = 250
# The most values that one array may hold.
_ARRAY_SIZE = 1 << 18
# The most relays after the best Q that a round on arrays may hold.
_MAX_SPARE = 256

Watch = Callable[[list[SimulatedRound]], object]
Detail = Callable[[RoundDetail], object]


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
    watch: Watch | None = None,
    detail: Detail | None = None,
    detail_of: Collection[int] | None = None,
) -> Tally:
    """Play `rounds` rounds, or fewer once the mean's 95% half-width is at most `ci`.

    `metrics` is a channel, the true law, or a trace: each relay's value in each round, with None or
    NaN where it sits out. `progress` is called with the number of rounds played so far. `watch` is
    shown every round, in order and many at a time.

    A channel that follows wins is played a round at a time. It is told a round's winners only when
    the audit, `detail` and `watch` have seen that round, so they may still read its metrics.
    """
    if ci is not None and not 0 < ci < math.inf:
        raise BadInput(f"ci is a half-width in slots and must be above 0, not {ci}")
    simulation = _Simulation(scheme, nodes, select, rounds, metrics, parallel)
    _warn_of_default_law(scheme, metrics)
    memory = 1 if isinstance(metrics, Law) else None
    tally = Tally(memory_of(metrics) if isinstance(metrics, Channel) else memory, scheme.policy)

    def show(each: RoundDetail) -> None:
        if detail and (detail_of is None or each.played.number in detail_of):
            detail(each)

    for numbers in simulation.steps():
        shown = detail and (detail_of is None or any(n in detail_of for n in numbers.tolist()))
        if watch or shown or not simulation.count_on_arrays(numbers, tally):
            for page in simulation.pages(numbers, show if shown else None):
                if watch:
                    watch(page)
                for played in page:
                    tally.add(played.slots, played.bursts, played.status, played.wrong)
                    if simulation.named:
                        tally.wins.add(played.winners)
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
    _warn_of_default_law(scheme, metrics)
    pages = (page for numbers in simulation.steps() for page in simulation.pages(numbers))
    return (played for page in pages for played in page)


def _warn_of_default_law(scheme: Scheme, metrics: Law | TraceValues | Channel) -> None:
    if not (scheme.law_is_default and policy_named(scheme.policy).has_windows):
        return
    # Finding the law of a channel that follows wins would read its rounds out of turn.
    law = metrics.law() if isinstance(metrics, Channel) and not metrics.follows_wins else metrics
    if not (isinstance(law, Law) and law == scheme.law):
        warnings.warn(
            f"the sink assumes Scheme's default law, {scheme.law}, and not that of the metrics, "
            "which can cost many slots. Give Scheme(law=...), or call relaysplit.simulate, which "
            "assumes the metrics' own law",
            stacklevel=3,
        )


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
        # Under a law a name is only a rank, so wins by name would mean nothing.
        self.named = isinstance(self.source, NamedSource)
        self._scheme, self._select, self._rounds = scheme, select, rounds
        self.follower = metrics if isinstance(metrics, Channel) and metrics.follows_wins else None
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
        if not isinstance(self._shortcut, FixedWindows) or self._scheme.radio or self.follower:
            return None
        source, select = self.source, self._select
        leaders = source.leaders(numbers, self._depth, self._rules)
        whole = self._depth == len(source.names)
        batch = ArrayRounds(leaders, whole, self._rules, select, self._shortcut)
        wrong = audit_rows(source, numbers, leaders.merits, batch.winners, batch.statuses, select)
        return batch, wrong

    def count_on_arrays(self, numbers: Ints, tally: Tally) -> bool:
        """Add the rounds to `tally`, unless the scheme rules arrays out."""
        if not (audited := self.on_arrays(numbers)):
            return False
        batch, wrong = audited
        rows = np.flatnonzero(batch.statuses == UNFINISHED)
        for row, ranking in zip(rows.tolist(), self.source.rankings(numbers[rows]), strict=True):
            played = self.serial.play(ranking)
            batch.slots[row], batch.bursts[row] = played.slots, played.bursts
            batch.statuses[row], wrong[row] = STATUSES.index(played.status), played.wrong
            if self.named:
                places = [self.serial.places[name] for name in played.selected]
                batch.winners[row] = places + [NOBODY] * (batch.winners.shape[1] - len(places))
        tally.add_many(batch.slots, batch.bursts, batch.statuses, wrong)
        if self.named:
            batch.winners[batch.statuses == ABORTED] = NOBODY
            tally.wins.add_many(batch.winners, self.source.names)
        return True

    def pages(self, numbers: Ints, detail: Detail | None = None) -> Iterator[list[SimulatedRound]]:
        """The rounds, in lists. A follower hears of a round when the next list is asked for."""
        if not self.follower:
            yield list(self._played(numbers, detail))
            return
        for one in numbers[:, None]:
            [played] = self._played(one, detail)
            yield [played]
            self.follower.won(played.number, played.winners)

    def _played(self, numbers: Ints, detail: Detail | None) -> Iterator[SimulatedRound]:
        if detail:
            for each in map(self.serial.play_in_detail, self.source.rankings(numbers)):
                detail(each)
                yield each.played
            return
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
