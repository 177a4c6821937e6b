"""The rounds that a member may have missed because a connection broke or stalled.

In a timed slot, a relay that is cut off looks like one outside the window. But a broken connection
always shows in the end: as a Will, as a new `hello`, as an unanswered roll call, or as the sink's
own loss of the broker. The relay is then **in doubt**, from its last message on.

Its account (`protocol/wire/account.py`) ends the doubt, and only its real gap is marked. If none
comes soon, all the rounds since its last message are marked, as far back as a keep-alive can hide a
break. Rounds are remembered for that long.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...protocol.wire.account import LISTED_ANSWERS, Account, Answer
from ...protocol.wire.uplink import Burst, Bye, Done, Failed, Hello, Uplink
from ..membership.roster import RelayProcess
from ..rounds import State
from ..selection import name_relays
from ..state import SinkState

# How long a relay in doubt has to give its account. Its first try to reconnect is due within 1 s.
RETURN_SECONDS = 2.0
# The keep-alive of a relay that has not stated one: the default of most MQTT libraries.
ASSUMED_KEEPALIVE = 60
# A client finds a dead connection within two keep-alives, and a broker within one and a half of the
# last ping that it got. Each looks only every few seconds.
HIDING_KEEPALIVES, HIDING_SLACK = 3, 5.0
# A relay's first answers on a new connection can come this long before its `hello`.
OVERTAKING_SECONDS = 1.0
WHY = "a connection broke or stalled"

# A place in the order of a relay's answers: a tick and a round. All of a tick is (tick, inf).
Place = tuple[int, float]


@dataclass(slots=True)
class Doubt:
    # The last tick that is in question, and when the oldest round that is may have ended.
    until: int
    oldest: float
    # When it is decided against the relay. While a roll call is awaited, that is not yet known.
    expires: float = math.inf
    # Whether there is no sign of a break, so that a `done` from a relay without accounts ends it.
    routine: bool = True


@dataclass(slots=True)
class Contact:
    """What the sink has had from one relay of one process."""

    first: Place
    # Up to where the relay is known to have taken part.
    seen: Place
    # What `seen` was at the time `noted`, which is renewed once in OVERTAKING_SECONDS.
    earlier: Place
    noted: float = -math.inf
    received: deque[Answer] = field(default_factory=lambda: deque(maxlen=4 * LISTED_ANSWERS))
    # How many of its breaks are accounted for. None if it has given no account.
    breaks: int | None = None
    keepalive: int = ASSUMED_KEEPALIVE
    doubt: Doubt | None = None
    # For a relay without accounts: whether it says `hello`, owes one to a call, and has said `bye`.
    announces: bool = False
    called: bool = False
    parted: bool = False

    @property
    def hiding_seconds(self) -> float:
        return HIDING_KEEPALIVES * self.keepalive + HIDING_SLACK

    def see(self, place: Place, now: float) -> None:
        if now >= self.noted + OVERTAKING_SECONDS:
            self.earlier, self.noted = self.seen, now
        if not self.doubt:
            self.seen = max(self.seen, place)


class Gaps:
    def __init__(self, state: SinkState) -> None:
        # Set when an open round has been missed. The clock must then run it again.
        self.open_round_missed = False
        self._state = state
        self._contacts: dict[str, dict[str, Contact]] = {}
        self._in_doubt: dict[tuple[str, str], Contact] = {}
        self._settled_at = self._tidied_at = -math.inf
        # The rounds that have been marked since the last warning, and the relays that missed them.
        self._marked: set[int] = set()
        self._missing: set[str] = set()

    def settled(self, now: float) -> bool:
        return not self._in_doubt and now >= self._settled_at

    def touch(self, first_tick: int) -> bool:
        """Whether a round that began at this tick may yet be marked because of a doubt."""
        return any(c.doubt and first_tick <= c.doubt.until for c in self._in_doubt.values())

    # Doubts

    def doubt_members(self, now: float, routine: bool) -> bool:
        """Doubt them until the next roll call. True if that is needed to vouch for any round."""
        for process in self._state.roster.present.values():
            for doubt in self._doubt(process, now if routine else -math.inf):
                doubt.routine &= routine
        return bool(self._in_doubt)

    def dropped(self, process: RelayProcess, now: float) -> None:
        for doubt in self._doubt(process, now):
            doubt.expires, doubt.routine = min(doubt.expires, now + RETURN_SECONDS), False

    def _doubt(self, process: RelayProcess, now: float) -> Iterable[Doubt]:
        if not (process.member and (ended := self._state.rounds.ended)):
            return
        until = ended[-1].attempt.last_tick
        for name, contact in self._contacts.get(process.id, {}).items():
            if name in process.names and contact.seen < (until, math.inf):
                doubt = contact.doubt = contact.doubt or Doubt(until, math.inf)
                doubt.until, doubt.oldest = until, min(doubt.oldest, now - contact.hiding_seconds)
                self._in_doubt[process.id, name] = contact
                yield doubt

    def sink_lost(self, now: float) -> None:
        """Wills and accounts may be lost with the sink's connection, however old they are."""
        self.doubt_members(now, routine=False)
        for contact in self._in_doubt.values():
            assert contact.doubt
            contact.doubt.expires = math.inf

    def roll_called(self, now: float) -> None:
        """Every relay has been asked for its account."""
        for contact in self._in_doubt.values():
            assert contact.doubt
            contact.doubt.expires = min(contact.doubt.expires, now + RETURN_SECONDS)

    def advance(self, now: float) -> None:
        """Decide the doubts that have expired. With a time of `inf`, that is all of them."""
        for key, contact in list(self._in_doubt.items()):
            if (doubt := contact.doubt) and now >= doubt.expires:
                self._mark(key[1], contact.seen, (doubt.until, math.inf), doubt.oldest)
                contact.seen, contact.doubt = (doubt.until, math.inf), None
                del self._in_doubt[key]
        if self._marked and not self._in_doubt:
            rounds, names = f"{len(self._marked):,} round(s)", name_relays(self._missing)
            self._state.warn(f"{rounds} are suspect: {names} may have missed them, as {WHY}")
            self._marked, self._missing = set(), set()

    # What relays say

    def called(self, ids: Iterable[str]) -> None:
        for id in ids:
            for contact in self._contacts.get(id, {}).values():
                contact.called = True

    def heard(self, name: str, message: Uplink, process: RelayProcess, now: float) -> None:
        contact = self._contact(process, name, message)
        if isinstance(message, Burst | Failed):
            answer = message.tick, message.round
            # A late burst from a relay that has been dropped is not counted, so it is as if lost.
            if (process.member or not contact.doubt) and answer not in contact.received:
                contact.received.append(answer)
            self._took_part(name, contact, answer, now)
        elif isinstance(message, Hello | Done | Bye) and message.account:
            self._take_account(name, contact, message.account, now)
            if isinstance(message, Bye) and message.in_good_order and contact.doubt:
                contact.doubt.expires = now  # It has left, and has said all that it had to say.
        elif isinstance(message, Done):
            # The `done` of a process goes over one relay's connection, and cannot speak for the
            # bursts of the others. Those of a process without accounts get the benefit of it.
            for other, each in self._contacts[process.id].items():
                if other == name or each.breaks is None:
                    if each.breaks is None and each.doubt and each.doubt.routine:
                        each.seen = max(each.seen, (message.tick, math.inf))
                    self._took_part(other, each, (message.tick, math.inf), now)
                    self._review(process.id, other, each, now)
        elif isinstance(message, Hello) and message.can:
            if not contact.called:  # It has connected again, and cannot say what it missed.
                self._mark_silence(name, contact, now)
            contact.announces, contact.called = True, False
        elif isinstance(message, Bye):
            contact.parted = True
        self._review(process.id, name, contact, now)

    def _contact(self, process: RelayProcess, name: str, message: Uplink) -> Contact:
        contacts = self._contacts.setdefault(process.id, {})
        if name not in contacts:
            tick = message.tick - 1 if isinstance(message, Burst | Failed) else self._state.ticks
            contacts[name] = Contact(place := (tick, math.inf), place, place)
        return contacts[name]

    def _took_part(self, name: str, contact: Contact, place: Place, now: float) -> None:
        if contact.parted and not contact.announces:
            # It reconnects without a word, and may have done so long before its Will came.
            self._mark(name, contact.first, (place[0] - 1, math.inf), now - contact.hiding_seconds)
        contact.parted = False
        contact.see(place, now)

    def _take_account(self, name: str, contact: Contact, account: Account, now: float) -> None:
        known, ours = contact.breaks, account.sink == self._state.id
        contact.keepalive, contact.announces = account.keepalive or ASSUMED_KEEPALIVE, True
        if account.breaks < (known or 0):
            return  # It was made on an earlier connection.
        contact.breaks, through = account.breaks, account.heard if ours else 0
        if account.breaks > (known or 0):
            through = self._state.ticks if not (ours and account.after) else through
            if ours:
                last = account.after - 1 if account.after else through
                self._mark(name, max(contact.first, (account.before, math.inf)), (last, math.inf))
            if not ours or (known is not None and account.breaks > known + 1):
                self._mark_silence(name, contact, now)  # Only its latest break is in the account.
        if ours:
            self._mark_lost(name, contact, account.sent)
        contact.seen = max(contact.seen, (through, math.inf))

    def _mark_lost(self, name: str, contact: Contact, sent: tuple[Answer, ...]) -> None:
        """The relay heard these slots, but its answers did not arrive."""
        for index, answer in enumerate(sent):
            if answer not in contact.received and answer > contact.first:
                self._mark_round(name, *answer)
                if index == 0 and len(sent) >= LISTED_ANSWERS:  # Earlier ones may be lost too.
                    arrived = (other for other in contact.received if other < answer)
                    self._mark(name, max(arrived, default=contact.first), answer)

    def _mark_silence(self, name: str, contact: Contact, now: float) -> None:
        lately = now < contact.noted + 2 * OVERTAKING_SECONDS
        since = contact.earlier if lately else contact.seen
        self._mark(name, since, (self._state.ticks, math.inf), now - contact.hiding_seconds)

    def _review(self, id: str, name: str, contact: Contact, now: float) -> None:
        if contact.doubt and contact.seen >= (contact.doubt.until, math.inf):
            contact.doubt = None
            del self._in_doubt[id, name]
            self._settled_at = now + self._state.timeouts.wait(0)  # It may have overtaken a burst.

    # Rounds

    def _mark(self, name: str, since: Place, until: Place, oldest: float = -math.inf) -> None:
        """The relay may have missed its part after `since`, up to and with `until`."""
        rounds = self._state.rounds
        for round in rounds.open.values():
            slots = (round.attempt.first_tick, round.number), (self._state.ticks, round.number)
            self.open_round_missed |= since < slots[1] and slots[0] <= until and round.has(name)
        for round in rounds.ended_since(since[0]):
            attempt = round.attempt
            if attempt.closed < oldest:
                break
            first, last = (attempt.first_tick, round.number), (attempt.last_tick, round.number)
            if since < last and first <= until and since < until:
                self._mark_round(name, attempt.first_tick, round.number)

    def _mark_round(self, name: str, tick: int, number: int) -> None:
        round = self._state.rounds.find(number)
        if not round or round.state is State.REQUESTED or not round.has(name):
            return
        if tick < round.attempt.first_tick:
            return  # That was an earlier attempt.
        if round.state is State.OPEN:
            self.open_round_missed = True
        elif round.miss(name, WHY):
            self._state.changed(round)
            self._marked.add(number)
            self._missing.add(name)

    def tidy(self, heard_until: float) -> None:
        """Every Will from before that time has come. Forget what none can still touch."""
        if heard_until < self._tidied_at + 1:
            return
        self._tidied_at, roster = heard_until, self._state.roster
        self._contacts = {id: each for id, each in self._contacts.items() if roster.find(id)}
        present = (c for id in roster.present for c in self._contacts.get(id, {}).values())
        hiding = max((contact.hiding_seconds for contact in present), default=0)
        doubts = (contact.doubt for contact in self._in_doubt.values())
        self._state.rounds.forget(min([heard_until - hiding, *(d.oldest for d in doubts if d)]))
