"""A broadcast that the kit sent, and what the relay under test said about it."""

from typing import NamedTuple

from ..codec import wire
from ..codec.wire import Words
from .cases import require


class Sent(NamedTuple):
    sink: str
    tick: int
    text: str

    def repeated(self, count: int) -> "Sent":
        """The same broadcast, with `repeat` in its header."""
        header, newline, rest = self.text.partition("\n")
        return self._replace(text=f"{header} repeat={count}{newline}{rest}")


class Answer:
    """All that the relay said about one broadcast."""

    def __init__(self) -> None:
        self.bursts: dict[tuple[str, int], Words] = {}  # By name and round.
        self.failed: set[tuple[str, int]] = set()  # The same, for `failed` messages.
        self.done: Words | None = None

    def __bool__(self) -> bool:
        return bool(self.bursts or self.failed or self.done)

    @property
    def complete(self) -> bool:
        return self.done is not None and len(self.bursts) >= int(self.done["bursts"])

    @property
    def rounds(self) -> list[int]:
        return sorted(number for _, number in self.bursts)

    def __str__(self) -> str:
        done = f"a `done` with bursts={self.done['bursts']}" if self.done else "no `done`"
        failed = f", {len(self.failed)} `failed`" if self.failed else ""
        return f"{len(self.bursts)} burst(s){failed} and {done}"

    def audit(self, sent: Sent) -> None:
        """Check what holds for the answer to any well-formed broadcast."""
        header, *lines = map(wire.words, sent.text.split("\n"))
        slots = [(line.get("round"), line.get("slot")) for line in lines if self.bursts]
        for (_, number), burst in self.bursts.items():
            require(
                (str(number), burst["slot"]) in slots,
                f"the round and slot of a round line of tick {sent.tick}",
                f"a burst with round={number} slot={burst['slot']}",
                "R3",
            )
        if self.done:
            lockstep = header["clock"] == "lockstep"
            require(lockstep, f"no `done` for the timed tick {sent.tick}", str(self), "R9")
            counted = len(self.bursts) <= int(self.done["bursts"])
            require(counted, f"a `done` that counts tick {sent.tick}'s bursts", str(self), "R1")
