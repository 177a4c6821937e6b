"""Polling only the top: the relays in a window answer with their metrics. This is ours.

Bursts do not collide on a broker, so the sink can rank all the relays of a window at once, and a
window may be wide enough to hold every winner. Relays work out the windows as they always do.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import count

from ..limits import MAX_LOAD
from ..search import Heard, Reading, Search
from ..windows import SUCCESS, Rules
from .base import Policy, register
from .formulas import Expectation, Formulas
from .learning import Learner, Sighting, shown_sightings
from .splitting import SplittingSearch

# The default load exceeds Q by this many times the square root of Q. The first window then holds
# all Q winners in at least 95% of rounds, and a wider one would cost messages and save few slots.
MARGIN = 2.0
# A round that lasts longer than this has windows so narrow that they need not be summed.
MANY_SLOTS = 1_000


@register("poll-top")
class PollTopPolicy(Policy):
    asks_for_metrics = True
    works_on_a_radio = False

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        return PollTopSearch(select, self._rules(members, select, load), self.scheme.patience or 0)

    def best_load(self, formulas: Formulas, select: int) -> float:
        """A width that is over the limit on the load is shared equally among several windows."""
        width = select + MARGIN * math.sqrt(select)
        return width / math.ceil(width / MAX_LOAD)

    def expected_slots(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> Expectation:
        return mean_slots(load, select, nodes), "with every metric shown"

    def _rules(self, members: Sequence[str], select: int, load: float) -> Rules:
        return self.assumed_rules(members, load)


@register("adaptive-poll-top")
class AdaptivePollTopPolicy(PollTopPolicy):
    """The same under a law that is learnt from the winners of earlier rounds."""

    learns = True

    @cached_property
    def _learner(self) -> Learner:
        return Learner(self.scheme.law, wide_windows=True)

    def learn(self, search: Search) -> None:
        assert isinstance(search, PollTopSearch)
        if search.status != "aborted":
            self._learner.observe(search.rules, search.outcomes, search.sightings)

    def _rules(self, members: Sequence[str], select: int, load: float) -> Rules:
        return self._learner.rules(self.scheme.nodes or len(members), select, load)


class PollTopSearch(SplittingSearch):
    """Splitting, except that a slot is a success whenever every burst in it carries a reading.

    To a relay, a success means that the window is finished with, however many it held. If several
    relays burst and one of them keeps its metric private, they cannot be ranked. That is a
    collision, and the window is halved as usual.
    """

    wants_readings = True

    def __init__(self, select: int, rules: Rules, patience: int) -> None:
        super().__init__(select, rules, patience)
        # Where the winners that showed their metrics stood, by the index of their slot.
        self.sightings: dict[int, list[Sighting]] = {}

    def _resolve(self, heard: Heard, noise: bool) -> str:
        answers: dict[str, Reading] = {name: reading for name, reading in heard.items() if reading}
        if not answers or len(answers) < len(heard):
            return super()._resolve(heard, noise)
        winners = self.select_best(answers)
        self.sightings[len(self.outcomes)] = shown_sightings(self.rules, winners, answers.values())
        return SUCCESS


def mean_slots(load: float, select: int, nodes: int | None) -> float:
    """The mean slots of a round among `nodes` relays, or among very many if that is None.

    A further slot is needed whenever the windows so far hold fewer than Q relays, so the mean is
    the sum of those chances.
    """
    if nodes is not None and select > nodes:
        return math.ceil(nodes / load)
    last_winner = select if nodes is None else select * nodes / (nodes + 1)  # Its mean y
    if last_winner / load > MANY_SLOTS:
        return last_winner / load + 0.5
    total = 1.0
    for windows in count(1):
        chance = _chance_of_fewer(select, windows * load, nodes)
        if chance < 1e-12:
            break
        total += chance
    return total


def _chance_of_fewer(select: int, depth: float, nodes: int | None) -> float:
    """The chance that fewer than `select` relays have a y below `depth`.

    Their number is binomial, or Poisson for a large n. Numbers far from its mean are left out.
    """
    if nodes is not None and depth >= nodes:
        return 0.0
    reach = 8 * math.sqrt(depth) + 12
    if depth + reach < select:
        return 1.0

    def log_chance(relays: int) -> float:
        shared = relays * math.log(depth) - math.lgamma(relays + 1)
        if nodes is None:
            return shared - depth
        ways = math.lgamma(nodes + 1) - math.lgamma(nodes - relays + 1) - relays * math.log(nodes)
        return shared + ways + (nodes - relays) * math.log1p(-depth / nodes)

    return sum(math.exp(log_chance(k)) for k in range(max(int(depth - reach), 0), select))
