"""The kit's stand-in for a relay process."""

import secrets
from dataclasses import dataclass, field


@dataclass
class StandIn:
    """Each letter of `names` stands for the name of one relay."""

    names: str
    can: str = ""
    id: str = field(default_factory=lambda: secrets.token_hex(4))

    def __post_init__(self) -> None:
        self.speaker = self.names[0]  # The relay that says `done` and `bye` for them all.

    def lists(self, ability: str) -> bool:
        return ability in self.can.split(",")
