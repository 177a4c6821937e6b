"""Emulated radio errors, which make the sink mishear a slot. The paper assumes there are none."""

from collections.abc import Collection
from dataclasses import dataclass

from .chance import Stream
from .errors import BadInput


@dataclass(frozen=True)
class Radio:
    """The chance that a burst is not heard (`miss`), that an idle slot is heard as a collision
    (`noise`), and that a collision is heard as one of its relays, picked at random (`capture`).
    """

    miss: float = 0.0
    noise: float = 0.0
    capture: float = 0.0

    def __post_init__(self) -> None:
        for name, chance, most in (
            ("miss", self.miss, 1.0),
            # At 0.5 or more, noise starts new false collisions faster than old ones are resolved.
            ("noise", self.noise, 0.4),
            ("capture", self.capture, 1.0),
        ):
            if not 0 <= chance <= most:
                raise BadInput(f"{name} is a chance from 0 to {most:g}, not {chance:g}")

    def __bool__(self) -> bool:
        return bool(self.miss or self.noise or self.capture)

    def hear(
        self, seed: int, number: int, slot: int, senders: Collection[str]
    ) -> tuple[list[str], bool]:
        """Who is heard in one slot of round `number`, and whether noise passes for a collision."""
        if not self:
            return list(senders), False
        stream = Stream(seed, "radio", number, slot)
        heard = [
            name
            for index, name in enumerate(sorted(senders), start=2)
            if stream.uniform(index) >= self.miss
        ]
        if len(heard) > 1 and stream.uniform(0) < self.capture:
            return [heard[stream.bits(1) % len(heard)]], False
        return heard, not heard and stream.uniform(0) < self.noise
