"""Compare the time of a slot with another installation's, on the benchmark's lockstep cases.

    python -P tests/released/speed.py OTHER/bin/relaysplit

The two take turns on one broker, so that a change in the machine's speed touches both alike.
This is a measurement for an idle machine and not a test. It exits with 1 if a case is too slow.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import tempfile
import time
from statistics import median

from relaysplit.testbed.bench.cases import LOCKSTEP
from relaysplit.testbed.launch.brokers import start_broker
from relaysplit.testbed.launch.children import Children, python_module
from relaysplit.transport.open_files import allow_connections

MOST_TIMES_OTHER = 1.25


def slot_ms(command, broker, case, scale):
    """Run one case, and give the milliseconds that a slot took."""
    options = {
        "broker": broker.url,
        "seed": 1,
        "nodes": case.nodes,
        "processes": case.processes,
        "parallel": case.parallel,
        "rounds": max(2, round(case.rounds * scale)),
    }
    with tempfile.TemporaryDirectory() as folder:
        words = [f"--{name}={value}" for name, value in (options | {"out": folder}).items()]
        done = subprocess.run([*command, "run", "--json", *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} exited with {done.returncode}:\n{done.stderr}")
    time.sleep(case.nodes / 2_000)  # For the broker to close the connections.
    summary = json.loads(done.stdout)
    return 1e3 / (summary["rounds_per_second"] * summary["mean_slots"])


def compare(other, broker, name, turns, scale):
    """Print each turn of a case, and give the median of their ratios."""
    commands = {"this": python_module("cli"), "other": [other]}
    ratios = []
    for turn in range(turns):
        order = sorted(commands, reverse=turn % 2)  # Neither always goes first.
        ms = {who: slot_ms(commands[who], broker, LOCKSTEP[name], scale) for who in order}
        ratios.append(ms["this"] / ms["other"])
        print(
            f"{name:10}this {ms['this']:8.3f} ms a slot, other {ms['other']:8.3f}, "
            f"ratio {ratios[-1]:.2f}",
            flush=True,
        )
    return median(ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", help="the other installation's `relaysplit` executable")
    parser.add_argument("--cases", nargs="+", choices=LOCKSTEP, default=list(LOCKSTEP))
    parser.add_argument("--turns", type=int, default=3, help="runs of each case by each")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies each case's rounds")
    arguments = parser.parse_args()
    allow_connections(max(LOCKSTEP[name].nodes for name in arguments.cases))
    missed = False
    with Children() as children:
        broker = asyncio.run(start_broker(children))
        for name in arguments.cases:
            ratio = compare(arguments.other, broker, name, arguments.turns, arguments.scale)
            met = ratio <= MOST_TIMES_OTHER
            missed |= not met
            verdict = "met" if met else "MISSED"
            print(f"{name:10}median ratio {ratio:.2f}, at most {MOST_TIMES_OTHER}: {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
