"""Joining a quiet sink, which takes no roll calls and so has no candidates.

It enlists whoever it hears. It calls a process that it did not know once, to learn its abilities
and the names of its other relays.
"""

from ...protocol.errors import BadMessage
from ...protocol.limits import MAX_RELAYS
from ..timeouts import Timeouts
from .roster import RelayProcess, Roster, Standing, clash, take_some

# For this long after a member has proved to have a twin, no newcomer can replace it.
DEFENDED_SECONDS = 60.0


class Enlisting:
    def __init__(self, roster: Roster, timeouts: Timeouts) -> None:
        # The processes that have yet to be called, in order.
        self.to_call: dict[str, None] = {}
        self._roster = roster
        self._timeouts = timeouts
        # The processes that have announced only some of their relays, and when they last did.
        self._announcing: dict[str, float] = {}

    def displaced(self, id: str, name: str, now: float) -> RelayProcess | None:
        """The member that must go if `enlist` is called with these, because it has the name."""
        owner, speaker = self._roster.owners.get(name), self._roster.find(id)
        refused = speaker and speaker.standing is Standing.REFUSED
        if owner and owner.id != id and not refused and now >= owner.defended_until:
            return owner
        return None

    def enlist(self, id: str, name: str, can: tuple[str, ...], now: float) -> RelayProcess | None:
        """Make a relay a member. `can` is empty if it has not said.

        If another process has its name, that is taken to be its earlier life, and is replaced.
        It is called too. If it is heard again, they are two after all, and the later is refused.
        """
        roster = self._roster
        process = roster.find(id) or RelayProcess(id, 1, now)
        if roster.owners.get(name) is process and process.challenged:
            process.challenged, process.defended_until = False, now + DEFENDED_SECONDS
        if roster.owners.get(name) is process and can in ((), process.abilities):
            return process
        if process.standing is Standing.REFUSED:
            roster.to_refuse[id] = None
            return None
        if owner := self.displaced(id, name, now):
            if process.replaced_by == owner.id:
                roster.refuse(owner, clash(name))
                process.defended_until = now + DEFENDED_SECONDS
            else:
                roster.leave(owner)
                owner.replaced_by, self.to_call[owner.id] = id, None
        elif (owner := roster.owners.get(name, process)) is not process:
            # A twin that is started again and again must not cost the open rounds each minute.
            if not owner.challenged and now > owner.defended_until - DEFENDED_SECONDS / 2:
                owner.challenged, self.to_call[owner.id] = True, None
            process.names.add(name)
            roster.refuse(process, clash(name))
            return None
        process.abilities = can or process.abilities
        if not process.member:  # Its other relays may still be away, so each must be heard anew.
            process.names, process.since = set(), now
            if not can or process.size > 1:
                self.to_call[id] = None
        process.names.add(name)
        process.size = max(process.size, len(process.names))
        if can and (objection := roster.lack(process)):
            roster.refuse(process, objection)
            return None
        if len(roster.owners) >= MAX_RELAYS:
            raise BadMessage(f"there are already {MAX_RELAYS:,} relays")
        roster.join(process, {name})
        return process

    def expect(self, process: RelayProcess, size: int, now: float) -> None:
        """An enlisted process has announced one of its `size` relays. The others should follow."""
        process.size = max(process.size, size)
        self._announcing.pop(process.id, None)
        if not process.named:
            self._announcing[process.id] = now

    def name_the_unheard(self, now: float) -> None:
        for id, since in list(self._announcing.items()):
            if now >= since + self._timeouts.timeout:
                del self._announcing[id]
                if (process := self._roster.present.get(id)) and not process.named:
                    self._roster.complain(f"{process} takes part incompletely: {process.unheard}")

    def calls(self) -> tuple[str, ...]:
        """The processes whose relays are to say `hello` now."""
        return take_some(self.to_call)
