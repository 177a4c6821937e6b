"""The ways of selecting, behind one interface: `Policy.begin` a round, `Policy.learn` from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..adaptive import Learner
from ..errors import BadInput
from ..laws import Law, Uniform
from ..radio import Radio
from ..search import Polling, Search, Splitting, Timer
from ..uplink import POLL
from ..windows import Rules

POLLING = ("polling", "poll-all")
POLICIES = ("splitting", "adaptive", "timer", *POLLING)
PATIENCE_ON_A_RADIO = 2


@dataclass(frozen=True)
class Scheme:
    """How a sink selects.

    `load` of None is the best for each Q. `nodes` of None is the number of members. `deadline`
    is the timer's, in slots. After `patience` idle slots in a row inside a collided interval,
    the sink has the rest of it heard whole; 0 never does, as in the paper, and None is 0 unless
    the radio has noise or misses bursts. `seed` fixes the radio's errors.
    """

    policy: str = "splitting"
    law: Law = field(default_factory=Uniform)
    load: float | None = None
    nodes: int | None = None
    deadline: int = 20
    patience: int | None = None
    radio: Radio = field(default_factory=Radio)
    seed: int = 0

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise BadInput(f"there is no policy {self.policy!r}: choose {', '.join(POLICIES)}")
        if self.policy == "poll-all" and self.radio:
            raise BadInput("poll-all cannot work on a radio, so it takes no radio errors")
        if self.deadline < 1 or (self.patience or 0) < 0:
            raise BadInput("the deadline is 1 slot or more, and patience 0 or more")
        nodes, load = (1 if given is None else given for given in (self.nodes, self.load))
        Rules(self.law, int(nodes), load)  # Checks both.


class Policy:
    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.needs = (POLL,) if scheme.policy in POLLING else ()
        self._learner = Learner(scheme.law) if scheme.policy == "adaptive" else None

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        scheme = self.scheme
        if scheme.policy in POLLING:
            return Polling(select, members, at_once=scheme.policy == "poll-all")
        nodes = scheme.nodes or len(members)
        if self._learner:
            rules = self._learner.rules(nodes, select, load)
        else:
            rules = Rules(scheme.law, nodes, load)
        if scheme.policy == "timer":
            return Timer(select, rules, scheme.deadline)
        patience = scheme.patience
        if patience is None:
            patience = PATIENCE_ON_A_RADIO if scheme.radio.noise or scheme.radio.miss else 0
        return Splitting(select, rules, patience)

    def learn(self, search: Search) -> None:
        if self._learner and search.rules and search.status != "aborted":
            self._learner.observe(search.rules, search.outcomes)


def make_policy(scheme: Scheme) -> Policy:
    return Policy(scheme)
