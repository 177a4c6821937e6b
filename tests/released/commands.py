"""Compare whole commands with commit 7e94df5's: a plain run, and a sweep's simulated points.

    python -P tests/released/commands.py OTHER/bin/relaysplit

This is a measurement for an idle Linux machine and not a test. It exits with 1 if a target is
missed. Memory has a turn of its own, because looking at it takes time from the run.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil

from relaysplit.testbed.launch.children import python_module

RUN = ("run", "--seed", "2", "--private-broker", "mosquitto")
SWEEP = ("sweep", "e.toml")
GRID = 'engine = "simulator"\nrounds = 200_000\nselect = [1, 2, 3]\nload = [0.6, 0.9, 1.2, 1.5, 2]'
ONE_POINT = 'engine = "simulator"\nrounds = 10'


@contextlib.contextmanager
def started(command, experiment):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "e.toml").write_text(experiment)
        with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            yield process
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")


def seconds(command, experiment):
    began = time.monotonic()
    with started(command, experiment):
        pass
    return time.monotonic() - began


def megabytes(command, experiment):
    """The most that all its processes held at once, with each shared page counted once (PSS)."""
    most = 0
    with started(command, experiment) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                most = max(most, sum(each.memory_full_info().pss for each in family))
            time.sleep(0.2)
    return most / 1e6


# What is measured, of which command, and the least that the other's figure over ours may be.
CASES = {
    "run": (seconds, RUN, "", 2.5),
    "memory": (megabytes, RUN, "", 2),
    "sweep": (seconds, SWEEP, GRID, 1.6),
    "point": (seconds, SWEEP, ONE_POINT, 0.8),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the other installation's `relaysplit` executable")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--turns", type=int, default=3, help="runs of each case by each")
    arguments = parser.parse_args()
    commands = {"this": python_module("cli"), "other": [str(arguments.other.absolute())]}
    missed = False
    for name in arguments.cases:
        measure, words, experiment, least = CASES[name]
        ratios = []
        for turn in range(arguments.turns):
            order = sorted(commands, reverse=turn % 2)  # Neither always goes first.
            got = {who: measure([*commands[who], *words], experiment) for who in order}
            ratios.append(got["other"] / got["this"])
            said = f"this {got['this']:.2f} {measure.__name__}, other {got['other']:.2f}"
            print(f"{name:8}{said}", flush=True)
        missed |= not (met := median(ratios) >= least)
        verdict = "met" if met else "MISSED"
        print(f"{name:8}median gain {median(ratios):.2f}, at least {least}: {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
