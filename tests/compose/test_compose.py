"""The Compose stack on a real Docker engine. `.ci/docker` installs what these tests need."""

import json
import os
import re
import secrets
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from compose.images import environment, image_name
from support import ROOT, essence, export, relaysplit, run, wait_until

from relaysplit import load, simulate
from relaysplit.collector.store import Store

# Run by root, the tests give their checkout to this ordinary user.
OWNER = os.getuid() or 4321


def docker(*words, expect=0, **how):
    """What a command prints. The roles log to standard error, so for `up` that is included."""
    done = subprocess.run(["docker", *words], capture_output=True, text=True, **how)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout + (done.stderr if "up" in words else "")


def complaints(log):
    """What relays and the broker logged, except that a relay waits for the sink to start."""
    lines = re.findall(r"(?m)(?:node|broker)-\d+ +\|.*", log)
    return [line for line in lines if "relaysplit node: waiting for a sink" not in line]


@pytest.fixture
def image():
    """A name that no image has yet, so that the first `up` must build it."""
    with image_name() as name:
        yield name


class Stack:
    """A Compose project of its own, in a copy of the checkout that has no results/."""

    def __init__(self, folder, image):
        self.name = f"relaysplit-test-{secrets.token_hex(4)}"
        self.folder = folder / self.name
        self.results = self.folder / "results"
        skipped = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "results")
        shutil.copytree(ROOT, self.folder, ignore=skipped)
        shutil.copytree(ROOT / "testbed/results", self.folder / "testbed/results", ignore=skipped)
        shutil.copy(ROOT / ".dockerignore", self.folder)
        for path in (self.folder, *self.folder.rglob("*")):
            os.chown(path, OWNER, -1)
        self.env = environment(image=image)

    def compose(self, command, expect=0, **options):
        self.env |= environment(**options)
        how = {"expect": expect, "cwd": self.folder, "env": self.env, "timeout": 450}
        return docker("compose", *command.split(), **how)

    def stores(self):
        return sorted(self.results.glob("*.db"))

    def wait_for_members(self, *numbers):
        """Until the newest stored round has just these relays."""

        def latest():
            with Store(self.stores()[-1]) as store:
                rounds = list(store.rounds(store.count() - 1))
            return rounds and set(rounds[-1].selection.members)

        names = {f"node-{number}" for number in numbers}
        wait_until(lambda: latest() == names, f"a round of {sorted(names)}")


@pytest.fixture
def stack(image, tmp_path):
    stack = Stack(tmp_path, image)
    yield stack
    # Under load, Docker may fail to remove the network of containers that it has just removed.
    down = ["docker", "compose", "down", "--timeout", "1"]
    subprocess.run(down, cwd=stack.folder, env=stack.env, capture_output=True, timeout=450)
    assert not stack.compose("ps --all --quiet").strip()


@pytest.mark.timeout(600)
@pytest.mark.long
def test_fifty_containers_store_a_thousand_audited_rounds(stack, tmp_path):
    log = stack.compose("up --scale node=50 --exit-code-from collector")

    [store] = stack.stores()
    assert stack.results.stat().st_uid == store.stat().st_uid == OWNER
    rows = export(store)
    assert [(r["round"], r["nodes"], r["status"], r["wrong"]) for r in rows] == [
        (number, 50, "ok", False) for number in range(1000)
    ]
    summary = json.loads(relaysplit("show", store, "--json").stdout)
    assert abs(summary["mean_slots"] - summary["expected_slots"]) < 2 * summary["ci95"]
    run(tmp_path / "local.db", "--seed", 0, "--rounds", 100, "--processes", 1)
    assert essence(rows[:100]) == essence(export(tmp_path / "local.db"))

    assert "Best 1 of 50 relays, 1,000 rounds" in log and "0 wrong rounds" in log
    assert not complaints(log)


