"""Stores that tests make without a broker, and locks on them."""

import contextlib
import sqlite3
import subprocess
import sys

from relaysplit.collector.batches import Batch
from relaysplit.collector.store import Store
from relaysplit.sink.selection import Selection
from relaysplit.testbed.options import Options
from relaysplit.testbed.run import Run

HOLDER = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1], timeout=60, isolation_level=None)
db.execute(sys.argv[2])
db.execute("SELECT * FROM sqlite_master").fetchall()
print(flush=True)
sys.stdin.read()
"""


def selection(number, winner="a", members=("a", "b"), outcomes="1", **more):
    slots = len(outcomes)
    usual = {"members": members, "bursts": (1,) * slots, "slot_ms": (2.0,) * slots, "closed": 0.5}
    return Selection(number, (winner,), "ok", outcomes, **usual | more)


def make_store(path, selections, sink="first", **options):
    """An unfinished run with no verdicts, as `kill -9` leaves it."""
    run = Run(Options.read(options), whole=False)
    with Store.create(path, run.sink_settings(), run.testbed_settings()) as store:
        store.add(Batch(sink, 1, store.id, {}, selections))
    return path


def sql(path, query):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(query).fetchall()


def verdicts(path):
    """Those that are in the file, as distinct from those that a reader works out."""
    return [wrong for (wrong,) in sql(path, "SELECT wrong FROM rounds ORDER BY round")]


@contextlib.contextmanager
def locked(path, how="BEGIN"):
    """Another program holds the store, as a reader unless `how` says otherwise."""
    command = [sys.executable, "-c", HOLDER, path, how]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        yield
