"""Membership: which relay processes the sink has heard, and which of them take part.

A process that the sink hears for the first time is a **candidate**. Once it has named all its
relays and finished a broadcast, it becomes a **member**, or is **refused** for good.

The sink waits for candidates and members in each lockstep slot. One that keeps it waiting too long
is **set aside**, and delays nobody from then on. It becomes a candidate again when it shows that
it has recovered, but a process that fails time after time is tried less and less often.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

from ..protocol.errors import BadMessage
from ..protocol.limits import MAX_RELAYS
from ..protocol.uplink import PARALLEL
from .pace import Pace

# How many processes that take no part are remembered, and how many warnings about them.
REMEMBERED = 1_000
# The longest that a process is set aside, in relay time-outs.
LONGEST_PAUSE = 64
# A process that answers this often without naming another of its relays never will.
FRUITLESS_ANSWERS = 8


class Standing(Enum):
    CANDIDATE = "candidate"
    MEMBER = "member"
    SET_ASIDE = "set aside"
    REFUSED = "refused"


@dataclass(slots=True)
class RelayProcess:
    """One process of `size` relays, as far as the sink knows it."""

    id: str
    size: int
    # When it last became a candidate, or was set aside.
    since: float
    standing: Standing = Standing.CANDIDATE
    names: set[str] = field(default_factory=set)
    abilities: tuple[str, ...] = ()
    # How many times in a row it has been set aside.
    strikes: int = 0
    fruitless_answers: int = 0

    @property
    def member(self) -> bool:
        return self.standing is Standing.MEMBER

    @property
    def named(self) -> bool:
        return len(self.names) == self.size

    def __str__(self) -> str:
        first = f"relay {min(self.names)!r}"
        return first if self.size == 1 else f"{first} and {self.size - 1} more in its process"


class Roster:
    """`needs` are the abilities that the policy asks of every member."""

    def __init__(self, needs: tuple[str, ...], pace: Pace, warn: Callable[[str], None]) -> None:
        # The processes that the sink waits for: the members, and the `candidates`.
        self.present: dict[str, RelayProcess] = {}
        self.candidates: dict[str, RelayProcess] = {}
        # The members' relays by name, each with its process.
        self.owners: dict[str, RelayProcess] = {}
        self.members: tuple[str, ...] = ()
        self.parallel = True
        self._needs = needs
        self._pace = pace
        self._warn = warn
        self._absent: dict[str, RelayProcess] = {}
        self._to_refuse: set[str] = set()
        self._complaints: dict[str, None] = {}
        self._called_absent_at = -math.inf

    @property
    def audience(self) -> int:
        """How many relays the sink waits for."""
        return len(self.members) + sum(process.size for process in self.candidates.values())

    def notice(self, id: str, name: str, size: int, done: bool, now: float) -> RelayProcess | None:
        """Take note of a relay that said `hello` or `done`. Gives its process, if it is present."""
        process = self.present.get(id) or self._absent.get(id)
        if process is None:
            if len(self.present) >= MAX_RELAYS:
                raise BadMessage(f"there are already {MAX_RELAYS:,} relay processes")
            process = self.present[id] = self.candidates[id] = RelayProcess(id, size, now)
        new_name = name not in process.names
        if new_name:
            if process.named:
                raise BadMessage(f"its id belongs to {process}")
            process.names.add(name)
            process.fruitless_answers = 0
        if process.standing is Standing.REFUSED:
            self._to_refuse.add(id)
        elif process.standing is Standing.SET_ASIDE:
            if (new_name or process.named) and now >= self._retry_at(process, done or new_name):
                process.standing, process.since = Standing.CANDIDATE, now
                self.present[id] = self.candidates[id] = self._absent.pop(id)
        elif done and not process.named:
            process.fruitless_answers += 1
        return self.present.get(id)

    def remove(self, process: RelayProcess) -> None:
        """Forget a process that has left."""
        del self.present[process.id]
        self.candidates.pop(process.id, None)
        if process.member:
            self._recount()

    def set_aside(self, process: RelayProcess, why: str, now: float) -> None:
        """Stop waiting for a process that does not finish its slots."""
        if not process.member and not process.strikes:
            self._complain(f"{process} cannot join, and is left out: {why}")
        healthy = process.member and now - process.since > 2 * self._pace.timeout
        process.strikes = 1 if healthy else process.strikes + 1
        process.since, process.fruitless_answers = now, 0
        self._leave_out(process, Standing.SET_ASIDE)

    def calls(self, now: float) -> tuple[str, ...]:
        """The processes to ask, now, for the names of their relays."""
        asked = list(self.candidates.values())
        if self._absent and now >= self._called_absent_at + self._pace.timeout:
            self._called_absent_at = now
            asked += [p for p in self._absent.values() if p.standing is Standing.SET_ASIDE]
        return tuple(process.id for process in asked if not process.named)

    def refusals(self) -> tuple[str, ...]:
        """The processes to be told, now, that they may not join."""
        refusals, self._to_refuse = tuple(sorted(self._to_refuse)), set()
        return refusals

    def admit(self, finished: set[str]) -> None:
        """Admit or refuse the candidates that finished a slot which every member finished too.

        The members were then alive at the same time as the candidate. So if its name is taken, it
        is taken by another relay, and not by the candidate's own earlier life.
        """
        ready = [
            process for id, process in self.candidates.items() if id in finished and process.named
        ]
        if not ready:
            return
        taken = set(self.members)
        for process in ready:
            if objection := self._objection(process, taken):
                self._complain(f"refused {process}: {objection}")
                self._to_refuse.add(process.id)
                self._leave_out(process, Standing.REFUSED)
            else:
                del self.candidates[process.id]
                process.standing = Standing.MEMBER
                taken |= process.names
        self._recount()

    def _retry_at(self, process: RelayProcess, promising: bool) -> float:
        """When a process may be waited for again. A bare `hello` is not `promising`."""
        if process.strikes == 1 or not self.members:
            return process.since
        pause = 2 ** min(process.strikes, 10) - 2 if promising else LONGEST_PAUSE
        return process.since + self._pace.timeout * min(pause, LONGEST_PAUSE)

    def _leave_out(self, process: RelayProcess, standing: Standing) -> None:
        self.remove(process)
        process.standing = standing
        self._absent[process.id] = process
        if len(self._absent) > REMEMBERED:
            del self._absent[next(iter(self._absent))]

    def _complain(self, text: str) -> None:
        """Warn once, though a process that is started again and again fails under many ids."""
        if text not in self._complaints:
            self._warn(text)
            self._complaints[text] = None
            if len(self._complaints) > REMEMBERED:
                del self._complaints[next(iter(self._complaints))]

    def _objection(self, process: RelayProcess, taken: set[str]) -> str:
        if clash := process.names & taken:
            return f"two relays are named {min(clash)!r}, and the first keeps the name"
        for ability in self._needs:
            if ability not in process.abilities:
                return f"the policy needs the ability `{ability}`, which it does not offer"
        if len(taken) + process.size > MAX_RELAYS:
            return f"a run has at most {MAX_RELAYS:,} relays"
        return ""

    def _recount(self) -> None:
        members = [process for process in self.present.values() if process.member]
        owners = {name: process for process in members for name in process.names}
        if self.owners.keys() - owners.keys():  # A name has come free, so refusals may not hold.
            kept = self._absent.items()
            self._absent = {id: p for id, p in kept if p.standing is not Standing.REFUSED}
        if owners.keys() != self.owners.keys():
            self.members = tuple(sorted(owners))
        self.owners = owners
        self.parallel = all(PARALLEL in process.abilities for process in members)
