"""What the tests of real processes share."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from relaysplit.cli import export as export_command
from relaysplit.cli.main import read_arguments
from relaysplit.testbed.launch.brokers import find_mosquitto

ROOT = Path(__file__).resolve().parents[1]
SPECIFICATION = "".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/protocol/*")))
COMMAND = [sys.executable, "-P", "-m", "relaysplit.cli"]
needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")


def relaysplit(*words, expect=0, env=None, timeout=200, **how):
    """Run a command to its end, which must be `expect` and never a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, words)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **how,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def run(store, *words, **how):
    """`relaysplit run`, giving its summary."""
    return json.loads(relaysplit("run", "--json", "--out", store, *words, **how).stdout)


def export(store):
    """`relaysplit export`, in this process, since a new one would cost more than the work."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert export_command.execute(read_arguments("export", [str(store)])) == 0
    return [json.loads(line) for line in printed.getvalue().splitlines()]


def essence(rows):
    """The part of each round that does not depend on timing."""
    return [(r["round"], r["outcomes"], r["selected"], r["status"], r["bursts"]) for r in rows]


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


# Metrics (assumed uniform on 0 to 1), Q, load and outcomes, worked out apart from the product.
VECTORS = [
    ([0.95, 0.2, 0.4, 0.1], 1, 1.088, "1"),
    ([0.31, 0.2, 0.4, 0.1], 1, 1.088, "00e1"),
    ([0.93, 0.91, 0.4, 0.1, 0.62], 1, 1.088, "ee01"),
    ([0.93, 0.91, 0.4, 0.1, 0.62], 3, 1.214, "ee0e1101"),
    ([0.11, 0.32], 1, 1.088, "0e1"),
    ([0.05, 0.12, 0.31], 3, 1.214, "01e11"),
    ([0.99, 0.97, 0.96, 0.5, 0.2, 0.7], 2, 1.221, "eee1e1"),
]
