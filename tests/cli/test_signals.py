"""Commands that are stopped by a signal."""

import asyncio
import signal

import pytest
from lab import Lab, stored
from stores import locked, verdicts
from support import COMMAND, relaysplit, wait_until

from relaysplit.testbed.launch.exits import Interrupted, run_until_stopped


def test_a_signal_is_not_lost_when_the_work_ends_first():
    async def work():
        signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        run_until_stopped(work())


def test_nohup_is_respected():
    async def work():
        signal.raise_signal(signal.SIGHUP)
        return await asyncio.sleep(0.05, "finished")

    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert run_until_stopped(work()) == "finished"
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, earlier)


def test_an_interrupted_collector_audits_and_does_not_exit_0(children, broker, tmp_path):
    lab = Lab(children, broker, tmp_path / "a.db", rounds=10**6)
    lab.node("n", count=3)
    lab.sink()
    collector = lab.collector()
    wait_until(lambda: stored(lab.store), "some rounds")
    collector.terminate()
    assert collector.wait(60) == 128 + signal.SIGTERM
    assert set(verdicts(lab.store)) == {0}


def test_a_sweep_waits_for_a_locked_store_and_can_be_stopped_meanwhile(children, tmp_path):
    experiment, store = tmp_path / "e.toml", tmp_path / "e.db"
    words = "sweep", experiment, "--out", store
    experiment.write_text('engine = "simulator"\nrounds = 10\nload = 1')
    relaysplit(*words)
    experiment.write_text('engine = "simulator"\nrounds = 10\nload = [1, 2]')

    def waiting_sweep():
        sweep = children.start("sweep", [*COMMAND, *words])
        wait_until(lambda: "has locked the store" in sweep.output(), "the reason", 25)
        return sweep

    with locked(store):
        stopped = waiting_sweep()
        stopped.terminate()
        assert stopped.wait(20) == 128 + signal.SIGTERM
        assert "The same command continues" in stopped.output()
        patient = waiting_sweep()
    assert patient.wait(60) == 0
    assert "1 run now, 1 already stored" in patient.output()
