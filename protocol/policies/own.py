"""What a user's own policy is written against. docs/research/policy.md is its guide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..edges import edge_at, edge_between, tail_at
from ..errors import BadInput
from ..laws import Law
from ..own_code import Loaded
from ..search import PastSlot
from ..windows import Rules
from .chosen import Windows


@dataclass(eq=False)
class RoundSoFar:
    """One round as a policy sees it. `law`, `nodes` and `load` are what the sink assumes."""

    select: int
    nodes: int
    law: Law
    load: float
    slots: Sequence[PastSlot] = ()
    # For the policy's own use, such as to remember in `learn` how it began the round.
    note: Any = None

    def edge(self, y: float) -> float:
        """The metric above which the law expects y of the relays."""
        return edge_at(self.law, y / self.nodes)

    def between(self, one: float, other: float, share: float = 0.5) -> float:
        """The edge that splits a window, with `share` of its relays expected above the edge.

        Splitting again and again separates any relays, whatever their law and even if they tie.
        """
        if not 0 < share < 1:
            raise ValueError(f"share must be above 0 and below 1, not {share!r}")
        return edge_between(self.law, one, other, share)

    def y(self, edge: float) -> float:
        """How many relays the law expects above an edge."""
        return self.nodes * tail_at(self.law, edge)


class OwnPolicy:
    """One object serves all the rounds of a sink or of a simulation."""

    def learn(self, round: RoundSoFar) -> None:
        """Take note of a finished round. Rounds in flight may finish in any order."""


class RulesPolicy(OwnPolicy, ABC):
    """Chooses the rules of each round, from which relays work out the windows as in the paper."""

    @abstractmethod
    def rules(self, round: RoundSoFar) -> Rules: ...


class WindowPolicy(OwnPolicy, ABC):
    """Chooses the window of each slot."""

    @abstractmethod
    def windows(self, round: RoundSoFar) -> Windows:
        """A generator. `outcome = yield lower, upper` opens the window lower < metric <= upper."""


def named(policy: object) -> object:
    """A policy object as a name that carries it. Anything else is left as it is."""
    if isinstance(policy, type) and issubclass(policy, OwnPolicy):
        raise BadInput(f"give an object and not its class, as in {policy.__name__}()")
    if not isinstance(policy, RulesPolicy | WindowPolicy):
        return policy
    return Loaded(f"{type(policy).__module__}:{type(policy).__name__}", lambda: policy)
