"""A sweep's simulated points, shared among processes."""

import os
import signal
import subprocess

import psutil
import pytest
from support import COMMAND, wait_until

from relaysplit.testbed.sweep import read_rows
from relaysplit.testbed.sweep.experiment import Experiment
from relaysplit.testbed.sweep.runner import sweep

POLICIES = """
import os, pathlib, time
from relaysplit.protocol.policies import Rules, RulesPolicy
from relaysplit.testbed import own_policy

class Talks(RulesPolicy):
    def rules(self, round):
        print("process", os.getpid())
        return Rules(round.law, round.nodes, 2)

class Raises(RulesPolicy):
    def rules(self, round):
        return {}["missing"]

class Dies(RulesPolicy):
    def rules(self, round):
        os._exit(3)

class Sleeps(RulesPolicy):
    def rules(self, round):
        pathlib.Path(__file__).with_name("asleep").touch()
        time.sleep(100)

class Stuck(Sleeps):
    def __init__(self):
        own_policy.PATIENCE_SECONDS = 1
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "mine.py").write_text(POLICIES)
        (tmp_path / "e.toml").write_text('engine = "simulator"\n' + text)
        return tmp_path / "e.toml"

    return write


@pytest.fixture
def cores(monkeypatch):
    return lambda n: monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(n), raising=False)


def test_results_and_their_order_do_not_depend_on_the_cores(write, cores, tmp_path):
    def rows(count):
        cores(count)
        text = 'channel = "one-hop:snr=10"\nrate = 2\nseed = "each"\nrounds = [20000, 10, 20, 30]'
        sweep(Experiment(write(text)), store := tmp_path / f"{count}.db")
        sweep(Experiment(write("rounds = 1")), store)
        return [row | {"created": None} for row in read_rows(store, earlier=True)]

    alone = rows(1)
    assert [row["rounds"] for row in alone] == [1, 20_000, 10, 20, 30]
    assert rows(2) == alone


@pytest.mark.parametrize(("nodes", "here"), [("3", True), ("[3, 4]", False)])
def test_only_several_points_start_processes_and_their_prints_are_seen(
    write, cores, tmp_path, capfd, nodes, here
):
    cores(2)
    path = write(f'policy = "mine.py:Talks"\nrounds = 1\nnodes = {nodes}')
    ran = sweep(Experiment(path), tmp_path / "a.db").ran
    pids = {int(word) for word in capfd.readouterr().out.replace("process", " ").split()}
    assert len(pids) == ran and (os.getpid() in pids) == here


def test_a_policy_that_raises_dies_or_hangs_fails_only_its_own_point(write, cores, tmp_path):
    cores(2)
    policies = '["mine.py:Stuck", "mine.py:Dies", "mine.py:Raises", "splitting"]'
    outcome = sweep(Experiment(write(f"rounds = 5\npolicy = {policies}")), tmp_path / "a.db")
    stuck, dies, raises = outcome.failures
    assert "time.sleep(100)" in stuck and "TimeoutError: one call of the policy" in stuck
    assert "Dies" in dies and "its simulator exited with 3" in dies
    assert "in rules" in raises and "KeyError: 'missing'" in raises
    assert outcome.ran == len(read_rows(tmp_path / "a.db")) == 1


@pytest.mark.skipif(psutil.cpu_count() < 2, reason="one core simulates in the sweep's own process")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_a_stopped_sweep_keeps_the_points_that_ended_and_leaves_no_process(write, tmp_path, stop):
    path, store = write('rounds = 5\npolicy = ["mine.py:Sleeps", "splitting"]'), tmp_path / "a.db"
    command = [*COMMAND, "sweep", path, "--out", store]
    with subprocess.Popen(command, stderr=subprocess.PIPE, process_group=0) as process:
        try:
            wait_until(lambda: (tmp_path / "asleep").exists() and read_rows(store), "a point")
            family = psutil.Process(process.pid).children(recursive=True)
        finally:
            os.killpg(process.pid, stop)  # As a terminal does.
        said = process.communicate(timeout=30)[1]
    assert b"Traceback" not in said
    assert (b"The same command continues" in said) == (stop == signal.SIGINT)
    assert len(family) == 3  # The warden and two simulators.
    wait_until(
        lambda: not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE],
        "the simulators to end",
    )
    assert [row["policy"] for row in read_rows(store)] == ["splitting"]
