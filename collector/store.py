"""A run's SQLite file. docs/results.md describes its tables."""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..protocol.errors import BadInput, RunFailed
from ..protocol.law_text import parse_law
from ..protocol.windows import Rules
from ..sink.selection import Selection
from .batches import Batch

APPLICATION_ID = 0x52535052  # "RSPR"
FORMAT = 1
PAGE = 2_000

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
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


class StoredRound(NamedTuple):
    selection: Selection
    wrong: bool | None


class Store:
    """Open one with `with Store(path)`. It uses no WAL, which is unsafe on some bind mounts."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise BadInput(f"there is no store at {path}")
        self.path = path
        self._roster = lru_cache(maxsize=8)(self._read_roster)
        self._rules = lru_cache(maxsize=64)(self._read_rules)
        try:
            self._db = db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", 30, uri=True)
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise sqlite3.DatabaseError("it holds something else")
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise BadInput(f"{path} has store format {found}: upgrade relaysplit to read it")
            row = db.execute("SELECT * FROM run").fetchone()
        except sqlite3.Error as error:
            raise BadInput(f"cannot open {path} as a run's store: {error}") from None
        self.id: str = row[0]
        self.created: str = row[1]
        self.version: str = row[2]
        self.sink_settings: dict[str, Any] = json.loads(row[3])
        self.testbed_settings: dict[str, Any] = json.loads(row[4])
        self.finished = bool(row[5])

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
        row = (
            secrets.token_hex(8),
            created,
            version("relaysplit"),
            *map(json.dumps, (sink, testbed)),
        )
        try:
            with contextlib.closing(sqlite3.connect(path)) as db, db:
                db.executescript("BEGIN;" + SCHEMA)
                db.execute("INSERT INTO run VALUES (?, ?, ?, ?, ?, 0)", row)
        except sqlite3.Error as error:
            path.unlink()
            raise RunFailed(f"cannot create the store {path}: {error}; is the disk full?") from None
        return cls(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._db.close()
        if isinstance(error, sqlite3.DatabaseError):
            raise BadInput(f"cannot read the store {self.path}: {error}") from None

    @property
    def settings(self) -> dict[str, Any]:
        return self.sink_settings | self.testbed_settings

    def add(self, batch: Batch) -> None:
        """Commit a batch. A round that is already here changes only by becoming suspect."""
        with self._writing() as db:
            ids: dict[int, int | None] = {id(None): None}
            for s in batch.rounds:
                if id(s.members) not in ids:
                    ids[id(s.members)] = self._intern("rosters", names=json.dumps(s.members))
                if s.rules and id(s.rules) not in ids:
                    law, nodes, load = str(s.rules.law), s.rules.nodes, s.rules.load
                    ids[id(s.rules)] = self._intern("rules", law=law, nodes=nodes, load=load)
                row = (
                    s.round,
                    s.slots,
                    s.outcomes,
                    json.dumps(s.names),
                    s.status,
                    s.reason,
                    s.late,
                )
                more = (
                    s.reruns,
                    s.opened,
                    s.closed,
                    batch.sink,
                    ids[id(s.members)],
                    ids[id(s.rules)],
                )
                insert = f"INSERT OR IGNORE INTO rounds VALUES ({'?, ' * 13}NULL)"
                if db.execute(insert, row + more).rowcount:
                    slots = enumerate(zip(s.outcomes, s.bursts, s.slot_ms, strict=True), start=1)
                    db.executemany(
                        "INSERT INTO slots VALUES (?, ?, ?, ?, ?)",
                        ((s.round, slot, *facts) for slot, facts in slots),
                    )
                elif s.late:
                    db.execute(
                        "UPDATE rounds SET status = ?, reason = ?, late = max(late, ?)"
                        " WHERE round = ? AND sink = ?",
                        (s.status, s.reason, s.late, s.round, batch.sink),
                    )
            counters = ((batch.sink, name, value) for name, value in batch.counters.items())
            db.executemany("INSERT OR REPLACE INTO counters VALUES (?, ?, ?)", counters)
            db.executemany("INSERT OR IGNORE INTO warnings VALUES (?, ?)", batch.warnings)
            db.execute("UPDATE run SET finished = ?", (batch.end,))
        self.finished = batch.end

    def mark(self, verdicts: Iterable[tuple[bool, int]]) -> None:
        """Keep the audit's findings: whether each round is wrong, with its number."""
        with self._writing() as db:
            db.executemany("UPDATE rounds SET wrong = ? WHERE round = ?", verdicts)

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM rounds").fetchone()[0])

    def ranges(self) -> list[tuple[int, int]]:
        """The stored round numbers, as runs from first to last."""
        return self._db.execute(
            "SELECT min(round), max(round) FROM"
            " (SELECT round, round - row_number() OVER (ORDER BY round) AS gap FROM rounds)"
            " GROUP BY gap"
        ).fetchall()

    def rounds(self, first: int = 0) -> Iterator[StoredRound]:
        """In order, a page at a time, so that a slow reader never locks the collector out."""
        query = "SELECT * FROM rounds WHERE round >= ? ORDER BY round LIMIT ?"
        while page := self._db.execute(query, (first, PAGE)).fetchall():
            slots: dict[int, list[tuple[int, float]]] = {}
            for number, bursts, ms in self._db.execute(
                "SELECT round, bursts, ms FROM slots WHERE round BETWEEN ? AND ?"
                " ORDER BY round, slot",
                (first, page[-1][0]),
            ):
                slots.setdefault(number, []).append((bursts, ms))
            for row in page:
                number, _, outcomes, names, status, reason, late, reruns, opened, closed = row[:10]
                roster, rules, wrong = row[11:]
                selection = Selection(
                    number,
                    tuple(json.loads(names)),
                    status,
                    outcomes,
                    reason,
                    self._roster(roster),
                    None if rules is None else self._rules(rules),
                    tuple(bursts for bursts, _ in slots.get(number, ())),
                    tuple(ms for _, ms in slots.get(number, ())),
                    late,
                    reruns,
                    opened,
                    closed,
                )
                yield StoredRound(selection, None if wrong is None else bool(wrong))
            first = page[-1][0] + 1

    def seconds(self) -> float:
        """From first slot to last, without the time between one sink and the next."""
        spans = "SELECT max(closed) - min(opened) AS span FROM rounds GROUP BY sink"
        return float(self._db.execute(f"SELECT total(span) FROM ({spans})").fetchone()[0])

    def counters(self) -> dict[str, float]:
        """Totals over the run's sinks; `slot_ms` is the last one's."""
        totals: dict[str, float] = {}
        for name, value in self._db.execute("SELECT name, value FROM counters ORDER BY rowid"):
            totals[name] = value if name == "slot_ms" else totals.get(name, 0) + int(value)
        return totals

    def warnings(self) -> list[str]:
        return [text for (text,) in self._db.execute("SELECT text FROM warnings ORDER BY time")]

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            hint = (
                "; is the disk full?" if error.sqlite_errorname.startswith("SQLITE_IOERR") else "."
            )
            raise RunFailed(
                f"cannot write to the store {self.path}: {error}{hint} "
                "The rounds already in it are safe, and --resume continues the run"
            ) from None

    def _intern(self, table: str, **row: object) -> int:
        values = tuple(row.values())
        self._db.execute(f"INSERT OR IGNORE INTO {table} VALUES (NULL{', ?' * len(row)})", values)
        match = " AND ".join(f"{column} = ?" for column in row)
        return int(self._db.execute(f"SELECT id FROM {table} WHERE {match}", values).fetchone()[0])

    def _read_roster(self, key: int) -> tuple[str, ...]:
        [names] = self._db.execute("SELECT names FROM rosters WHERE id = ?", (key,)).fetchone()
        return tuple(json.loads(names))

    def _read_rules(self, key: int) -> Rules:
        _, law, nodes, load = self._db.execute(
            "SELECT * FROM rules WHERE id = ?", (key,)
        ).fetchone()
        return Rules(parse_law(law), nodes, load)
