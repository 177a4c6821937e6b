"""What relays publish. The topic's last level is the message's `kind`, and `id` is the
sender's process, chosen afresh each time it starts.
"""

import re
from dataclasses import dataclass
from typing import ClassVar

from ..limits import MAX_RELAYS, MAX_SLOTS, MAX_UPLINK_BYTES
from ..search import Reading
from ..windows import DRAWS
from .account import Account, decode_account
from .fields import VERSION, decimal, first_line, lines_of

# Optional abilities.
PARALLEL, LARGE, POLL, ABOUT = "parallel", "large", "poll", "about"
# A relay that needs the ends of every window can follow chosen windows too.
WINDOW, CHOSEN = "window", "chosen"
# What relaysplit's own relay always offers.
USUAL_ABILITIES = (PARALLEL, LARGE, CHOSEN)

# The sink reads one of these from every process in every slot, so it is read in one step.
_USUAL_DONE = re.compile(
    r"v=1 id=(\w{1,32}) sink=(\w{1,32}) tick=(\d{1,15}) bursts=(\d{1,9}) can="
    + ",".join(USUAL_ABILITIES),
    re.ASCII,
).fullmatch


@dataclass(slots=True)
class Burst:
    """This relay is in the window, or was polled."""

    kind: ClassVar[str] = "burst"
    id: str
    sink: str
    tick: int
    round: int
    slot: int
    reading: Reading | None = None

    def encode(self) -> bytes:
        text = (
            f"v={VERSION} id={self.id} sink={self.sink} tick={self.tick}"
            f" round={self.round} slot={self.slot}"
        )
        if self.reading:
            text += f" metric={self.reading.metric!r} draw={self.reading.draw}"
        return text.encode()


@dataclass(slots=True)
class Done:
    """The process's `of` relays have finished a lockstep broadcast, with this many bursts.

    `repeat` is that of the copy being answered, from which the sink times the round trip.
    `failures` counts the `Failed` messages of this answer, as `bursts` counts its bursts.
    """

    kind: ClassVar[str] = "done"
    id: str
    sink: str
    tick: int
    bursts: int
    of: int = 1
    can: tuple[str, ...] = ()
    repeat: int = 0
    failures: int = 0
    account: Account | None = None

    def encode(self) -> bytes:
        text = f"v={VERSION} id={self.id} sink={self.sink} tick={self.tick} bursts={self.bursts}"
        if self.of > 1:
            text += f" of={self.of}"
        if self.repeat:
            text += f" repeat={self.repeat}"
        if self.failures:
            text += f" failures={self.failures}"
        if self.can:
            text += f" can={','.join(self.can)}"
        return (text + self.account.encode() if self.account else text).encode()


@dataclass(slots=True)
class Failed:
    """This relay sits a round out because its sensor failed."""

    kind: ClassVar[str] = "failed"
    id: str
    sink: str
    tick: int
    round: int

    def encode(self) -> bytes:
        return (
            f"v={VERSION} id={self.id} sink={self.sink} tick={self.tick} round={self.round}"
        ).encode()


@dataclass(slots=True)
class Busy:
    """This relay is working through its readings, and has not yet answered `tick` or any later."""

    kind: ClassVar[str] = "busy"
    id: str
    sink: str
    tick: int

    def encode(self) -> bytes:
        return f"v={VERSION} id={self.id} sink={self.sink} tick={self.tick}".encode()


@dataclass(slots=True)
class Hello:
    """This relay is one of the `of` in its process.

    With its abilities in `can`, it announces that it has just connected and is ready for rounds.
    """

    kind: ClassVar[str] = "hello"
    id: str
    of: int
    can: tuple[str, ...] = ()
    account: Account | None = None

    def encode(self) -> bytes:
        text = f"v={VERSION} id={self.id} of={self.of}"
        if self.can:
            text += f" can={','.join(self.can)}"
        return (text + self.account.encode() if self.account else text).encode()


@dataclass(slots=True)
class Bye:
    """The process has left. Also each connection's Will.

    Only a relay that gives an account marks its Will as one, so only it can leave `in_good_order`.
    """

    kind: ClassVar[str] = "bye"
    id: str
    account: Account | None = None
    will: bool = False

    @property
    def in_good_order(self) -> bool:
        return self.account is not None and not self.will

    def encode(self) -> bytes:
        text = f"v={VERSION} id={self.id}" + " will=1" * self.will
        return (text + self.account.encode() if self.account else text).encode()


Uplink = Burst | Done | Failed | Busy | Hello | Bye


def decode_uplink(kind: str, payload: bytes) -> Uplink | None:
    """The message, or None for a kind that this version does not use."""
    if kind == "done" and (usual := _USUAL_DONE(payload.decode("latin-1"))):
        return Done(usual[1], usual[2], int(usual[3]), int(usual[4]), 1, USUAL_ABILITIES)
    if kind not in ("done", "burst", "failed", "busy", "hello", "bye"):
        return None
    fields = first_line(lines_of(payload, MAX_UPLINK_BYTES)[0])
    sender = fields.token("id")
    if kind == "bye":
        return Bye(sender, decode_account(fields), fields.get("will") == "1")
    of = fields.count("of", 1, MAX_RELAYS) if "of" in fields else 1
    if kind == "hello":
        return Hello(sender, of, fields.words("can"), decode_account(fields))
    sink, tick = fields.token("sink"), fields.count("tick")
    if kind == "done":
        repeat = fields.count("repeat") if "repeat" in fields else 0
        failures = fields.count("failures") if "failures" in fields else 0
        can, account = fields.words("can"), decode_account(fields)
        return Done(sender, sink, tick, fields.count("bursts"), of, can, repeat, failures, account)
    if kind == "busy":
        return Busy(sender, sink, tick)
    if kind == "failed":
        return Failed(sender, sink, tick, fields.count("round"))
    reading = None
    if "metric" in fields:
        reading = Reading(decimal(fields["metric"]), fields.count("draw", 0, DRAWS - 1))
    slot = fields.count("slot", 1, MAX_SLOTS)
    return Burst(sender, sink, tick, fields.count("round"), slot, reading)
