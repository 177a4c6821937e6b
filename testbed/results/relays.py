"""What the network did to each relay of a stored run."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from ...analysis.fairness import WinTally
from ...collector.store import Store
from ...protocol.limits import PATIENCE_SECONDS
from ...sink.diagnostics.logbook import RelayRecord
from ...sink.selection import Selection, name_relays

MOST_WARNINGS = 3


class RelayTally:
    """Is given the rounds in order. docs/reference/formats.md explains the keys of its rows."""

    def __init__(self, store: Store, wins: WinTally) -> None:
        self._store, self._wins = store, wins
        self._rounds = 0
        self._missed: Counter[str] = Counter()
        self._present: Counter[str] = Counter()
        # The latest round, and how many in a row have had its members.
        self._last: Selection | None = None
        self._alike = 0
        self._standstills: list[str] = []

    def add(self, selection: Selection) -> None:
        if last := self._last:
            if selection.members is not last.members:
                self._count_members()
            if selection.sink != last.sink and selection.opened > last.closed + PATIENCE_SECONDS:
                self._standstills.append(
                    f"the run stood still after round {last.round}: its sink stopped or was lost, "
                    f"and another went on {selection.opened - last.closed:,.0f} s later"
                )
        self._last, self._rounds, self._alike = selection, self._rounds + 1, self._alike + 1
        self._wins.add(() if selection.status == "aborted" else selection.names)
        self._missed.update(selection.missed)

    def names(self) -> list[str]:
        """Every relay that was a member of some round."""
        self._count_members()
        return sorted(self._present)

    def rows(self) -> list[dict[str, Any]]:
        records: defaultdict[str, list[RelayRecord]] = defaultdict(list)
        for _, record in self._store.relays():
            records[record.name].append(record)
        return [
            {
                "name": name,
                "wins": self._wins.counts[name],
                "absent_rounds": self._rounds - self._present[name],
                "missed_rounds": self._missed[name],
                **_from_sinks(records[name]),
            }
            for name in self.names()
        ]

    def warnings(self) -> Iterator[str]:
        settings = self._store.settings
        if not (settings.get("processes") or settings.get("fleet")):  # Else the user has resumed.
            yield from self._standstills[:MOST_WARNINGS]
        by_rounds: defaultdict[int, list[str]] = defaultdict(list)
        for name in self.names():
            if absent := self._rounds - self._present[name]:
                by_rounds[absent].append(name)
        groups = sorted(by_rounds.items(), key=lambda group: -self._at_stake(*group))
        for absent, names in groups[:MOST_WARNINGS]:
            wins, present = sum(self._wins.counts[name] for name in names), self._rounds - absent
            yield (
                f"the members of {absent:,} of {self._rounds:,} rounds lacked "
                f"{name_relays(names)}, which had {wins:,} win(s) in the other {present:,}"
            )
        if rest := [name for _, names in groups[MOST_WARNINGS:] for name in names]:
            yield f"some rounds also lacked {name_relays(rest)}: see `relays` in --json"

    def _at_stake(self, absent: int, names: list[str]) -> float:
        """About how many of those rounds the relays would have won."""
        wins = sum(self._wins.counts[name] for name in names)
        return absent * (wins + 1) / (self._rounds - absent + 1)

    def _count_members(self) -> None:
        if self._last and self._alike:
            self._present.update(dict.fromkeys(self._last.members, self._alike))
        self._alike = 0


def _from_sinks(records: list[RelayRecord]) -> dict[str, Any]:
    answers = sum(record.answers for record in records)
    card = next((record.card for record in reversed(records) if record.card), None)
    return {
        "drops": sum(record.drops for record in records) if records else None,
        "late_bursts": sum(record.late_bursts for record in records) if records else None,
        "round_trip_ms": round(sum(r.total_ms for r in records) / answers, 3) if answers else None,
        "longest_round_trip_ms": max(r.longest_ms for r in records) if answers else None,
        "host": card and card.host,
        "version": card and card.version,
        "source": card and str(card.setup),
    }
