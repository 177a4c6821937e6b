"""One round at a time through the protocol core, reading only the relays that matter to it."""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from ..protocol.limits import MAX_SLOTS
from ..protocol.policies import Scheme, make_policy
from ..protocol.policies.shortcuts import FullPoll
from ..protocol.search import Search
from ..protocol.windows import Key, Rules, Window
from .rankings import Ranking
from .tally import is_wrong


class SimulatedRound(NamedTuple):
    """A simulated round. Under polling `outcomes` is None, since writing it would cost n."""

    number: int
    outcomes: str | None
    selected: tuple[str, ...]
    slots: int
    bursts: int
    status: str
    wrong: bool


class Serial:
    """Gives the rounds of `protocol.play`. What a round teaches is learnt `parallel` rounds on."""

    def __init__(
        self, scheme: Scheme, names: Sequence[str], select: int, load: float, parallel: int
    ) -> None:
        self._scheme, self._policy = scheme, make_policy(scheme)
        self._shortcut = self._policy.shortcut()
        self._names, self._select, self._load, self._parallel = names, select, load, parallel
        self._in_flight: deque[Search] = deque()

    def play(self, ranking: Ranking) -> SimulatedRound:
        if isinstance(self._shortcut, FullPoll):
            return self._poll(ranking, self._shortcut.at_once)
        return self._search(ranking)

    def _search(self, ranking: Ranking) -> SimulatedRound:
        scheme = self._scheme
        search = self._policy.begin(self._names, self._select, self._load)
        rules = search.rules
        keys, window = (_Keys(rules, ranking), rules.first()) if rules else (None, None)
        slots = bursts = 0
        while search.status is None:
            if (asked := search.asked) is not None:
                ranks = self._polled(ranking, asked)
            else:
                ranks = keys.within(window) if keys and window else ()
            slots, bursts = slots + 1, bursts + len(ranks)
            readings = search.wants_readings
            if not (readings or scheme.radio):
                ranks = ranks[:2]  # Two bursts make a collision, and more would change nothing.
            sent = {self._name(ranking, r): ranking.reading(r) if readings else None for r in ranks}
            heard, noise = scheme.radio.hear(scheme.seed, ranking.number, slots, sent)
            search.close_slot({name: sent[name] for name in heard}, noise)
            if rules and window:
                window = rules.after(window, search.outcomes[-1])
            if search.status is None and slots == MAX_SLOTS:
                search.abort("too many slots")
        self._in_flight.append(search)
        if len(self._in_flight) == self._parallel:
            self._policy.learn(self._in_flight.popleft())
        winners = [self._rank(ranking, name) for name in search.selected]
        return self._round(ranking, search.outcomes, winners, slots, bursts, search.status)

    def _poll(self, ranking: Ranking, at_once: bool) -> SimulatedRound:
        """Every relay with a metric answers, and the best of those that are heard win."""
        scheme = self._scheme

        def heard(rank: int) -> bool:
            slot, name = ranking.members[rank] + 1, self._name(ranking, rank)
            return bool(scheme.radio.hear(scheme.seed, ranking.number, slot, [name])[0])

        winners = list(islice(filter(heard, range(ranking.present)), self._select))
        slots = 1 if at_once else len(self._names)
        status = "ok" if len(winners) == self._select else "short"
        return self._round(ranking, None, winners, slots, ranking.present, status)

    def _round(
        self,
        ranking: Ranking,
        outcomes: str | None,
        winners: list[int],
        slots: int,
        bursts: int,
        status: str,
    ) -> SimulatedRound:
        selected = tuple(self._name(ranking, rank) for rank in winners)
        best = list(range(min(self._select, ranking.present)))
        wrong = False
        if status != "aborted" and winners != best:
            metrics = {self._name(ranking, r): ranking.reading(r).metric for r in best + winners}
            wrong = is_wrong(selected, metrics, self._select)
        return SimulatedRound(ranking.number, outcomes, selected, slots, bursts, status, wrong)

    def _polled(self, ranking: Ranking, asked: tuple[str, ...]) -> Sequence[int]:
        """The ranks of the relays that answer a poll."""
        if not asked:
            return range(ranking.present)
        return [rank for name in asked if (rank := self._rank(ranking, name)) < ranking.present]

    def _rank(self, ranking: Ranking, name: str) -> int:
        return ranking.members.index(self._places[name])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._names)}

    def _name(self, ranking: Ranking, rank: int) -> str:
        return self._names[ranking.members[rank]]


class _Keys:
    """A round's keys, which rise with rank, each worked out when a search first needs it."""

    def __init__(self, rules: Rules, ranking: Ranking) -> None:
        self._rules, self._ranking = rules, ranking
        self._known: dict[int, Key] = {}
        self._reach = min(2, ranking.present)

    def within(self, window: Window) -> range:
        """The ranks of the relays in a window."""
        start, stop = (*window.prefix, window.low), (*window.prefix, window.high)
        while self._reach < self._ranking.present and self._key(self._reach - 1) < stop:
            self._reach = min(2 * self._reach, self._ranking.present)
        last = bisect_left(range(self._reach), stop, key=self._key)
        return range(bisect_left(range(last), start, key=self._key), last)

    def _key(self, rank: int) -> Key:
        if rank not in self._known:
            self._known[rank] = self._rules.key(*self._ranking.reading(rank))
        return self._known[rank]
