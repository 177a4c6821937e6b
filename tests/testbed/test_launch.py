"""The life of `relaysplit run`: signals, children that stop early, long waits and resuming."""

import asyncio
import json
import os
import signal
from pathlib import Path

import psutil
import pytest
from lab import eventually, stored
from stores import locked, verdicts
from support import COMMAND, relaysplit, run, wait_until

from relaysplit.collector.store import Store
from relaysplit.protocol.errors import RunFailed
from relaysplit.sink.events import Waiting, Warned
from relaysplit.testbed.launch.supervisor import Launch
from relaysplit.testbed.options import Options
from relaysplit.testbed.run import Run
from relaysplit.testbed.run_loop import RunLoop

SLOW = ("--nodes", 2, "--seed", 1, "--network", "delay=1")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.db"


@pytest.fixture
def start(children, store):
    def start(*words):
        """Starts `run`, and waits until it has stored a new round."""
        before = stored(store)
        earlier = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may be under nohup.
        process = children.start("run", [*COMMAND, "run", "--out", store, *map(str, words)])
        signal.signal(signal.SIGHUP, earlier)
        wait_until(lambda: stored(store) > before, "some rounds")
        return process

    return start


def replace_sink(monkeypatch, function):
    """Launch calls this function in the sink's process, which must be able to import it."""
    here = Path(__file__).parent
    monkeypatch.setenv("PYTHONPATH", f"{here}{os.pathsep}{here.parent}", prepend=os.pathsep)
    monkeypatch.setattr("relaysplit.testbed.launch.supervisor._be_sink", function)


def sink_that_exits(supervisor, settings):
    pass


def sink_that_only_talks(supervisor, settings):
    async def talk():
        loop = RunLoop(settings, True, supervisor.send)
        loop._hear(Warned("messages of this kind keep until the summary"))
        loop._hear(Waiting("waiting for relays: 3 of 4 relays have joined"))
        loop._hear(Warned("any words can be urgent", urgent=True))
        await asyncio.sleep(100)

    print("relaysplit sink: waiting is also a word that a policy may print", flush=True)
    asyncio.run(talk())


def relay_processes(process):
    [parent] = [c for c in psutil.Process(process.pid).children() if "node" in c.cmdline()]
    return parent.children()


def test_a_hang_up_ends_a_resumed_run_in_good_order_and_its_goal_is_kept(start, store):
    run(store, *SLOW, "--rounds", 3)
    process = start("--resume", "--rounds", 600)
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 128 + signal.SIGHUP
    assert "To continue" in process.output()
    assert set(verdicts(store)) == {0} and stored(store) < 600
    assert not json.loads(relaysplit("show", store, "--json").stdout)["finished"]
    summary = run(store, "--resume", "--parallel", 64)
    assert (summary["rounds"], summary["finished"]) == (600, True)


async def test_a_new_goal_is_kept_though_the_sink_exits_0_at_once(store, monkeypatch):
    def launch(rounds, resume):
        return Launch(Run(Options(nodes=1, seed=1, rounds=rounds)), store, resume).execute()

    await launch(3, resume=False)
    replace_sink(monkeypatch, sink_that_exits)
    with pytest.raises(RunFailed, match="the sink stopped before its work was done"):
        await asyncio.wait_for(launch(600, resume=True), 30)
    with Store(store) as opened:
        assert (opened.settings["rounds"], opened.finished) == (600, False)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (None, "the process of relay"),
        ({"node"}, "the relays' parent"),
        ({"-c", "127.0.0.1"}, "the broker"),
    ],
)
@pytest.mark.long
def test_a_run_fails_when_sigterm_has_ended_its_relays_or_broker(start, words, named):
    process = start(*SLOW, "--rounds", 10**6, "--give-up", 200)
    for child in psutil.Process(process.pid).children() if words else relay_processes(process):
        if not words or (
            words & set(child.cmdline()) and "relaysplit-warden" not in child.cmdline()
        ):
            child.terminate()
    assert process.wait(30) == 1
    assert f"failed: {named}" in process.output(20)


def test_a_run_goes_on_without_one_relay_that_had_sigterm(start):
    process = start(*SLOW, "--rounds", 300, "--json")
    relay_processes(process)[0].terminate()
    assert process.wait(120) == 0
    summary = json.loads(process.output(1))
    assert (summary["rounds"], summary["fewest_nodes"]) == (300, 1)


async def test_a_run_says_what_it_and_its_sink_wait_for(store, monkeypatch, caplog):
    monkeypatch.setattr("relaysplit.transport.reminder.PATIENCE_SECONDS", 0.2)
    replace_sink(monkeypatch, sink_that_only_talks)
    running = asyncio.create_task(Launch(Run(Options(nodes=1, run="mine")), store).execute())
    passed_on = [
        "the sink is waiting for relays: 3 of 4 relays have joined",
        "any words can be urgent",
    ]
    try:
        async with asyncio.timeout(30):
            while not {*passed_on, "waiting for a sink on run 'mine'"} <= set(caplog.messages):
                await asyncio.sleep(0.02)
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
    assert [line for line in caplog.messages if not line.startswith("waiting for")] == passed_on


@pytest.mark.parametrize("awaited", ["a collector", "the broker"])
async def test_a_sink_tells_of_waits_that_its_core_knows_nothing_of(broker, monkeypatch, awaited):
    monkeypatch.setattr("relaysplit.transport.reminder.PATIENCE_SECONDS", 0.2)
    if awaited == "the broker":
        broker.process.kill()
        broker.process.wait()
    events = []
    loop = RunLoop(Run(Options(broker=broker.url)).settings, True, events.append)
    running = asyncio.create_task(loop.run())
    try:
        await eventually(lambda: f"waiting for {awaited}" in str(events), "the event")
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


@pytest.mark.long
def test_a_run_waits_for_a_reader_and_can_be_stopped_meanwhile(start, store):
    def wait_for_the_reason(process):
        wait_until(lambda: "has locked the store" in process.output(), "the reason", 25)

    process = start(*SLOW, "--rounds", 400)
    with locked(store):
        wait_for_the_reason(process)
        process.terminate()
        assert process.wait(25) == 128 + signal.SIGTERM
    process = start("--resume")
    with locked(store):
        wait_for_the_reason(process)
    assert process.wait(120) == 0
    assert verdicts(store) == [0] * 400
