"""The sink in examples/least_sink.py."""

import json
import os
import subprocess
import sys

import pytest
from support import COMMAND, ROOT, relaysplit

SINK = [sys.executable, ROOT / "examples" / "least_sink.py"]


def test_it_selects_among_our_relays_as_its_page_shows(broker):
    env = os.environ | {"RELAYSPLIT_BROKER": broker.url}
    settings = {"RELAYSPLIT_NODES": "5", "RELAYSPLIT_SELECT": "2", "RELAYSPLIT_ROUNDS": "3"}
    node = ["node", "--name", "py", "--count", "5", "--metric", "uniform", "--seed", "1"]
    with subprocess.Popen([*COMMAND, *node], env=env) as relays:
        try:
            printed = subprocess.check_output(SINK, env=env | settings, text=True, timeout=60)
            assert relays.wait(30) == 0
        finally:
            relays.kill()
    assert f"```text\n{printed}```" in (ROOT / "docs/implement/sink.md").read_text()


@pytest.mark.long
def test_it_passes_the_kit():
    report = json.loads(relaysplit("conform", "sink", "--json", "--", *SINK).stdout)
    least = {f"S{number}" for number in (*range(1, 13), 17, 40)}
    assert report["passed"] and least <= set(report["clauses_exercised"])
