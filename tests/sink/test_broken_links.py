"""Connections that break under a real sink, on a real broker."""

import asyncio
import json
import signal
import time
from itertools import count

import pytest
from lab import Lab, Proxy, eventually, running, serving, stored
from support import export, relaysplit, wait_until

from relaysplit.nodes import Relay, serve
from relaysplit.protocol import RunFailed
from relaysplit.sink import Sink
from relaysplit.testbed.launch.brokers import start_broker
from relaysplit.transport import Broker


class Rounds(dict):
    """Each round as it stands in the end."""

    def keep(self, selection):
        self[selection.round] = selection

    async def select(self, sink, calls):
        results = await asyncio.gather(*(sink.select(timeout=60) for _ in range(calls)))
        for selection in results:
            self.setdefault(selection.round, selection)

    def assert_the_wrong_ones_name(self, name):
        wrong = [selection for selection in self.values() if selection.names != (name,)]
        wrong = [selection for selection in wrong if name in selection.members]
        assert wrong
        assert {(s.status, name in s.missed) for s in wrong} == {("suspect", True)}


@pytest.mark.parametrize("clock", ["timed", "quiet"])
async def test_a_relay_that_is_reset_on_its_own_side_only_is_missed_and_named(broker, clock):
    rounds, readings = Rounds(), count()

    async def best():
        if next(readings) == 1:
            proxy.open = False
            proxy.reset_clients()
            asyncio.get_running_loop().call_later(0.7, setattr, proxy, "open", True)
        return 0.9

    async with (
        Proxy(broker) as proxy,
        serving(proxy, Relay("best", best)),
        serving(broker, Relay("next", lambda: 0.6)),
        Sink(broker.url, clock=clock, nodes=2, slot_ms=100, on_amended=rounds.keep) as sink,
    ):
        await rounds.select(sink, 16)
    rounds.assert_the_wrong_ones_name("best")


async def test_a_sink_that_closes_on_a_silent_link_marks_what_the_relay_missed(broker):
    rounds, options = Rounds(), {"nodes": 2, "slot_ms": 100, "relay_timeout": 1}
    async with (
        Proxy(broker) as proxy,
        serving(proxy, Relay("best", lambda: 0.9)),
        serving(broker, Relay("next", lambda: 0.6)),
        Sink(broker.url, clock="quiet", on_amended=rounds.keep, **options) as sink,
    ):
        await rounds.select(sink, 2)
        proxy.silent = True
        await rounds.select(sink, 3)
        assert rounds[4].status == "ok"
    rounds.assert_the_wrong_ones_name("best")


async def test_a_broker_that_is_killed_inside_a_slot_leaves_no_second_best(children, broker):
    kills = [broker.process.kill]

    async def best():
        await asyncio.sleep(0.2)  # The other relay's burst is in by then.
        if kills:
            kills.pop()()
        return 0.9

    relays = Relay("best", best), Relay("next", lambda: 0.8)
    options = {"clock": "quiet", "nodes": 2, "slot_ms": 600, "policy": "poll-top"}
    async with (
        serving(broker, *relays, allow_polling=True),
        Sink(broker.url, **options) as sink,
    ):
        selecting = asyncio.create_task(sink.select(timeout=60))
        await eventually(lambda: broker.process.poll() is not None, "the broker to die")
        await asyncio.sleep(1)
        await start_broker(children, broker.kind, port=broker.port)
        selection = await selecting
    assert (selection.names, selection.reruns) == (("best",), 1)


@pytest.mark.parametrize("clock", [{}, {"clock": "quiet", "slot_ms": 100}], ids=["exact", "quiet"])
async def test_the_end_of_a_run_outlasts_the_broker(children, broker, clock):
    async with (
        serving(broker, Relay("a", lambda: 0.9), until_end=True) as [relay],
        Sink(broker.url, nodes=1, **clock) as sink,
    ):
        await sink.select(timeout=60)
        broker.process.terminate()  # It sends the relay's Will as it goes.
        await eventually(lambda: broker.process.poll() is not None, "the broker to stop")
        ending = asyncio.create_task(sink.end_run())
        await asyncio.sleep(2)
        assert not ending.done()
        await start_broker(children, broker.kind, port=broker.port)
        await asyncio.wait_for(asyncio.gather(ending, relay), 30)


async def test_a_sink_says_when_it_is_used_from_another_loop_or_opened_twice(broker):
    async with Sink(broker.url) as sink:
        for call in (sink.select, sink.end_run):
            with pytest.raises(RunFailed, match="run_coroutine_threadsafe"):
                await asyncio.to_thread(asyncio.run, call())
        with pytest.raises(RunFailed, match="open already"):
            await sink.__aenter__()


@pytest.mark.parametrize(
    ("stop", "times"),
    [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGKILL, 1)],
    ids=["Ctrl-C", "twice", "killed"],
)
def test_a_quiet_sink_that_is_stopped_leaves_no_wrong_round_to_pass_for_right(
    children, broker, tmp_path, stop, times
):
    lab = Lab(children, broker, tmp_path / "a.db", rounds=10_000)
    roles = lab.start(clock="quiet", slot_ms=20)
    roles["a"].send_signal(signal.SIGSTOP)
    enough = stored(lab.store) + 40
    wait_until(lambda: stored(lab.store) > enough, "rounds that the frozen relay misses")
    for _ in range(times):
        roles["sink"].send_signal(stop)
        time.sleep(0.3)
    roles["sink"].wait(30)
    summary = json.loads(relaysplit("show", lab.store, "--json").stdout)
    unvouched = any("no closing roll call" in warning for warning in summary["warnings"])
    assert unvouched == (stop == signal.SIGKILL)
    if stop == signal.SIGINT:
        wrong = [row for row in export(lab.store) if row["wrong"]]
        assert {row["status"] for row in wrong} == {"suspect"}
        assert sum(row["missed"] == ["a"] for row in wrong) > 3


def test_a_sink_that_is_stopped_in_its_closing_roll_call_still_stores_the_marks(
    children, broker, tmp_path
):
    lab = Lab(children, broker, tmp_path / "a.db", rounds=60)
    roles = lab.start(clock="quiet", slot_ms=30, relay_timeout=20)
    roles["a"].send_signal(signal.SIGSTOP)
    wait_until(lambda: stored(lab.store) == lab.rounds, "the last round")
    time.sleep(0.5)
    roles["sink"].terminate()
    roles["sink"].wait(60)
    assert {row["status"] for row in export(lab.store) if row["wrong"]} == {"suspect"}


async def test_each_private_broker_sends_the_will_of_a_relay_that_falls_silent(each_broker):
    async with Proxy(each_broker) as proxy:
        near = serve(Relay("near", lambda: 0.6), broker=Broker(each_broker.url, keepalive=1))
        far = serve(Relay("far", lambda: 0.9), broker=Broker(proxy.url, keepalive=1))
        async with (
            running(near, far),
            Sink(each_broker.url, clock="quiet", nodes=2, slot_ms=100) as sink,
        ):
            await sink.select(timeout=60)
            proxy.silent = True
            await eventually(lambda: sink.members == ("near",), "the Will")


def test_a_run_that_never_heard_a_relay_is_no_success(children, broker, tmp_path):
    lab = Lab(children, broker, tmp_path / "a.db", rounds=3)
    collector = lab.collector()
    sink = lab.sink(nodes=None, clock="quiet", slot_ms=10, assume_nodes=3)
    for role in (sink, collector):
        assert role.wait(60) == 1
        assert "no relay was heard" in role.output()