@pytest.mark.timeout(600)
@pytest.mark.long
def test_a_run_outlives_scaling_and_a_cut_and_down_keeps_it(stack):
    stack.compose("up --detach --scale node=3", rounds=10**8, select=2, settle=2, relay_timeout=2)
    wait_until(lambda: stack.stores() and stack.stores()[0].stat().st_size, "a store")
    stack.wait_for_members(1, 2, 3)
    for container in stack.compose("ps --quiet").split():
        [about] = json.loads(docker("inspect", container))
        assert not about["HostConfig"]["PortBindings"]
        users = docker("top", container, "-o", "uid,pid").split()[2::2]
        assert users and "0" not in users

    stack.compose("up --detach --no-build --no-recreate --scale node=4")
    stack.wait_for_members(1, 2, 3, 4)
    cut = f"{stack.name}_default", f"{stack.name}-node-2"
    docker("network", "disconnect", *cut)
    stack.wait_for_members(1, 3, 4)
    docker("network", "connect", *cut)
    stack.wait_for_members(1, 2, 3, 4)
    stack.compose("up --detach --no-build --no-recreate --scale node=2")
    stack.wait_for_members(1, 2)

    # A relay of the test's own prints its wins: a round that it was told of had finished.
    witness = stack.compose("run --detach --no-deps node node --name node-9 --print-wins").strip()
    try:
        stack.wait_for_members(1, 2, 9)
        stack.compose("down")
        wins = [json.loads(line)["round"] for line in docker("logs", witness).splitlines()]
    finally:
        docker("rm", "--force", witness)
    [first] = stack.stores()
    rows = export(first)
    assert [(r["round"], r["status"], r["wrong"]) for r in rows] == [
        (number, "ok", False) for number in range(len(rows))
    ]
    assert wins and max(wins) < len(rows)
    with Store(first) as store:
        assert any("dropped relay 'node-2'" in warning for warning in store.warnings())

    kept = first.read_bytes()
    (stack.folder / "examples/two.csv").write_text("roof,gate\n-70,-50\n-40,-60\n-81,-80\n")
    again = "up --no-build --scale node=2 --exit-code-from collector"
    options = {"data": "examples", "trace": "two.csv", "rounds": "", "select": "", "nodes": 2}
    assert not complaints(stack.compose(again, **options))
    assert first.read_bytes() == kept
    [second] = set(stack.stores()) - {first}
    assert [r["selected"] for r in export(second)] == [["gate"], ["roof"], ["gate"]]


@pytest.mark.timeout(600)
@pytest.mark.long
def test_the_documented_commands_name_a_bad_option_and_outlive_a_killed_relay(stack):
    header = (ROOT / "compose.yaml").read_text()
    plain, for_faults = re.findall(r"(?m)^# +docker compose (up .*)", header)
    assert f"docker compose {plain}" in (ROOT / "README.md").read_text()
    assert f"docker compose {for_faults}" in (ROOT / "docs/deploy/compose.md").read_text()
    plain, for_faults = (command.replace("node=50", "node=2") for command in (plain, for_faults))

    assert "RELAYSPLIT_SELECT: '0' is not" in stack.compose(plain, expect=2, select=0)
    log = stack.compose(f"{for_faults} --no-build", expect=2, select="", slot_ms=5)
    assert "--slot-ms needs --clock" in log

    options = {"slot_ms": "", "nodes": 2, "rounds": 400, "network": "delay=2"}
    with ThreadPoolExecutor() as pool:
        running = pool.submit(stack.compose, f"{for_faults} --no-build", **options)
        wait_until(lambda: stack.stores() and stack.stores()[0].stat().st_size, "a store")
        stack.wait_for_members(1, 2)
        docker("kill", f"{stack.name}-node-2")
    assert "Best 1 of 1 to 2 relays, 400 rounds" in running.result()
    assert [row["wrong"] for row in export(*stack.stores())] == [False] * 400


@pytest.mark.timeout(600)
@pytest.mark.long
def test_an_own_channel_in_containers_gives_the_simulators_rounds(stack):
    options = {"channel": "examples/own_channel.py:Moving(k=1)", "nodes": 3, "rounds": 50}
    options |= {"rate": 4, "rank_by": "quantile", "seed": 1}
    log = stack.compose("up --scale node=3 --exit-code-from collector", **options)
    assert "audited against the truth: 0 wrong rounds" in log and not complaints(log)
    simulated = simulate(**options | {"channel": f"{ROOT}/{options['channel']}"})
    columns = ["outcomes", "selected", "net_rate"]
    assert load(*stack.stores()).to_frame()[columns].equals(simulated.to_frame()[columns])
