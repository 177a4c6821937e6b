"""A sweep's SQLite file. Rows are only ever added. docs/research/sweeps.md describes its tables."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ...collector.database import Database
from ...protocol.errors import BadInput
from .layout import Layout

FORMAT_1 = """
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


_COLUMNS = ", ".join(PointResult._fields)


def is_sweep(path: Path) -> bool:
    """Whether the file's SQLite header holds a sweep's application id."""
    try:
        with path.open("rb") as file:
            return file.read(72)[68:] == SweepStore.APPLICATION_ID.to_bytes(4)
    except OSError:
        return False


class SweepStore(Database):
    """Open one with `with SweepStore(path)`. With `create`, a missing or empty file becomes one."""

    KIND = "a sweep's store"
    APPLICATION_ID = 0x52535057  # "RSPW"
    MIGRATIONS = (FORMAT_1,)
    WHAT_IS_SAFE = "The points already in it are safe"

    def __init__(self, path: Path, create: bool = False) -> None:
        new = create and not (path.exists() and path.stat().st_size)
        if not new and path.exists() and not is_sweep(path):
            advice = ", and a result is never overwritten: choose another --out" * create
            raise BadInput(f"{path} is not a sweep's store{advice}")
        super().__init__(path, new=new)
        if new:
            self._write(lambda db: None)  # Any write makes the tables.

    def experiment(self) -> tuple[str, Layout]:
        """The text and the layout of the file that was last run."""
        if rows := self._read("SELECT source, layout FROM experiments ORDER BY id DESC LIMIT 1"):
            [(source, layout)] = rows
            return source, Layout.from_json(json.loads(layout))
        return "", Layout(self.path.stem, "", [], [])

    def results(self) -> dict[str, PointResult]:
        rows = self._read(f"SELECT {_COLUMNS} FROM points ORDER BY rowid")
        return {row[0]: PointResult._make((*row[:4], *map(json.loads, row[4:]))) for row in rows}

    def add_experiment(self, source: str, layout: Layout) -> None:
        if self.experiment() != (source, layout):
            row = *_stamp(), source, json.dumps(layout.to_json())
            self._write(lambda db: db.execute("INSERT INTO experiments VALUES (NULL,?,?,?,?)", row))

    def next_row(self) -> int:
        return int(self._read("SELECT coalesce(max(rowid), 0) + 1 FROM points")[0][0])

    def add_result(
        self,
        row: int,
        key: str,
        engine: str,
        options: Mapping[str, Any],
        summary: Mapping[str, Any],
    ) -> None:
        """`row` is its place in `results`."""
        values = row, key, *_stamp(), engine, json.dumps(options), json.dumps(summary)
        insert = f"INSERT INTO points (rowid, {_COLUMNS}) VALUES (?,?,?,?,?,?,?)"
        self._write(lambda db: db.execute(f"{insert} ON CONFLICT (key) DO NOTHING", values))


def _stamp() -> tuple[str, str]:
    return datetime.now(UTC).isoformat(timespec="seconds"), version("relaysplit")
