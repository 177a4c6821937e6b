"""The sink in examples/least_sink.py."""

import json
import os
import signal
import socket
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


@pytest.mark.parametrize(
    "setting",
    ["ASSUME=rayleigh:10", "ASSUME=uniform", "LOAD=0", "SELECT=0", "NODES=two", "BROKER=127.0.0.1"],
)
def test_it_refuses_a_setting_with_which_it_could_not_select(setting, broker):
    name, value = f"RELAYSPLIT_{setting}".split("=")
    env = os.environ | {"RELAYSPLIT_BROKER": broker.url, name: value}
    done = subprocess.run(SINK, env=env, capture_output=True, text=True, timeout=30)
    assert done.returncode == 2 and name in done.stderr and "Traceback" not in done.stderr


def test_it_says_what_it_waits_for_and_ends_quietly_on_ctrl_c():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        env = os.environ | {"RELAYSPLIT_BROKER": f"mqtt://{address}"}
        with subprocess.Popen(SINK, env=env, stderr=subprocess.PIPE, text=True) as sink:
            try:
                said = ""
                while address not in said or "waiting for 1 relay" not in said:
                    said += next(sink.stderr)
                sink.send_signal(signal.SIGINT)
                assert sink.wait(30) == -signal.SIGINT and "Traceback" not in sink.stderr.read()
            finally:
                sink.kill()
