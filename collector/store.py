"""A run's SQLite file. docs/reference/formats.md describes its tables."""

import json
import secrets
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..protocol.errors import RunFailed
from ..protocol.laws.text import parse_law
from ..protocol.windows import Rules
from ..sink.diagnostics.logbook import RelayRecord
from ..sink.selection import Selection
from .batches import (
    Batch,
    decode_chosen,
    decode_metrics,
    decode_record,
    encode_chosen,
    encode_metrics,
    encode_record,
)
from .database import Database

PAGE = 2_000

FORMAT_1 = """
CREATE TABLE run (
    id TEXT NOT NULL, created TEXT NOT NULL, version TEXT NOT NULL,
    sink_settings TEXT NOT NULL, testbed_settings TEXT NOT NULL, finished INTEGER NOT NULL);
CREATE TABLE rosters (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);
CREATE TABLE rules (
    id INTEGER PRIMARY KEY, law TEXT NOT NULL, nodes INTEGER NOT NULL, load REAL NOT NULL,
    UNIQUE (law, nodes, load));
CREATE TABLE rounds (
    round INTEGER PRIMARY KEY, slots INTEGER NOT NULL, outcomes TEXT NOT NULL,
    selected TEXT NOT NULL, status TEXT NOT NULL, reason TEXT NOT NULL, late INTEGER NOT NULL,
    reruns INTEGER NOT NULL, opened REAL NOT NULL, closed REAL NOT NULL, sink TEXT NOT NULL,
    roster INTEGER NOT NULL REFERENCES rosters, rules INTEGER REFERENCES rules, wrong INTEGER);
CREATE TABLE slots (
    round INTEGER NOT NULL REFERENCES rounds, slot INTEGER NOT NULL, outcome TEXT NOT NULL,
    bursts INTEGER NOT NULL, ms REAL NOT NULL, PRIMARY KEY (round, slot)) WITHOUT ROWID;
CREATE TABLE counters (
    sink TEXT NOT NULL, name TEXT NOT NULL, value REAL NOT NULL, PRIMARY KEY (sink, name));
CREATE TABLE warnings (time REAL NOT NULL, text TEXT NOT NULL, PRIMARY KEY (time, text));
"""
# A new column of `rounds` takes a line here, one in `_columns`, and one in `Store._selection`.
# It is read with `get`, since a store that has not been migrated lacks it.
FORMAT_2 = """
ALTER TABLE rounds ADD COLUMN failed TEXT;
ALTER TABLE rounds ADD COLUMN metrics TEXT;
ALTER TABLE rounds ADD COLUMN chosen TEXT;
"""
FORMAT_3 = "ALTER TABLE rounds ADD COLUMN missed TEXT;"
FORMAT_4 = """
CREATE TABLE relays (
    sink TEXT NOT NULL, name TEXT NOT NULL, answers INTEGER NOT NULL, total_ms REAL NOT NULL,
    longest_ms REAL NOT NULL, late_bursts INTEGER NOT NULL, drops INTEGER NOT NULL, card TEXT,
    PRIMARY KEY (sink, name));
CREATE TABLE readings (
    round INTEGER NOT NULL REFERENCES rounds, name TEXT NOT NULL, metric REAL,
    UNIQUE (round, name, metric));
ALTER TABLE rounds ADD COLUMN net_rate REAL;
ALTER TABLE run ADD COLUMN simulated TEXT;
"""


class StoredRound(NamedTuple):
    """`wrong` is the audit's verdict, or None if the round has none."""

    selection: Selection
    wrong: bool | None


