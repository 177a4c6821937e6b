"""Membership: which relay processes the sink has heard, and which of them take part."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..protocol.errors import BadMessage
from ..protocol.limits import MAX_RELAYS
from ..protocol.uplink import PARALLEL, POLL

MAX_REFUSED = 1_000


@dataclass(slots=True)
class Process:
    """A relay process: a candidate until it has finished a whole slot and can be admitted."""

    size: int
    names: set[str] = field(default_factory=set)
    abilities: tuple[str, ...] = ()
    member: bool = False

    def __str__(self) -> str:
        first = f"relay {min(self.names)!r}"
        return first if self.size == 1 else f"{first} and {self.size - 1} more in its process"


class Roster:
    def __init__(self, polls: bool, warn: Callable[[str], None]) -> None:
        self.processes: dict[str, Process] = {}
        self.members: tuple[str, ...] = ()
        self.parallel = True
        self.grew_at = -math.inf
        self.candidates: dict[str, Process] = {}
        self._polls = polls
        self._warn = warn
        self._refused: dict[str, None] = {}
        self._to_refuse: set[str] = set()

    def notice(self, id: str, name: str, size: int, now: float) -> Process | None:
        """Take note of a relay that said `hello` or `done`. None if its process was refused."""
        process = self.processes.get(id)
        if process is None:
            if id in self._refused:
                self._to_refuse.add(id)
                return None
            if len(self.processes) >= MAX_RELAYS:
                raise BadMessage(f"there are already {MAX_RELAYS:,} relay processes")
            process = self.processes[id] = self.candidates[id] = Process(size)
        if name not in process.names:
            if len(process.names) == process.size:
                raise BadMessage(f"its id belongs to {process}")
            process.names.add(name)
            self.grew_at = now
        return process

    def remove(self, id: str) -> Process | None:
        self.candidates.pop(id, None)
        process = self.processes.pop(id, None)
        if process and process.member:
            self._refused.clear()  # A name may have come free.
            self._recount()
        return process

    def unnamed(self) -> tuple[str, ...]:
        """The processes that have not yet named all their relays."""
        return tuple(id for id, p in self.candidates.items() if len(p.names) < p.size)

    def refusals(self) -> tuple[str, ...]:
        """The processes to be told, now, that they may not join."""
        refusals, self._to_refuse = tuple(sorted(self._to_refuse)), set()
        return refusals

    def admit(self, finished: set[str]) -> None:
        """Admit or refuse the candidates that finished a slot which every member finished too.

        So a name that is taken is held by a relay alive at the same time, and not by the
        candidate's own earlier life.
        """
        ready = [id for id in self.candidates if id in finished]
        if not ready:
            return
        taken = set(self.members)
        for id in ready:
            process = self.candidates.pop(id)
            if objection := self._objection(process, taken):
                self._warn(f"refused {process}: {objection}")
                del self.processes[id]
                self._to_refuse.add(id)
                self._refused[id] = None
                if len(self._refused) > MAX_REFUSED:
                    del self._refused[next(iter(self._refused))]
            else:
                process.member = True
                taken |= process.names
        self._recount()

    def _objection(self, process: Process, taken: set[str]) -> str:
        if clash := process.names & taken:
            return f"two relays are named {min(clash)!r}, and the first keeps the name"
        if self._polls and POLL not in process.abilities:
            return "it does not answer polls"
        if len(taken) + process.size > MAX_RELAYS:
            return f"a run has at most {MAX_RELAYS:,} relays"
        return ""

    def _recount(self) -> None:
        members = [process for process in self.processes.values() if process.member]
        self.members = tuple(sorted(name for process in members for name in process.names))
        self.parallel = all(PARALLEL in process.abilities for process in members)
