"""A sweep's SQLite file. Rows are only ever added. docs/experiments.md describes its tables."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...protocol.errors import BadInput, RunFailed
from .layout import Layout

APPLICATION_ID = 0x52535057  # "RSPW"
FORMAT = 1

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE experiments (
    id INTEGER PRIMARY KEY, created TEXT NOT NULL, version TEXT NOT NULL,
    source TEXT NOT NULL, layout TEXT NOT NULL);
CREATE TABLE points (
    key TEXT PRIMARY KEY, created TEXT NOT NULL, version TEXT NOT NULL,
    engine TEXT NOT NULL, options TEXT NOT NULL, summary TEXT NOT NULL);
"""


class PointResult(NamedTuple):
    key: str
    created: str
    version: str
    engine: str
    options: dict[str, Any]
    summary: dict[str, Any]


def is_sweep(path: Path) -> bool:
    """Whether the file's SQLite header holds a sweep's application id."""
    try:
        with path.open("rb") as file:
            return file.read(72)[68:] == APPLICATION_ID.to_bytes(4)
    except OSError:
        return False


class SweepStore:
    """Open one with `with SweepStore(path)`. With `create`, a missing or empty file becomes one."""

    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        new = create and not (path.exists() and path.stat().st_size)
        if not new and not is_sweep(path):
            if not path.exists():
                raise BadInput(f"there is no store at {path}")
            advice = ", and a result is never overwritten: choose another --out" * create
            raise BadInput(f"{path} is not a sweep's store{advice}")
        try:
            self._db = db = sqlite3.connect(path, 30)
            if new:
                db.executescript(f"BEGIN; {SCHEMA} COMMIT;")
            found = db.execute("PRAGMA user_version").fetchone()[0]
        except sqlite3.Error as error:
            raise (RunFailed if new else BadInput)(f"cannot open {path}: {error}") from None
        if found > FORMAT:
            db.close()
            raise BadInput(f"{path} has store format {found}: upgrade relaysplit to read it")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._db.close()
        if isinstance(error, sqlite3.DatabaseError | json.JSONDecodeError):
            raise BadInput(f"cannot read the store {self.path}: {error}") from None

    def experiment(self) -> tuple[str, Layout]:
        """The text and the layout of the file that was last run."""
        query = "SELECT source, layout FROM experiments ORDER BY id DESC"
        if row := self._db.execute(query).fetchone():
            return row[0], Layout.from_json(json.loads(row[1]))
        return "", Layout(self.path.stem, "", [], [])

    def results(self) -> dict[str, PointResult]:
        rows = self._db.execute(
            f"SELECT {', '.join(PointResult._fields)} FROM points ORDER BY rowid"
        )
        return {row[0]: PointResult._make((*row[:4], *map(json.loads, row[4:]))) for row in rows}

    def add_experiment(self, source: str, layout: Layout) -> None:
        if self.experiment() != (source, layout):
            with self._writing() as db:
                row = *_stamp(), source, json.dumps(asdict(layout))
                db.execute("INSERT INTO experiments VALUES (NULL, ?, ?, ?, ?)", row)

    def add_result(
        self, key: str, engine: str, options: Mapping[str, Any], summary: Mapping[str, Any]
    ) -> None:
        with self._writing() as db:
            row = key, *_stamp(), engine, json.dumps(options), json.dumps(summary)
            db.execute("INSERT OR IGNORE INTO points VALUES (?, ?, ?, ?, ?, ?)", row)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            raise RunFailed(
                f"cannot write to the store {self.path}: {error}. The points already in it are safe"
            ) from None


def _stamp() -> tuple[str, str]:
    return datetime.now(UTC).isoformat(timespec="seconds"), version("relaysplit")
