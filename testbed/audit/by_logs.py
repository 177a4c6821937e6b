"""Auditing a run on real sensors: its stored winners against what the devices logged."""

from collections import Counter, defaultdict
from typing import Any

from ...analysis.tally import is_surely_wrong, is_wrong
from ...collector.store import Store
from ...sink.selection import Selection
from ..options import Options
from .log_reader import LoggedReadings, Logs

MOST_LISTED = 1_000
_NO_LOG = "there is no log of relay {!r}"
_GAP = "the log of relay {!r} lacks them: it may be cut off, or the relay may have missed them"
_TWICE = "relay {!r} logged different readings for them, and it is not known which one counted"


class LogAudit:
    """A round is audited if each member's reading is known, or if the known ones prove it wrong."""

    def __init__(self, store: Store, logs: Logs) -> None:
        self._store, self._logs = store, logs
        self._select: int = store.settings.get("select", Options.select)
        self._logged = {name for relays in logs.by_sink.values() for name in relays}
        self._counts: Counter[str] = Counter()
        self._wrong: list[dict[str, Any]] = []
        # For each reason and relay, the rounds that could not be checked: the first, and how many.
        self._first: dict[str, int] = {}
        self._unchecked: Counter[str] = Counter()
        self._absent: dict[str, dict[str, Any]] = {}
        self._outsiders: dict[str, list[int]] = defaultdict(list)

    def summary(self) -> dict[str, Any]:
        """Audit every round. docs/deploy/audit.md explains the keys."""
        counts, sinks = self._counts, set()
        for selection, _ in self._store.rounds():
            sinks.add(selection.sink)
            self._judge(selection)
        audited, warnings = counts["audited"], list(self._logs.warnings)
        if self._logs.by_sink and sinks and sinks.isdisjoint(self._logs.by_sink):
            warnings.append("the logs are of another run: they name none of this store's sinks")
        for name, rounds in self._outsiders.items():
            warnings.append(
                f"relay {name!r} was not a member of {len(rounds):,} round(s) in which its reading "
                f"would have won, from round {rounds[0]}: it may have been joining, or not heard"
            )
        return {
            "store": str(self._store.path),
            "rounds": counts["rounds"],
            "audited_rounds": audited,
            "unchecked_rounds": counts["rounds"] - audited,
            "wrong_rounds": counts["wrong"] if audited else None,
            "unmarked_wrong_rounds": counts["unmarked"] if audited else None,
            "wrong": self._wrong,
            "absent_rounds": counts["absent"],
            "unmarked_absent_rounds": counts["unmarked_absent"],
            "absent": sorted(self._absent.values(), key=lambda each: -each["unmarked_rounds"]),
            "unchecked": [
                {"reason": reason, "rounds": count, "first_round": self._first[reason]}
                for reason, count in self._unchecked.most_common()
            ],
            "warnings": warnings,
        }

    def _judge(self, selection: Selection) -> None:
        relays = self._logs.by_sink.get(selection.sink, {})
        metrics, unknown = self._readings(selection, relays)
        self._counts["rounds"] += 1
        if relays:  # Otherwise the logs are of another sink, and say nothing of this round.
            self._note_absent(selection, [n for n in unknown if unknown[n] == _GAP.format(n)])
        if selection.status == "aborted":  # It claims no winner.
            wrong = False
        elif unknown:
            wrong = is_surely_wrong(selection.names, metrics, unknown, self._select)
        else:
            wrong = is_wrong(selection.names, metrics, self._select)
            self._note_outsiders(selection, metrics, relays)
        if unknown and not wrong:
            for reason in unknown.values():
                self._first.setdefault(reason, selection.round)
                self._unchecked[reason] += 1
            return
        self._counts["audited"] += 1
        self._counts["wrong"] += wrong
        self._counts["unmarked"] += wrong and selection.status != "suspect"
        if wrong and len(self._wrong) < MOST_LISTED:
            best = sorted(metrics, key=metrics.__getitem__, reverse=True)[: self._select]
            facts = {"round": selection.round, "status": selection.status}
            self._wrong.append(facts | {"selected": list(selection.names), "best": best})

    def _readings(
        self, selection: Selection, relays: dict[str, LoggedReadings]
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The members' metrics, and why each member's reading is unknown if it is."""
        metrics, unknown = {}, {}
        for name in selection.members:
            found = relays[name].of(selection.round) if name in relays else set()
            if len(found) != 1:
                reason = _TWICE if found else _GAP if name in self._logged else _NO_LOG
                unknown[name] = reason.format(name)
            elif (metric := found.pop()) is not None:
                metrics[name] = metric
        return metrics, unknown

    def _note_absent(self, selection: Selection, lacking: list[str]) -> None:
        """A member that logged nothing took no part, unless it won: then its log lost the row.

        The sink has owned up to an absence if it does not vouch for the round, or if it names the
        relay as failed. Any other is unmarked.
        """
        absent = [name for name in lacking if name not in selection.names]
        vouched = selection.status not in ("suspect", "aborted")
        unmarked = [name for name in absent if vouched and name not in (selection.failed or ())]
        self._counts["absent"] += bool(absent)
        self._counts["unmarked_absent"] += bool(unmarked)
        for name in absent:
            new = {"relay": name, "rounds": 0, "unmarked_rounds": 0, "first_round": selection.round}
            entry = self._absent.setdefault(name, new)
            entry["rounds"] += 1
            entry["unmarked_rounds"] += name in unmarked
            entry["last_round"] = selection.round

    def _note_outsiders(
        self, selection: Selection, metrics: dict[str, float], relays: dict[str, LoggedReadings]
    ) -> None:
        """A relay that is no member cannot make a round wrong, but is worth knowing of."""
        for name in relays.keys() - selection.members:
            for metric in relays[name].of(selection.round):
                if metric is not None and sum(m >= metric for m in metrics.values()) < self._select:
                    self._outsiders[name].append(selection.round)
                    break
