"""What the stores of runs and of sweeps share: opening, migrating, writing and waiting for locks.

A store uses SQLite's default journal, because WAL is unsafe on some container mounts. With that
journal, a program that keeps a query open keeps every writer out. We wait for such a program
without limit, in short attempts, so that signals and the broker are attended to in between.
"""

import asyncio
import json
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from ..protocol.errors import BadInput, RunFailed

log = logging.getLogger("relaysplit")
T = TypeVar("T")

ATTEMPT_SECONDS = 0.1
PAUSE_SECONDS = 0.1
EXPLAIN_AFTER_SECONDS = 2.0


class StoreLocked(RunFailed):
    """Another program holds a lock on the store. Nothing was changed, so it is safe to retry."""


class Database:
    """The base of both kinds of store. Use one in a `with` statement, which closes it.

    While `wait` is true, a method blocks until the file is unlocked. A coroutine must not block,
    so it sets `wait` to false and calls the methods through `when_unlocked`.
    """

    KIND: ClassVar[str]
    APPLICATION_ID: ClassVar[int]
    # The SQL that makes format 1 from an empty file, then format 2 from format 1, and so on.
    MIGRATIONS: ClassVar[Sequence[str]]
    # Ends the message about a failed write.
    WHAT_IS_SAFE: ClassVar[str]

    def __init__(self, path: Path, wait: bool = True, new: bool = False) -> None:
        """Opening and reading leave the file as it is. The first write brings it to the newest
        format, and that is also how a `new` file, missing or empty, gets its tables.
        """
        if not new and not path.is_file():
            raise BadInput(f"there is no store at {path}")
        self.path = path
        self.wait = wait
        address = f"{path.resolve().as_uri()}?mode={'rwc' if new else 'rw'}"
        try:
            self._db = sqlite3.connect(
                address, timeout=ATTEMPT_SECONDS, isolation_level=None, uri=True
            )
            try:
                if not new:
                    self._load()
            except BaseException:
                self._db.close()
                raise
        except (sqlite3.Error, json.JSONDecodeError) as error:
            failure = RunFailed if new else BadInput
            raise failure(f"cannot open {path} as {self.KIND}: {error}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._db.close()
        if isinstance(error, sqlite3.DatabaseError | json.JSONDecodeError):
            raise BadInput(f"cannot read the store {self.path}: {error}") from None

    def _load(self) -> None:
        """Check that the file is a store that this release can read."""
        if self._read("PRAGMA application_id") != [(self.APPLICATION_ID,)]:
            raise sqlite3.DatabaseError("it holds something else")
        self._format()

    def _format(self) -> int:
        [(found,)] = self._read("PRAGMA user_version")
        if found > len(self.MIGRATIONS):
            raise BadInput(f"{self.path} has store format {found}: upgrade relaysplit to read it")
        return int(found)

    def _read(self, query: str, *values: object) -> list[Any]:
        return self._attempt(lambda: self._db.execute(query, values).fetchall())

    def _read_named(self, query: str, *values: object) -> list[dict[str, Any]]:
        """Rows by column name. The row of an earlier format lacks the columns added since."""

        def read() -> list[dict[str, Any]]:
            cursor = self._db.execute(query, values)
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor]

        return self._attempt(read)

    def _write(self, change: Callable[[sqlite3.Connection], object]) -> None:
        """Make the change and any migration before it, in one transaction."""

        def write() -> None:
            with self._db as db:
                # Taking the whole lock first means that no later statement can be kept waiting,
                # and that other readers are let in between attempts.
                db.execute("BEGIN EXCLUSIVE")
                self._migrate()
                change(db)

        try:
            self._attempt(write)
        except sqlite3.OperationalError as error:
            hint = "; is the disk full?" if _has_code(error, sqlite3.SQLITE_IOERR) else "."
            raise RunFailed(
                f"cannot write to the store {self.path}: {error}{hint} {self.WHAT_IS_SAFE}"
            ) from error

    def _migrate(self) -> None:
        if due := self.MIGRATIONS[self._format() :]:
            # One statement at a time, because `executescript` would commit the transaction.
            for statement in ";".join(due).split(";"):
                self._db.execute(statement)
            self._db.execute(f"PRAGMA application_id = {self.APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {len(self.MIGRATIONS)}")

    def _attempt(self, action: Callable[[], T]) -> T:
        waiting = _LockWait()
        while True:
            try:
                return action()
            except sqlite3.OperationalError as error:
                if not _has_code(error, sqlite3.SQLITE_BUSY):
                    raise
            locked = StoreLocked(
                f"another program has locked the store {self.path}, "
                "perhaps with a query or a transaction that it has left open"
            )
            if not self.wait:
                raise locked
            waiting.explain(locked)
            time.sleep(PAUSE_SECONDS)


async def when_unlocked(action: Callable[[], T], limit: float = math.inf) -> T:
    """Repeat `action` until it finds its store unlocked, or `limit` seconds have passed."""
    waiting = _LockWait()
    while True:
        try:
            return action()
        except StoreLocked as locked:
            if waiting.seconds >= limit:
                raise
            waiting.explain(locked)
        await asyncio.sleep(PAUSE_SECONDS)


class _LockWait:
    """One wait for a lock, which is explained once if it lasts."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._explained = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def explain(self, locked: StoreLocked) -> None:
        if not self._explained and self.seconds >= EXPLAIN_AFTER_SECONDS:
            self._explained = True
            log.warning("waiting because %s", locked)


def _has_code(error: sqlite3.Error, code: int) -> bool:
    """The low byte of SQLite's extended result code is its primary code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == code
