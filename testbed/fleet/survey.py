"""Finding out who stands on a run, without disturbing a sink that may be using it.

Relays listen to one topic, so the question must go there, where a sink takes any other id for a
rival. While a sink is heard, the survey therefore goes under that sink's id as an old timed
broadcast, which only relays that give cards answer. Otherwise it is a roll call, which all answer.
"""

import asyncio
import secrets
import time
from dataclasses import dataclass, field, replace
from typing import Any

from ...nodes.service import SPREAD_SECONDS
from ...protocol.limits import MAX_RELAYS
from ...protocol.wire.broadcast import TIMED, Broadcast, decode_header
from ...protocol.wire.card import CARD, Card, decode_card
from ...protocol.wire.topics import Topics
from ...protocol.wire.uplink import Bye, Done, Hello, Uplink, decode_uplink
from ...sink.membership.roster import take_some
from ...transport.broker import Broker, for_several
from ...transport.link import Link

# A sink that is awake broadcasts at least this often, unless its slots are longer.
LISTEN_SECONDS = 1.2
QUESTIONS = 3
# After each question, answers are awaited until there has been no new one for so long.
SILENCE_SECONDS = 0.3


@dataclass
class Answerer:
    """What has been heard of one relay of one process."""

    card: Card | None = None
    abilities: tuple[str, ...] | None = None
    round_trips: list[float] = field(default_factory=list)


class Survey:
    def __init__(self, broker: Broker, topics: Topics) -> None:
        self._topics, self._id = topics, secrets.token_hex(4)
        self._sink: str | None = None
        # By process and then by name, and the number of relays that each process says it has.
        self._seen: dict[str, dict[str, Answerer]] = {}
        self._sizes: dict[str, int] = {}
        self._asked_at: list[float] = []
        self._news_at, self._sound = 0.0, False
        broker = replace(broker, client_id=for_several(broker.client_id))
        heard, probe = [topics.slot, topics.relays], topics.sink_probe
        name = f"fleet-{self._id}"
        self._link = Link(broker, heard, self._receive, name=name, probe=probe, on_lost=self._spoil)

    async def take(self) -> dict[str, Any]:
        """docs/deploy/fleet.md explains the keys."""
        async with self._link as link:
            while not self._sound:
                await link.guard(self._ask_everyone())
        relays = [
            _row(name, answerer, id)
            for id, answerers in self._seen.items()
            for name, answerer in answerers.items()
        ]
        unnamed = sum(self._sizes[id] - len(self._seen[id]) for id in self._unnamed())
        relays.sort(key=lambda row: row["name"])
        return {"run": self._topics.run, "sink": self._sink, "relays": relays, "unnamed": unnamed}

    def _spoil(self) -> None:
        self._sound = False

    async def _ask_everyone(self) -> None:
        while not self._link.connected:
            await asyncio.sleep(SILENCE_SECONDS)
        self._seen, self._asked_at, self._sound = {}, [], True
        await asyncio.sleep(LISTEN_SECONDS)
        uncalled: dict[str, None] = {}
        while len(self._asked_at) < QUESTIONS or (uncalled and not self._sink):
            if len(self._asked_at) < QUESTIONS:
                uncalled |= self._unnamed()
            repeat = len(self._asked_at)
            question = Broadcast(self._id, 0, call=take_some(uncalled), repeat=repeat)
            if self._sink:
                question = Broadcast(self._sink, 0, TIMED)
            question = question._replace(survey=f"{self._id}-{repeat}")
            self._link.publish(self._topics.slot, question.encode())
            self._asked_at.append(time.monotonic())
            await asyncio.sleep(SPREAD_SECONDS + 2 * self._link.round_trip)
            while (wait := self._news_at + SILENCE_SECONDS - time.monotonic()) > 0:
                await asyncio.sleep(wait)

    def _unnamed(self) -> dict[str, None]:
        return {id: None for id, seen in self._seen.items() if len(seen) < self._sizes.get(id, 0)}

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.slot:
            if not (header := decode_header(payload)).survey:
                self._sink = header.sink
            return
        name, kind = Topics.sender(topic)
        if kind == CARD:
            card = decode_card(payload)
            asker, _, question = card.asker.partition("-")
            answerer = self._answerer(card.id, name)
            answerer.card, answerer.abilities = card, card.can
            if asker == self._id and question.isdigit():
                self._time([answerer], int(question), card.held_ms / 1e3)
        elif message := decode_uplink(kind, payload):
            self._hear(name, message)

    def _hear(self, name: str, message: Uplink) -> None:
        if isinstance(message, Bye):
            self._seen.pop(message.id, None)
            return
        answerer = self._answerer(message.id, name)
        if isinstance(message, Done | Hello):
            self._sizes[message.id] = message.of
        if isinstance(message, Done):
            mates = list(self._seen.get(message.id, {}).values()) if message.of > 1 else [answerer]
            for each in mates:
                each.abilities = each.card.can if each.card else message.can
            if message.sink == self._id:  # A relay need not say which copy it answers.
                self._time(mates, message.repeat or len(self._asked_at) - 1, 0.0)

    def _answerer(self, id: str, name: str) -> Answerer:
        if name not in self._seen.get(id, ()):
            if len(self._seen) >= MAX_RELAYS:
                return Answerer()
            self._seen.setdefault(id, {})[name], self._news_at = Answerer(), time.monotonic()
        return self._seen[id][name]

    def _time(self, answerers: list[Answerer], question: int, held: float) -> None:
        if 0 <= question < len(self._asked_at):
            self._news_at = now = time.monotonic()
            for answerer in answerers:
                answerer.round_trips.append(max(now - self._asked_at[question] - held, 0.0))


def _row(name: str, answerer: Answerer, id: str) -> dict[str, Any]:
    card, trips = answerer.card, answerer.round_trips
    return {
        "name": name,
        "host": card and card.host,
        "version": card and card.version,
        "abilities": None if answerer.abilities is None else list(answerer.abilities),
        "source": card and str(card.setup),
        "network": (card and str(card.setup.network)) or None,
        "round_trip_ms": round(1e3 * min(trips), 1) if trips else None,
        "id": id,
    }