class Store(Database):
    """Open one with `with Store(path)`."""

    KIND = "a run's store"
    APPLICATION_ID = 0x52535052  # "RSPR"
    MIGRATIONS = (FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4)
    WHAT_IS_SAFE = "The rounds already in it are safe, and --resume continues the run"

    @classmethod
    def create(cls, path: Path, sink: dict[str, Any], testbed: dict[str, Any]) -> Self:
        """Make a new store. Raises FileExistsError rather than touch an existing file."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
        except OSError as error:
            if path.exists():
                raise FileExistsError(path) from None
            raise RunFailed(f"cannot create the store {path}: {error.strerror}") from None
        created = datetime.now(UTC).isoformat(timespec="seconds")
        settings = json.dumps(sink), json.dumps(testbed)
        row = secrets.token_hex(8), created, version("relaysplit"), *settings
        try:
            with cls(path, new=True) as empty:
                empty._write(
                    lambda db: db.execute("INSERT INTO run VALUES (?,?,?,?,?,0,NULL)", row)
                )
        except RunFailed as error:
            path.unlink()
            why = f"{error.__cause__}; is the disk full?"
            raise RunFailed(f"cannot create the store {path}: {why}") from None
        return cls(path)

    def _load(self) -> None:
        super()._load()
        rows = self._read_named("SELECT * FROM run")
        if not rows:
            raise sqlite3.DatabaseError("its table `run` is empty")
        self.id: str = rows[0]["id"]
        self.created: str = rows[0]["created"]
        self.version: str = rows[0]["version"]
        self.sink_settings: dict[str, Any] = json.loads(rows[0]["sink_settings"])
        self.testbed_settings: dict[str, Any] = json.loads(rows[0]["testbed_settings"])
        self.finished = bool(rows[0]["finished"])
        # The summary of the simulation whose rounds these are, if no broker carried them.
        self.simulated: dict[str, Any] | None = json.loads(rows[0].get("simulated") or "null")
        self._roster = lru_cache(maxsize=8)(self._read_roster)
        self._rules = lru_cache(maxsize=64)(self._read_rules)

    @property
    def settings(self) -> dict[str, Any]:
        return self.sink_settings | self.testbed_settings

    def add(self, batch: Batch) -> None:
        """Commit a batch. A round that is already here changes only if its own sink amends it."""

        def change(db: sqlite3.Connection) -> None:
            _add_rounds(db, batch)
            counters = ((batch.sink, name, value) for name, value in batch.counters.items())
            db.executemany("INSERT OR REPLACE INTO counters VALUES (?, ?, ?)", counters)
            db.executemany("INSERT OR IGNORE INTO warnings VALUES (?, ?)", batch.warnings)
            records = ((batch.sink, *encode_record(record)) for record in batch.relays)
            db.executemany("INSERT OR REPLACE INTO relays VALUES (?,?,?,?,?,?,?,?)", records)
            db.execute("UPDATE run SET finished = ?", (batch.end,))

        self._write(change)
        self.finished = batch.end

    def add_readings(self, readings: Sequence[tuple[str, str, int, float | None]]) -> None:
        """Each is a sink, a relay, a round and a metric. It counts if that sink ran the round."""
        insert = """
            INSERT OR IGNORE INTO readings SELECT round, ?, ? FROM rounds
            WHERE round = ? AND sink = ?"""
        rows = [(name, metric, number, sink) for sink, name, number, metric in readings]
        self._write(lambda db: db.executemany(insert, rows))

    def set_goal(self, settings: Mapping[str, Any]) -> None:
        """Keep when a resumed run is to stop. With a new goal, the run is unfinished again."""
        goal = {name: settings[name] for name in ("rounds", "ci") if name in settings}
        if (revised := self.sink_settings | goal) != self.sink_settings:
            update = "UPDATE run SET sink_settings = ?, finished = 0"
            self._write(lambda db: db.execute(update, (json.dumps(revised),)))
            self.sink_settings, self.finished = revised, False

    def update_testbed(self, settings: Mapping[str, Any]) -> None:
        if (revised := {**self.testbed_settings, **settings}) != self.testbed_settings:
            update = "UPDATE run SET testbed_settings = ?"
            self._write(lambda db: db.execute(update, (json.dumps(revised),)))
            self.testbed_settings = revised

    def mark(self, verdicts: Sequence[tuple[bool, int]]) -> None:
        """Keep whether each numbered round is wrong. A stored verdict is never replaced."""
        if verdicts:
            update = "UPDATE rounds SET wrong = ? WHERE round = ? AND wrong IS NULL"
            self._write(lambda db: db.executemany(update, verdicts))

    def keep_net_rates(self, rates: Sequence[tuple[float, int]]) -> None:
        """Keep each numbered round's net rate, where it cannot be worked out from the store."""
        if rates:
            update = "UPDATE rounds SET net_rate = ? WHERE round = ?"
            self._write(lambda db: db.executemany(update, rates))

    def keep_simulated(self, summary: dict[str, Any]) -> None:
        self._write(lambda db: db.execute("UPDATE run SET simulated = ?", (json.dumps(summary),)))
        self.simulated = summary

    def net_rates(self, first: int, last: int) -> dict[int, float | None]:
        query = "SELECT round, net_rate FROM rounds WHERE round BETWEEN ? AND ?"
        return dict(self._read(query, first, last))

    def count(self) -> int:
        return int(self._read("SELECT count(*) FROM rounds")[0][0])

    def ranges(self) -> list[tuple[int, int]]:
        """The stored round numbers, as runs from first to last."""
        return self._read(
            "SELECT min(round), max(round) FROM"
            " (SELECT round, round - row_number() OVER (ORDER BY round) AS gap FROM rounds)"
            " GROUP BY gap"
        )

    def lengths(self) -> list[tuple[int, int]]:
        """Each number of slots, with how many stored rounds took that many."""
        return self._read("SELECT slots, count(*) FROM rounds GROUP BY slots ORDER BY slots")

    def slot_sums(self, size: int) -> list[int]:
        """The slots of the stored rounds in order, added up `size` rounds at a time."""
        query = (
            "SELECT sum(slots) FROM"
            " (SELECT slots, (row_number() OVER (ORDER BY round) - 1) / ? AS batch FROM rounds)"
            " GROUP BY batch ORDER BY batch"
        )
        return [total for (total,) in self._read(query, size)]

    def rounds(self, first: int = 0) -> Iterator[StoredRound]:
        """In order, a page at a time, so that a slow reader never locks the collector out."""
        while page := self.page(first):
            yield from page
            first = page[-1].selection.round + 1

    def page(self, first: int) -> list[StoredRound]:
        """Some rounds, in order from the one numbered `first`. It is empty after the last."""
        query = "SELECT * FROM rounds WHERE round >= ? ORDER BY round LIMIT ?"
        if not (rows := self._read_named(query, first, PAGE)):
            return []
        slots: dict[int, list[tuple[int, float]]] = {}
        query = "SELECT round, bursts, ms FROM slots WHERE round BETWEEN ? AND ? ORDER BY 1, slot"
        for number, bursts, ms in self._read(query, first, rows[-1]["round"]):
            slots.setdefault(number, []).append((bursts, ms))
        return [
            StoredRound(
                self._selection(row, slots.get(row["round"], ())),
                None if row["wrong"] is None else bool(row["wrong"]),
            )
            for row in rows
        ]

    def relays(self) -> list[tuple[str, RelayRecord]]:
        """What each sink has recorded of each relay, with the sink's id."""
        rows = self._read("SELECT * FROM relays ORDER BY rowid") if self._format() >= 4 else []
        return [(sink, decode_record(row)) for sink, *row in rows]

    def readings(self, number: int) -> list[tuple[str, float | None]]:
        """What relays have handed over for a round. One that restarted in it may have two."""
        return self._read("SELECT name, metric FROM readings WHERE round = ?", number)

    def seconds(self) -> float:
        """From first slot to last, without the time between one sink and the next.

        The times of rounds follow corrections of the wall clock, so a sink counts its seconds on
        the monotonic clock. For a sink that sent no such counter, its rounds' times are used.
        """
        query = """
            SELECT total(coalesce(value, span))
            FROM (SELECT sink, max(closed) - min(opened) AS span FROM rounds GROUP BY sink)
            LEFT JOIN (SELECT sink, value FROM counters WHERE name = 'seconds') USING (sink)"""
        return float(self._read(query)[0][0])

    def counters(self) -> dict[str, float]:
        """Totals of traffic over the run's sinks; `slot_ms` is the last one's."""
        totals: dict[str, float] = {}
        query = "SELECT name, value FROM counters WHERE name != 'seconds' ORDER BY rowid"
        for name, value in self._read(query):
            totals[name] = value if name == "slot_ms" else totals.get(name, 0) + int(value)
        return totals

    def counted_by_every_sink(self, name: str) -> bool:
        """Whether a counter covers all the rounds. A sink of an earlier release lacks some."""
        query = "SELECT sink FROM rounds EXCEPT SELECT sink FROM counters WHERE name = ?"
        return not self._read(query, name)

    def warnings(self) -> list[str]:
        """In the order of their arrival, which a correction of the clock cannot upset."""
        return [text for (text,) in self._read("SELECT text FROM warnings ORDER BY rowid")]

    def _selection(self, row: Mapping[str, Any], slots: Sequence[tuple[int, float]]) -> Selection:
        failed = row.get("failed")
        return Selection(
            round=row["round"],
            names=tuple(json.loads(row["selected"])),
            status=row["status"],
            outcomes=row["outcomes"],
            reason=row["reason"],
            members=self._roster(row["roster"]),
            rules=None if row["rules"] is None else self._rules(row["rules"]),
            bursts=tuple(bursts for bursts, _ in slots),
            slot_ms=tuple(ms for _, ms in slots),
            late=row["late"],
            reruns=row["reruns"],
            opened=row["opened"],
            closed=row["closed"],
            failed=None if failed is None else tuple(json.loads(failed)),
            sink=row["sink"],
            metrics=decode_metrics(json.loads(row.get("metrics") or "[]")),
            chosen=decode_chosen(json.loads(row.get("chosen") or "[]"), row["outcomes"]),
            missed=tuple(json.loads(row.get("missed") or "[]")),
        )

    def _read_roster(self, key: int) -> tuple[str, ...]:
        [(names,)] = self._read("SELECT names FROM rosters WHERE id = ?", key)
        return tuple(json.loads(names))

    def _read_rules(self, key: int) -> Rules:
        [(law, nodes, load)] = self._read("SELECT law, nodes, load FROM rules WHERE id = ?", key)
        return Rules(parse_law(law), nodes, load)


