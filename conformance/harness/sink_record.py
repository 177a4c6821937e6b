"""What the kit has heard from one start of a sink, and what must hold for it in every case."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..codec import wire
from ..codec.wire import HeardBroadcast, RoundLine, Words
from .cases import require
from .stand_in import StandIn


@dataclass
class SinkRecord:
    asked_for_quiet: bool = False
    quiet: bool = False  # Whether the sink has opened a round on the quiet clock.
    closing: bool = False  # Whether it has since taken the roll call that no round may follow.
    ended: bool = False  # Whether it has sent `end=1`.
    ends_wanted: bool = False  # Whether any relay has listed `window`.
    oversize: int = 0  # The bytes of the first broadcast that a relay need not accept.
    broadcasts: list[HeardBroadcast] = field(default_factory=list)  # Without repeats and claims.
    claims: list[HeardBroadcast] = field(default_factory=list)
    lines: dict[int, RoundLine] = field(default_factory=dict)  # The latest of each round.
    results: dict[int, Words] = field(default_factory=dict)

    def is_new(self, broadcast: HeardBroadcast, fleet: Sequence[StandIn]) -> bool:
        """Check a broadcast, and say whether it has a new tick."""
        newest = self.broadcasts[-1] if self.broadcasts else None
        if newest:
            id = newest.header["sink"]
            same = broadcast.header["sink"] == id
            require(same, f"sink={id} until it restarts", broadcast.header["sink"], "G9")
        if "rival" in broadcast.header:
            self.claims.append(broadcast)
            return False
        self._check_clock(broadcast)
        if newest and broadcast.tick <= newest.tick:
            self._check_repeat(broadcast, newest, fleet)
            return False
        self.broadcasts.append(broadcast)
        self.ends_wanted |= any(process.lists("window") for process in fleet)
        self._check_size(broadcast, fleet)
        self._check_results(broadcast)
        for line in broadcast.rounds.values():
            self._check_line(line)
            self._check_ends(line)
        self.ended |= "end" in broadcast.header
        early = self.ended and sorted(self.lines.keys() - self.results.keys())
        expected = "`end=1` only with or after the last round's result"
        require(not early, expected, f"`end=1`, and no result for the rounds {early}", "S17")
        return True

    def results_in(self, broadcast: HeardBroadcast) -> dict[int, Words]:
        """Only a quiet sink's results count in a timed broadcast (S9, S26)."""
        return broadcast.results if self.quiet or not broadcast.timed else {}

    def has_listed(self, key: str, process: StandIn) -> bool:
        return any(process.id in wire.listed(each.header, key) for each in self.broadcasts)

    def _check_clock(self, broadcast: HeardBroadcast) -> None:
        if self.quiet:
            seen = "a lockstep slot" if broadcast.rounds else "a roll call"
            self.closing |= not broadcast.timed and "accounts" in broadcast.header
            legal = not broadcast.rounds if self.closing else broadcast.timed
            require(legal, "only timed broadcasts until the closing roll call", seen, "S24")
        elif broadcast.timed and broadcast.rounds:
            self.quiet = self.asked_for_quiet

    def _check_repeat(
        self, repeat: HeardBroadcast, first: HeardBroadcast, fleet: Sequence[StandIn]
    ) -> None:
        expected = f"a tick above {first.tick}, or the same bytes but for `repeat`"
        require(repeat.repeats(first), expected, f"other bytes, tick={repeat.tick}", "S1")
        clause = "S24" if self.quiet else "S14"
        require(not repeat.timed, "no repeat of a timed broadcast", "a repeat", clause)
        # A large broadcast may have been open when a small relay came.
        if len(first.payload) <= wire.SMALL_BYTES:
            self._check_size(repeat, fleet)

    def _check_size(self, broadcast: HeardBroadcast, fleet: Sequence[StandIn]) -> None:
        size, large = len(broadcast.payload), all(process.lists("large") for process in fleet)
        if size > wire.SMALL_BYTES:
            expected = "at most 4,096 bytes, as the clock is quiet"
            require(not self.quiet, expected, f"{size:,}", "S33")
            self.oversize = self.oversize or size * (not large)

    def _check_results(self, broadcast: HeardBroadcast) -> None:
        for number, result in self.results_in(broadcast).items():
            first = ending(self.results.setdefault(number, result))
            expected = f"round {number} to keep its result, {first}"
            require(ending(result) == first, expected, ending(result), "S9")
        for number, told in (*broadcast.results.items(), *broadcast.reminders.items()):
            if (line := self.lines.get(number)) and line.about:
                expected = f"about={line.about} in the result and reminders of round {number}"
                seen = told.get("about", "no subject")
                require(seen == line.about, expected, seen, "S23")

    def _check_line(self, line: RoundLine) -> None:
        number, before = line.round, self.lines.get(line.round)
        self.lines[number] = line
        seen = f"slot {line.slot} of round {number}, with the outcomes `{line.history}`"
        require(number not in self.results, "no slot of a round that has a result", seen, "S7")
        follows = line.slot == 1 or (before and before.history == line.history[:-1])
        require(follows, "slot 1, or one more outcome than in the round's last slot", seen, "S7")
        if before:
            expected = f"the same subject in every slot of round {number}"
            require(line.about == before.about, expected, line.about or "none", "S23")
        if before and line.slot > 1:
            require(line.rules == before.rules, "the round's law line unchanged", "another", "S7")
            if line.history[-1] == "r" and (window := before.window):
                require(window.left_half, "the outcome `r` only in a left half", seen, "S5")
        require(line.window or not line.law, "`short`, as no window is left", seen, "S8")

    def _check_ends(self, line: RoundLine) -> None:
        if any(line.ends) and line.law:
            require(self.ends_wanted, "no ends, as no relay lists `window`", "ends", "S32")
            right, form = line.law.ends(line.history), "from={} to={}"
            same = [*map(_plain, line.ends)] == [*map(_plain, right)]
            require(same, form.format(*right), form.format(*line.ends), "S32")


def ending(result: Words) -> str:
    return "status={status} selected={selected}".format_map(result)


def _plain(end: str | None) -> str | None:
    """No metric has the order 2^63, so an end of that order stands for the next one."""
    return f"{2**63 + 1:x}{0:014}" if end and end.startswith(f"{2**63:x}") else end
