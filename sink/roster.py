"""Membership: which relay processes the sink has heard, and which of them take part.

A process that the sink hears for the first time is a **candidate**. Once it has named all its
relays and finished a broadcast, it becomes a **member**, or is **refused** for good.

The sink waits for candidates and members in each lockstep slot. One that keeps it waiting too long
is **set aside**, and delays nobody from then on. It becomes a candidate again when it shows that
it has recovered, but a process that fails time after time is tried less and less often.

A quiet sink takes no roll calls, so it has no candidates. It enlists whoever it hears, and
calls a process that it did not know once, to learn its abilities and the names of its other relays.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice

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
# How many such processes, or quiet newcomers, one broadcast calls, so that its header stays short.
MOST_CALLS = 20
# The time that a process is given to state its abilities.
ANSWER_SECONDS = 1.0
# For this long after a quiet member has proved to have a twin, no newcomer can replace it.
DEFENDED_SECONDS = 60.0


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
    # The id of the process that took one of its names, on the quiet clock.
    replaced_by: str = ""
    defended_until: float = -math.inf

    @property
    def member(self) -> bool:
        return self.standing is Standing.MEMBER

    @property
    def named(self) -> bool:
        return len(self.names) == self.size

    @property
    def unheard(self) -> str:
        heard = f"only {len(self.names):,} of its {self.size:,} relays can be heard"
        return f"{heard}; the broker's ACL may deny the others"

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
        self._able: dict[str | None, tuple[str, ...]] = {}
        self._needs = needs
        self._pace = pace
        self._warn = warn
        self._absent: dict[str, RelayProcess] = {}
        self._to_refuse: set[str] = set()
        self._to_call: dict[str, None] = {}
        self._complaints: dict[str, None] = {}
        self._called_absent_at = -math.inf
        self._said_serial = False
        # The processes that have announced only some of their relays, and when they last did.
        self._announcing: dict[str, float] = {}

    @property
    def members(self) -> tuple[str, ...]:
        return self.able(None)

    def room(self, parallel: int, now: float) -> int:
        """How many rounds may be open: one, unless every member is known to handle more."""
        if parallel == 1 or 0 < len(self.owners) == len(self.able(PARALLEL)):
            return parallel
        lacking = (p for p in self.present.values() if PARALLEL not in p.abilities and p.member)
        settled = (process for process in lacking if now >= process.since + ANSWER_SECONDS)
        if not self._said_serial and (process := next(settled, None)):
            self._warn(f"rounds go one at a time: {process} has not said that it handles more")
            self._said_serial = True
        return 1

    def able(self, ability: str | None) -> tuple[str, ...]:
        """The members that offer an ability, in order of name."""
        if ability not in self._able:
            owners = sorted(self.owners.items())
            self._able[ability] = tuple(
                name for name, process in owners if ability in (None, *process.abilities)
            )
        return self._able[ability]

    @property
    def audience(self) -> int:
        """How many relays the sink waits for."""
        return len(self.owners) + sum(process.size for process in self.candidates.values())

    def notice(self, id: str, name: str, size: int, done: bool, now: float) -> RelayProcess | None:
        """Take note of a relay that said `hello` or `done`. Gives its process, if it is present."""
        process = self.present.get(id) or self._absent.get(id)
        if process is None:
            if len(self.present) >= MAX_RELAYS:
                raise BadMessage(f"there are already {MAX_RELAYS:,} relay processes")
            process = self.present[id] = self.candidates[id] = RelayProcess(id, size, now)
        if process.standing is Standing.SET_ASIDE:
            process.size = max(process.size, size)  # A quiet sink may have heard only some.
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

    def displaced(self, id: str, name: str, now: float) -> RelayProcess | None:
        """The member that must go if `enlist` is called with these, because it has the name."""
        owner, speaker = self.owners.get(name), self._absent.get(id)
        refused = speaker and speaker.standing is Standing.REFUSED
        if owner and owner.id != id and not refused and now >= owner.defended_until:
            return owner
        return None

    def enlist(self, id: str, name: str, can: tuple[str, ...], now: float) -> RelayProcess | None:
        """Make a relay a member without a roll call. `can` is empty if it has not said.

        If another process has its name, that is taken to be its earlier life, and is replaced.
        It is called too. If it is heard again, they are two after all, and the later is refused.
        """
        process = self.present.get(id) or self._absent.get(id) or RelayProcess(id, 1, now)
        if self.owners.get(name) is process and can in ((), process.abilities):
            return process
        if process.standing is Standing.REFUSED:
            self._to_refuse.add(id)
            return None
        if owner := self.displaced(id, name, now):
            if process.replaced_by == owner.id:
                self._refuse(owner, _clash(name))
                process.defended_until = now + DEFENDED_SECONDS
            else:
                self.leave(owner)
                owner.replaced_by, self._to_call[owner.id] = id, None
        elif self.owners.get(name, process) is not process:
            process.names.add(name)
            self._refuse(process, _clash(name))
            return None
        process.abilities = can or process.abilities
        if not process.member:  # Its other relays may still be away, so each must be heard anew.
            process.names, process.since = set(), now
            if not can or process.size > 1:
                self._to_call[id] = None
        process.names.add(name)
        process.size = max(process.size, len(process.names))
        if can and (objection := self._lack(process)):
            self._refuse(process, objection)
            return None
        if len(self.owners) >= MAX_RELAYS:
            raise BadMessage(f"there are already {MAX_RELAYS:,} relays")
        self._join(process, {name})
        return process

    def expect(self, process: RelayProcess, size: int, now: float) -> None:
        """An enlisted process has announced one of its `size` relays. The others should follow."""
        process.size = max(process.size, size)
        self._announcing.pop(process.id, None)
        if not process.named:
            self._announcing[process.id] = now

    def name_the_unheard(self, now: float) -> None:
        for id, since in list(self._announcing.items()):
            if now >= since + self._pace.timeout:
                del self._announcing[id]
                if (process := self.present.get(id)) and not process.named:
                    self._complain(f"{process} takes part incompletely: {process.unheard}")

    def leave(self, process: RelayProcess) -> None:
        """A process has said `bye`. It is remembered, as it may only have lost its connection."""
        self._leave_out(process, Standing.SET_ASIDE)

    def set_aside(self, process: RelayProcess, why: str, now: float) -> None:
        """Stop waiting for a process that does not finish its slots."""
        if not process.member and not process.strikes:
            self._complain(f"{process} cannot join, and is left out: {why}")
        healthy = process.member and now - process.since > 2 * self._pace.timeout
        process.strikes = 1 if healthy else process.strikes + 1
        process.since, process.fruitless_answers = now, 0
        self._leave_out(process, Standing.SET_ASIDE)

    def has_news(self, quiet: bool) -> bool:
        """Whether there is a reason to broadcast at once."""
        return bool((self._to_call or self._to_refuse) if quiet else self.candidates)

    def calls(self, now: float, quiet: bool) -> tuple[str, ...]:
        """The processes whose relays are to say `hello` now."""
        if quiet:
            ids = tuple(islice(self._to_call, MOST_CALLS))
            for id in ids:
                del self._to_call[id]
            return ids
        asked = list(self.candidates.values())
        if self._absent and now >= self._called_absent_at + self._pace.timeout:
            self._called_absent_at = now
            unnamed = [p for p in self._absent.values() if p.strikes and not p.named]
            asked += unnamed[-MOST_CALLS:]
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
        for process in list(self.candidates.values()):
            if process.id in finished and process.named:
                if objection := self._objection(process):
                    self._refuse(process, objection)
                else:
                    self._join(process, process.names)

    def _join(self, process: RelayProcess, names: set[str]) -> None:
        self.candidates.pop(process.id, None)
        self._absent.pop(process.id, None)
        self.present[process.id], process.standing = process, Standing.MEMBER
        self.owners.update(dict.fromkeys(names, process))
        self._able.clear()

    def _refuse(self, process: RelayProcess, why: str) -> None:
        self._complain(f"refused {process}: {why}")
        self._to_refuse.add(process.id)
        self._leave_out(process, Standing.REFUSED)

    def _retry_at(self, process: RelayProcess, promising: bool) -> float:
        """When a process may be waited for again. A bare `hello` is not `promising`."""
        if process.strikes <= 1 or not self.owners:
            return process.since
        pause = 2 ** min(process.strikes, 10) - 2 if promising else LONGEST_PAUSE
        return process.since + self._pace.timeout * min(pause, LONGEST_PAUSE)

    def _leave_out(self, process: RelayProcess, standing: Standing) -> None:
        self.present.pop(process.id, None)
        self.candidates.pop(process.id, None)
        if process.member:
            self._able.clear()
            for name in process.names:
                if self.owners.get(name) is process:
                    del self.owners[name]
            # Its names have come free, so a process that was refused for one may try again.
            for other in list(self._absent.values()):
                if other.standing is Standing.REFUSED and not other.names.isdisjoint(process.names):
                    del self._absent[other.id]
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

    def _objection(self, process: RelayProcess) -> str:
        if taken := [name for name in process.names if name in self.owners]:
            return _clash(min(taken))
        if len(self.owners) + process.size > MAX_RELAYS:
            return f"a run has at most {MAX_RELAYS:,} relays"
        return self._lack(process)

    def _lack(self, process: RelayProcess) -> str:
        lacking = [ability for ability in self._needs if ability not in process.abilities]
        return f"it does not offer `{lacking[0]}`, which the policy needs" if lacking else ""


def _clash(name: str) -> str:
    return f"two relays are named {name!r}, and the first keeps the name"
