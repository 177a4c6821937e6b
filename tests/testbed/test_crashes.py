"""Real processes on a real Mosquitto, killed, frozen and started again in mid-run."""

import resource
import signal
import time

import pytest
from lab import Lab, stored, tap
from support import export, needs_mosquitto, wait_until

from relaysplit.collector.handover import BACKLOG

pytestmark = [needs_mosquitto, pytest.mark.long]


@pytest.fixture
def lab(children, broker, tmp_path):
    return Lab(children, broker, tmp_path / "run.db")


def freeze(process, seconds):
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)


def sizes(rows):
    """The number of members, each time that it changes."""
    counts = [row["nodes"] for row in sorted(rows, key=lambda row: row["opened"])]
    return [n for i, n in enumerate(counts) if i == 0 or n != counts[i - 1]]


@pytest.mark.parametrize("parallel", [1, 8])
def test_a_killed_relay_is_dropped_and_can_come_back(lab, parallel):
    lab.rounds = 600 * parallel
    processes = lab.start(parallel=parallel)
    processes["b"].kill()
    wait_until(lambda: "dropped relay 'b'" in processes["sink"].output(), "the drop")
    lab.advance()
    lab.node("b")
    summary, rows = lab.finish()
    assert sizes(rows) == [3, 2, 3]
    assert summary["reruns"] >= 1
    assert "dropped relay 'b'" in summary["warnings"][0]


@pytest.mark.parametrize("clock", [{}, {"clock": "timed", "slot_ms": 8}], ids=["lockstep", "timed"])
def test_a_frozen_relay_is_dropped_and_can_come_back(lab, clock):
    processes = lab.start(**clock)
    processes["b"].send_signal(signal.SIGSTOP)
    wait_until(lambda: "did not finish a slot" in processes["sink"].output(), "the drop", 8)
    lab.advance()
    processes["b"].send_signal(signal.SIGCONT)
    summary, rows = lab.finish()
    assert sizes(rows) == [3, 2, 3]
    assert summary["suspect_rounds" if clock else "reruns"] >= 1


@pytest.mark.parametrize("role", ["sink", "collector"])
def test_a_killed_role_is_started_again_and_the_run_completes(lab, role):
    processes = lab.start()
    processes[role].kill()
    assert stored(lab.store) < lab.rounds
    processes[role] = getattr(lab, role)()
    assert sizes(lab.finish()[1]) == [3]


@pytest.mark.parametrize("role", ["sink", "collector", "broker"])
def test_a_freeze_longer_than_the_relay_timeout_costs_only_time(lab, role):
    processes = lab.start() | {"broker": lab.broker.process}
    freeze(processes[role], 3)
    summary, rows = lab.finish()
    assert sizes(rows) == [3]
    assert summary["reruns"] == 0


@pytest.mark.parametrize("clock", [{}, {"clock": "timed", "slot_ms": 8}], ids=["lockstep", "timed"])
def test_the_run_completes_after_the_broker_returns(lab, clock):
    processes = lab.start(**clock)
    lab.broker.process.kill()
    lab.broker.process.wait()
    time.sleep(1)
    assert stored(lab.store) < lab.rounds
    lab.restart_broker()
    assert sizes(lab.finish()[1]) == [3]
    assert "connected to the broker again" in processes["a"].output()


def test_without_the_broker_every_role_ends_and_the_store_is_kept(lab):
    processes = lab.start(give_up=1)
    lab.broker.process.kill()
    for process in processes.values():
        assert process.wait(30) == 1
        assert f"no answer from the broker at {lab.broker.url}" in process.output(1)
    assert 0 < len(export(lab.store)) < lab.rounds


def test_a_late_collector_misses_nothing(lab):
    lab.rounds = 50
    with tap(lab.broker, "relaysplit/default/sink/record") as listener:
        for name in "abc":
            lab.node(name)
        lab.sink()
        wait_until(lambda: len(listener.heard) > 3, "the sink to ask for a collector")
    assert sizes(lab.finish(lab.collector())[1]) == [3]


def test_a_stalled_collector_stalls_the_sink(lab):
    lab.rounds = 3 * BACKLOG
    processes = lab.start(parallel=32)
    with tap(lab.broker, "relaysplit/default/sink/slot") as listener:
        processes["collector"].send_signal(signal.SIGSTOP)
        wait_until(
            lambda: listener.heard[3:] and not any(b"round=" in p for _, p in listener.heard[-3:]),
            "the sink to stop opening rounds",
        )
    last = max(
        int(line[6:].split()[0])
        for _, p in listener.heard
        for line in p.split(b"\n")
        if line.startswith(b"round=")
    )
    processes["collector"].send_signal(signal.SIGCONT)
    assert BACKLOG <= last < 2 * BACKLOG
    lab.finish()


def test_a_full_disk_is_named_and_the_run_can_be_resumed(lab):
    """A limit on file size makes writes fail as a full disk does."""
    lab.rounds = 600
    processes = lab.start()
    size = lab.store.stat().st_size
    resource.prlimit(processes["collector"].pid, resource.RLIMIT_FSIZE, (size, size))
    assert processes["collector"].wait(60) == 1
    assert "is the disk full?" in processes["collector"].output(1)
    assert 0 < len(export(lab.store)) < lab.rounds
    lab.finish(lab.collector())


def test_a_second_sink_and_a_second_relay_of_one_name_are_turned_away(lab):
    lab.rounds = 800
    lab.start()
    rival, twin = lab.sink(), lab.node("b", seed=8)
    assert (rival.wait(30), twin.wait(30)) == (1, 1)
    assert "another sink" in rival.output()
    assert "refused 'b': another relay has that name" in twin.output()
    summary, rows = lab.finish()
    assert sizes(rows) == [3]
    assert "a second sink" in str(summary["warnings"])
    assert "two relays are named 'b'" in str(summary["warnings"])


def test_a_restarted_sink_with_other_settings_is_refused(lab):
    processes = lab.start()
    processes["sink"].kill()
    changed = lab.sink(select=2)
    assert changed.wait(30) == 1
    assert "holds a run with select 1, not 2" in changed.output()
    lab.sink()
    lab.finish()


def test_retained_and_bad_messages_are_counted_and_harm_nothing(lab):
    root = "relaysplit/default"
    topics = [f"{root}/{t}" for t in ("sink/slot", "sink/record", "collector/ack", "relay/a/burst")]
    payloads = [b"", b"\xff\x00", b"v=2 id=x", b"v=1 id=x sink=y tick=-4", b"[]", bytes(2 << 20)]
    with tap(lab.broker, "nothing") as client:
        old = b"v=1 sink=old tick=999999 clock=lockstep end=1"
        client.publish(topics[0], old, qos=1, retain=True).wait_for_publish()
        processes = lab.start()
        for topic in topics:
            for payload in payloads[:-1] * 20 + payloads[-1:]:
                client.publish(topic, payload)
        summary, rows = lab.finish()
    assert sizes(rows) == [3]
    assert summary["bad_messages"] >= 2 * 101
    assert "left from an earlier run" in summary["warnings"][0]
    for role in ("a", "sink", "collector"):
        assert 1 <= processes[role].output(1000).count("dropped a bad message") <= 4
