"""What a case is, and the ways in which it can end."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from ...protocol.errors import BadInput

Play = Callable[[Any], Awaitable[None]]
P = TypeVar("P", bound=Play)


class Failure(Exception):
    """What is under test broke `clause` or, if that is None, the first clause of the case."""

    def __init__(self, expected: str, seen: str, clause: str | None = None) -> None:
        self.expected, self.seen, self.clause = expected, seen, clause


class Silence(Failure):
    """A failure in which the program or device did not answer in time, or exited."""


class NoStart(Failure):
    """The program or device never took part, so the other cases are not run."""


class Unsupported(Exception):
    """The case needs an ability that is lacking, or something that a device cannot offer."""


@dataclass(frozen=True)
class Case:
    """One scenario, which `play` acts out to check some clauses of the protocol.

    With `should`, the case tests a SHOULD, and failing it is only a warning.
    """

    id: str
    clauses: tuple[str, ...]
    title: str
    play: Play
    should: bool = False


class Suite(list[Case]):
    def case(self, id: str, clauses: str, title: str, should: bool = False) -> Callable[[P], P]:
        def add(play: P) -> P:
            self.append(Case(id, tuple(clauses.split()), title, play, should))
            return play

        return add


def require(holds: object, expected: str, seen: str, clause: str | None = None) -> None:
    if not holds:
        raise Failure(expected, seen, clause)


def choose(cases: Sequence[Case], patterns: Sequence[str]) -> list[Case]:
    """The cases with an id or a clause that matches one of the globs, or all if none is given."""

    def matches(case: Case, pattern: str) -> bool:
        return any(fnmatchcase(word, pattern) for word in (case.id, *case.clauses))

    for pattern in patterns:
        if not any(matches(case, pattern) for case in cases):
            raise BadInput(f"no case or clause matches {pattern!r}: see --list")
    return [case for case in cases if not patterns or any(matches(case, p) for p in patterns)]
