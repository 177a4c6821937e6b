"""A relay's account of its own connection, from which a sink works out what it may have missed.

It is a few optional fields of a `hello`, a `done` or a `bye`. Only timed broadcasts count in it,
because a lockstep one is repeated until it is answered.
"""

import re
from dataclasses import dataclass

from ..errors import BadMessage
from .fields import Fields

# How many of its latest answers a relay lists, if it has sent so many.
LISTED_ANSWERS = 4
MAX_KEEPALIVE = 65_535

# A burst or a `failed`, as its tick and its round. A relay sends them in rising order.
Answer = tuple[int, int]
_ANSWER = re.compile(r"(\d{1,16}):(\d{1,16})").fullmatch


@dataclass(slots=True)
class Account:
    # How many connections the relay has lost, and the keep-alive of its connections.
    breaks: int
    keepalive: int
    # The sink whose ticks the rest speaks of, and the highest of them that the relay has answered.
    sink: str = ""
    heard: int = 0
    # The last tick answered before the latest break, and the first heard after it. 0 means none.
    before: int = 0
    after: int = 0
    sent: tuple[Answer, ...] = ()

    def encode(self) -> str:
        text = f" breaks={self.breaks} keepalive={self.keepalive}"
        if self.sink:
            text += f" from={self.sink} heard={self.heard}"
        if self.sink and self.breaks:
            text += f" before={self.before} after={self.after}"
        if self.sent:
            text += f" sent={','.join(f'{tick}:{round}' for tick, round in self.sent)}"
        return text


def decode_account(fields: Fields) -> Account | None:
    if "breaks" not in fields:
        return None
    account = Account(fields.count("breaks"), fields.count("keepalive", 0, MAX_KEEPALIVE))
    if "from" in fields:
        account.sink, account.heard = fields.token("from"), fields.count("heard")
        if account.breaks:
            account.before, account.after = fields.count("before"), fields.count("after")
        account.sent = tuple(map(_answer, fields.words("sent")))
    return account


def _answer(text: str) -> Answer:
    if not (found := _ANSWER(text)):
        raise BadMessage(f"{text[:40]!r} is not TICK:ROUND")
    return int(found[1]), int(found[2])