def _columns(s: Selection) -> dict[str, object]:
    """The columns of `rounds` that come straight from a selection."""
    return {
        "round": s.round,
        "slots": s.slots,
        "outcomes": s.outcomes,
        "selected": json.dumps(s.names),
        "status": s.status,
        "reason": s.reason,
        "late": s.late,
        "reruns": s.reruns,
        "opened": s.opened,
        "closed": s.closed,
        "failed": None if s.failed is None else json.dumps(s.failed),
        "metrics": json.dumps(encode_metrics(s.metrics)) if s.shows_metrics else None,
        "chosen": json.dumps(encode_chosen(s.chosen)) if s.chosen else None,
        "missed": json.dumps(s.missed) if s.missed else None,
    }


def _add_rounds(db: sqlite3.Connection, batch: Batch) -> None:
    # The rounds of a batch share their members and rules, so each is looked up once.
    keys: dict[int, int | None] = {id(None): None}
    for s in batch.rounds:
        if id(s.members) not in keys:
            keys[id(s.members)] = _intern(db, "rosters", {"names": json.dumps(s.members)})
        if s.rules and id(s.rules) not in keys:
            rules = {"law": str(s.rules.law), "nodes": s.rules.nodes, "load": s.rules.load}
            keys[id(s.rules)] = _intern(db, "rules", rules)
        links = {"sink": batch.sink, "roster": keys[id(s.members)], "rules": keys[id(s.rules)]}
        if _insert(db, "rounds", _columns(s) | links):
            slots = enumerate(zip(s.outcomes, s.bursts, s.slot_ms, strict=True), start=1)
            db.executemany(
                "INSERT INTO slots VALUES (?, ?, ?, ?, ?)",
                ((s.round, slot, *facts) for slot, facts in slots),
            )
        else:  # The sink has amended it, or has repeated a batch.
            row = _columns(s) | links
            db.execute(
                f"UPDATE rounds SET {', '.join(f'{name} = :{name}' for name in row)}"
                " WHERE round = :round AND sink = :sink AND late <= :late",
                row,
            )


def _insert(db: sqlite3.Connection, table: str, row: Mapping[str, object]) -> bool:
    """Add the row unless the table has it already. Returns whether it was added."""
    names, marks = ", ".join(row), ", ".join("?" * len(row))
    insert = f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({marks})"
    return bool(db.execute(insert, tuple(row.values())).rowcount)


def _intern(db: sqlite3.Connection, table: str, row: Mapping[str, object]) -> int:
    """The id of this row, which is added if it is new."""
    _insert(db, table, row)
    query = f"SELECT id FROM {table} WHERE " + " AND ".join(f"{column} = ?" for column in row)
    return int(db.execute(query, tuple(row.values())).fetchone()[0])
