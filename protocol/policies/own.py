"""What a user's own policy is written against. docs/policies.md is its guide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ..edges import edge_at, halfway, tail_at
from ..errors import BadInput
from ..laws import Law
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

    def between(self, one: float, other: float) -> float:
        """The edge that halves a window. Halving again and again separates even equal metrics."""
        return halfway(self.law, one, other)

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


class LoadedPolicy(str):
    """The name of a user's policy, together with its code.

    Only a loader or a caller's own object makes one. A name that was read from a store is plain
    text, so it can be shown but can never run.
    """

    make: Callable[[], OwnPolicy]
    # A fingerprint of its file and class, if it came from a file.
    digest: str

    def __new__(cls, name: str, make: Callable[[], OwnPolicy], digest: str = "") -> Self:
        loaded = super().__new__(cls, name)
        loaded.make, loaded.digest = make, digest
        return loaded

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Another process gets only the name, and loads the code if it needs that."""
        return str, (str(self),)


def named(policy: object) -> object:
    """A policy object as a name that carries it. Anything else is left as it is."""
    if isinstance(policy, type) and issubclass(policy, OwnPolicy):
        raise BadInput(f"give an object and not its class, as in {policy.__name__}()")
    if not isinstance(policy, RulesPolicy | WindowPolicy):
        return policy
    return LoadedPolicy(f"{type(policy).__module__}:{type(policy).__name__}", lambda: policy)


def is_own(name: object) -> bool:
    """Whether a name has the form FILE.py:CLASS or MODULE:CLASS."""
    source, _, class_name = name.rpartition(":") if isinstance(name, str) else ("", "", "")
    return bool(source) and class_name.isidentifier()
