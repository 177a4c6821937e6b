"""The kit's stand-in for a relay process, and what the kit has heard from the sink it faces."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..codec import wire
from ..codec.arithmetic import law_line
from ..codec.wire import HeardBroadcast, RoundLine
from .cases import require


@dataclass
class StandIn:
    """Each letter of `names` stands for the name of one relay."""

    names: str
    can: str = ""
    id: str = field(default_factory=lambda: secrets.token_hex(4))

    def lists(self, ability: str) -> bool:
        return ability in self.can.split(",")


@dataclass
class SinkRecord:
    """Checks what must hold for every broadcast of one start of a sink, whatever the case."""

    asked_for_quiet: bool = False
    quiet: bool = False  # Whether the sink has opened a round on the quiet clock.
    closing: bool = False  # Whether it has since taken the roll call that no round may follow.
    newest: HeardBroadcast | None = None
    claims: list[HeardBroadcast] = field(default_factory=list)
    ends_wanted: bool = False  # Whether any relay has listed `window`.

    def is_new(self, broadcast: HeardBroadcast, fleet: Sequence[StandIn]) -> bool:
        """Check a broadcast, and say whether it has a new tick."""
        newest = self.newest
        if newest:
            id = newest.header["sink"]
            same = broadcast.header["sink"] == id
            require(same, f"sink={id} until it restarts", broadcast.header["sink"], "G9")
        if "rival" in broadcast.header:
            self._check_claim(broadcast)
            return False
        if self.quiet:
            seen = "a lockstep slot" if broadcast.rounds else "a roll call"
            self.closing |= not broadcast.timed and "accounts" in broadcast.header
            legal = not broadcast.rounds if self.closing else broadcast.timed
            require(legal, "only timed broadcasts until the closing roll call", seen, "S24")
        elif broadcast.timed and broadcast.rounds:
            self.quiet = self.asked_for_quiet
        if newest and broadcast.tick <= newest.tick:
            expected = f"a tick above {newest.tick}, or the same bytes but for `repeat`"
            seen = f"other bytes, tick={broadcast.tick}"
            require(broadcast.repeats(newest), expected, seen, "S1")
            require(not broadcast.timed, "no repeat of a timed broadcast", "a repeat", "S14")
            if len(newest.payload) <= wire.SMALL_BYTES:
                self._check_size(broadcast, fleet)
            return False
        self.newest = broadcast
        self.ends_wanted |= any(process.lists("window") for process in fleet)
        self._check_size(broadcast, fleet)
        early = "end" in broadcast.header and broadcast.rounds
        require(not early, "no `end=1` before the last round has ended", "a round line", "S17")
        for line in broadcast.rounds.values():
            self._check_ends(line)
        return True

    def _check_claim(self, claim: HeardBroadcast) -> None:
        used = self.newest and claim.tick <= self.newest.tick
        alone = b"\n" not in claim.payload.rstrip() and "age" in claim.header
        expected = (
            "a claim that is a timed header alone, with `age` and a tick that was used before"
        )
        require(used and alone and claim.timed, expected, claim.payload.decode(), "S19")
        self.claims.append(claim)

    def _check_size(self, broadcast: HeardBroadcast, fleet: Sequence[StandIn]) -> None:
        size, large = len(broadcast.payload), all(process.lists("large") for process in fleet)
        why = "the clock is quiet" if self.quiet else "a relay does not list `large`"
        fits = size <= wire.SMALL_BYTES or (large and not self.quiet)
        require(fits, f"at most 4,096 bytes, as {why}", f"{size:,}", "S33")

    def _check_ends(self, line: RoundLine) -> None:
        if any(line.ends) and line.rules and line.ask is None:
            require(self.ends_wanted, "no ends, as no relay lists `window`", "ends", "S32")
            law = law_line(" ".join(f"{key}={value}" for key, value in line.rules.items()))
            right, form = law.ends(line.history), "from={} to={}"
            same = [*map(_plain, line.ends)] == [*map(_plain, right)]
            require(same, form.format(*right), form.format(*line.ends), "S32")


def _plain(end: str | None) -> str | None:
    """No metric has the order 2^63, so an end of that order stands for the next one."""
    return f"{2**63 + 1:x}{0:014}" if end and end.startswith(f"{2**63:x}") else end
