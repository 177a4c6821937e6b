"""Who wins, and who is told, when sensors are slow and callers, links and sinks come and go."""

import asyncio
import json
import random
import time

import pytest
from lab import Lab, Proxy, eventually, serving
from support import export

from relaysplit.nodes import Relay, Win, callbacks
from relaysplit.protocol.errors import RunFailed
from relaysplit.sink import Sink


def after(seconds, value):
    async def metric():
        await asyncio.sleep(seconds)
        return value

    return metric


async def test_a_slow_sensor_takes_part_in_every_round_in_flight(broker):
    """Its 16 readings take longer than its own time-out, and than the sink's."""
    best = Relay("best", lambda: time.sleep(0.2) or 0.9, timeout=1.5)
    async with (
        serving(broker, best, Relay("worst", lambda: 0.1)),
        Sink(broker.url, nodes=2, parallel=16, relay_timeout=2) as sink,
    ):
        results = await asyncio.gather(*(sink.select(timeout=60) for _ in range(16)))
    assert {(r.names, r.failed, r.reruns) for r in results} == {(("best",), (), 0)}


async def test_end_run_lets_an_open_round_finish(broker):
    asked = asyncio.Event()

    async def slow():
        asked.set()
        return await after(1.5, 0.9)()

    relays = Relay("best", slow, timeout=3), Relay("worst", lambda: 0.1)
    async with serving(broker, *relays, until_end=True) as tasks, Sink(broker.url, nodes=2) as sink:
        call = asyncio.create_task(sink.select(timeout=30))
        await asked.wait()
        await sink.end_run()
        assert call.result().names == ("best",)
        await asyncio.wait_for(asyncio.gather(*tasks), 30)


async def test_a_timed_select_that_timed_out_tells_nobody(broker):
    wins = []
    async with (
        serving(broker, Relay("a", lambda: 0.9, wins.append)),
        Sink(broker.url, nodes=1, clock="timed", slot_ms=300) as sink,
    ):
        returned = [(await sink.select(timeout=30)).round]
        for timeout in (0.1, 0.303, 0.32):  # In its slot, and while it awaits confirmation.
            try:
                returned.append((await sink.select(timeout=timeout)).round)
            except TimeoutError:
                await asyncio.sleep(0.5)
        returned.append((await sink.select(timeout=30)).round)
    assert len(returned) < 5
    assert [win.round for win in wins] == returned


async def test_the_last_async_on_selected_runs_to_its_end(broker):
    finished = []

    async def act(win):
        await asyncio.sleep(0.5)
        finished.append(win)

    async with serving(broker, Relay("a", lambda: 0.5, act), until_end=True) as [task]:
        async with Sink(broker.url, nodes=1) as sink:
            selection = await sink.select(timeout=30)
            await sink.end_run()
        await asyncio.wait_for(task, 30)
    [(number, rank, status)] = finished
    assert Win(number, rank, status) == finished[0] == (0, 1, "ok")
    assert finished[0].sink == selection.sink != ""


async def test_a_relay_says_when_it_waits_for_a_sink_or_for_the_end(broker, monkeypatch, caplog):
    monkeypatch.setattr("relaysplit.transport.reminder.PATIENCE_SECONDS", 1)
    async with serving(broker, Relay("a", lambda: 0.5), until_end=True):
        await eventually(lambda: "waiting for a sink" in caplog.text, "the first notice")
        async with Sink(broker.url, nodes=1) as sink:
            await sink.select(timeout=30)
        await eventually(lambda: "waiting for the sink to end" in caplog.text, "the second")


async def test_calls_of_an_on_selected_that_stalls_are_bounded(broker, monkeypatch, caplog):
    monkeypatch.setattr(callbacks, "MOST_UNFINISHED", 5)
    started = []

    async def stall(win):
        started.append(win)
        await asyncio.Event().wait()

    async with serving(broker, Relay("a", lambda: 0.5, stall)), Sink(broker.url, nodes=1) as sink:
        for _ in range(20):
            await sink.select(timeout=30)
    assert len(started) == 5
    assert caplog.text.count("relay 'a' misses wins from round 5 on") == 1


async def test_a_winner_whose_connection_breaks_for_a_moment_is_told(broker):
    wins = []
    async with Proxy(broker) as proxy, serving(proxy, Relay("a", lambda: 0.5, wins.append)):
        async with Sink(broker.url, nodes=1, relay_timeout=20) as sink:
            await sink.select(timeout=30)
            proxy.cut()
            await eventually(lambda: not sink.members, "the drop")
            assert not wins
            proxy.open = True
        assert wins == [(0, 1, "ok")]


@pytest.mark.long
async def test_a_restarted_sink_announces_no_round_twice(children, broker, tmp_path):
    """The metrics are live, so a round that was run again would often have another winner."""
    told, chance = [], random.Random(1)
    relays = [
        Relay(name, chance.random, lambda win, name=name: told.append((win.round, [name])))
        for name in "abc"
    ]
    lab = Lab(children, broker, tmp_path / "run.db", rounds=600)
    collector = lab.collector(seed=None)
    async with serving(broker, *relays):
        first = lab.sink()
        await eventually(lambda: told, "a win")
        await asyncio.sleep(0.1)  # Rounds are now decided that the collector does not have.
        first.kill()
        second = lab.sink()
        await eventually(lambda: second.poll() is not None, "the run's end", 120)
    assert (second.returncode, collector.wait(30)) == (0, 0), collector.output()
    stored = {row["round"]: row["selected"] for row in export(lab.store)}
    assert len({number for number, _ in told}) == len(told) > 300
    assert all(stored[number] == names for number, names in told)


async def test_a_second_sink_does_not_evict_one_with_long_slots(broker):
    async with (
        serving(broker, Relay("a", lambda: 0.9)),
        Sink(broker.url, nodes=1, clock="timed", slot_ms=4_000, relay_timeout=60) as older,
    ):
        call = asyncio.create_task(older.select(timeout=60))
        await asyncio.sleep(1.5)
        with pytest.raises(RunFailed, match="another sink"):
            async with Sink(broker.url) as newer:
                await newer.select(timeout=60)
        assert (await call).names == ("a",)


@pytest.mark.parametrize("clock", [{}, {"clock": "timed", "slot_ms": 3}], ids=["lockstep", "timed"])
@pytest.mark.long
def test_ci_stops_a_run_at_once_and_counts_the_stored_rounds(children, broker, tmp_path, clock):
    lab = Lab(children, broker, tmp_path / "run.db", rounds=5_000)
    lab.node("n", count=3, network=None, stay=1)
    for resume in (None, 1):
        collector = lab.collector(resume=resume)
        assert lab.sink(ci=50, parallel=4, patience=2, **clock).wait(120) == 0
        assert collector.wait(30) == 0
        assert 500 <= json.loads(collector.output(1))["rounds"] < 504
