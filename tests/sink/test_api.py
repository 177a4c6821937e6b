"""The library as an application uses it, on a real broker."""

import asyncio
import json
import math
import re
import subprocess
import sys
import threading
from fractions import Fraction

import pytest
from lab import eventually, serving
from support import COMMAND, ROOT

from relaysplit.nodes import Relay, Win, serve
from relaysplit.protocol.errors import BadInput, RunFailed
from relaysplit.sink import Sink


@pytest.mark.parametrize(
    "clock", [{}, {"clock": "timed", "slot_ms": 1000}], ids=["lockstep", "timed"]
)
async def test_the_best_are_returned_and_told_and_sampled_once_a_round(each_broker, clock):
    calls, wins = [], []

    def plain():
        calls.append("plain")
        return 0.9

    async def awaited():
        calls.append("awaited")
        return 0.8

    async def told(win):
        wins.append(("b", win))

    relays = (
        Relay("a", plain, lambda win: wins.append(("a", win))),
        Relay("b", awaited, told),
        Relay("c", lambda: 0.1, lambda win: wins.append(("c", win))),
    )
    async with serving(each_broker, *relays):
        async with Sink(each_broker.url, nodes=3, **clock) as sink:
            two, five = await sink.select(2, timeout=30), await sink.select(5, timeout=30)
            assert sink.members == ("a", "b", "c")
        assert (two.names, two.status, two.slots) == (("a", "b"), "ok", 4)
        assert (five.names, five.status) == (("a", "b", "c"), "short")
        assert sorted(calls) == ["awaited", "awaited", "plain", "plain"]
        assert sorted(wins) == [
            ("a", Win(0, 1, "ok")),
            ("a", Win(1, 1, "short")),
            ("b", Win(0, 2, "ok")),
            ("b", Win(1, 2, "short")),
            ("c", Win(1, 3, "short")),
        ]


async def test_a_metric_that_raises_stalls_or_is_no_number_sits_the_round_out(broker, caplog):
    release = threading.Event()

    async def stall():
        await asyncio.sleep(60)

    async def cancelled():
        raise asyncio.CancelledError

    def cancelled_in_a_thread():
        raise asyncio.CancelledError

    metrics = {
        "cancelled": cancelled,
        "cancelled-in-a-thread": cancelled_in_a_thread,
        "exits": sys.exit,
        "raises": lambda: 1 / 0,
        "runs-dry": iter(()).__next__,
        "nan": lambda: math.nan,
        "none": lambda: None,
        "text": lambda: "high",
        "stalls": stall,
        "blocks": lambda: release.wait(60) and 0.9,
    }
    relays = [Relay(name, metric) for name, metric in metrics.items()]
    relays.append(Relay("sound", lambda: 0.2, lambda win: 1 / 0))
    async with serving(broker, *relays), Sink(broker.url, nodes=11) as sink:
        for _ in range(2):
            result = await sink.select(2, timeout=30)
            assert (result.names, result.status, result.reruns) == (("sound",), "short", 0)
            assert set(result.failed) == metrics.keys() - {"nan", "none"}
            assert result.failed_sensors == 8
        release.set()
        await asyncio.sleep(0.2)
        assert (await sink.select(2, timeout=30)).names == ("blocks", "sound")
    assert caplog.text.count("'raises' sits rounds out") == 1


async def test_a_timeout_or_a_cancellation_leaves_the_sink_usable(broker):
    before = asyncio.all_tasks()
    asked = asyncio.Event()

    async def slow():
        asked.set()
        await asyncio.sleep(0.2)
        return 0.5

    async with Sink(broker.url, nodes=1) as sink:
        with pytest.raises(TimeoutError):
            await sink.select(timeout=0.1)
        async with serving(broker, Relay("a", slow)):
            call = asyncio.create_task(sink.select())
            await asked.wait()
            call.cancel()
            result = await sink.select(timeout=30)
            assert (result.round, result.names) == (2, ("a",))
            assert call.cancelled()
    assert asyncio.all_tasks() == before


async def test_cancelling_serve_twice_leaves_nothing_running(broker):
    before = asyncio.all_tasks()
    relays = (Relay(name, lambda: 0.5) for name in "abc")
    task = asyncio.create_task(serve(*relays, broker=broker.url))
    async with Sink(broker.url, nodes=3, load=Fraction(5, 4)) as sink:
        await sink.select(timeout=30)
    for _ in range(2):
        task.cancel()
        await asyncio.sleep(0)
    await eventually(lambda: asyncio.all_tasks() == before, "every task to end", 10)


async def test_calls_made_together_fly_together(broker):
    async with (
        serving(broker, Relay("a", lambda: 0.5)),
        Sink(broker.url, nodes=1, parallel=8) as sink,
    ):
        results = await asyncio.gather(*(sink.select(timeout=30) for _ in range(8)))
    assert [result.round for result in results] == list(range(8))
    assert len({result.opened for result in results}) == 1


async def test_a_relay_keeps_its_metric_from_a_polling_sink_unless_allowed(broker):
    async with (
        serving(broker, Relay("private", lambda: 0.9)) as [private],
        serving(broker, Relay("open", lambda: 0.1), allow_polling=True),
        Sink(broker.url, policy="polling", nodes=1) as sink,
    ):
        with pytest.raises(RunFailed, match="keeps its metric private"):
            await asyncio.wait_for(private, 30)
        assert (await sink.select(timeout=30)).names == ("open",)


async def test_misuse_is_named(broker):
    with pytest.raises(BadInput, match="function"):
        Relay("a", 0.5)
    with pytest.raises(BadInput, match="named 'a'"):
        await serve(Relay("a", float), Relay("a", float), broker=broker.url)
    with pytest.raises(RunFailed, match="async with"):
        await Sink(broker.url).select()
    async with Sink(broker.url) as sink:
        with pytest.raises(BadInput, match="1 to 1,000"):
            await sink.select(0)


async def test_a_node_reads_a_file_a_command_or_standard_input(broker, children, tmp_path):
    file = tmp_path / "metric; $(x)"
    file.write_text("0.2\n")
    common = {"broker": broker.url, "print_wins": 1}
    reader = children.role("file", "node", common | {"name": "file", "metric_file": file})
    children.role("command", "node", common | {"name": "command", "metric_command": "echo 0.5"})
    words = [*COMMAND, "node", "--name", "stdin", "--metric-stdin", "--broker", broker.url]
    with subprocess.Popen(words, stdin=subprocess.PIPE, bufsize=0) as piped:
        try:
            piped.stdin.write(b"0.1\n0.7\n")
            async with Sink(broker.url, nodes=3) as sink:
                assert (await sink.select(3, timeout=60)).names == ("stdin", "command", "file")
                file.write_text("0.9\r\n", encoding="utf-16")
                assert (await sink.select(3, timeout=60)).names == ("file", "stdin", "command")
                file.unlink()
                assert (await sink.select(3, timeout=60)).names == ("stdin", "command")
                await sink.end_run()
            assert piped.wait(10) == 0
        finally:
            piped.kill()
    wins = [json.loads(line) for line in reader.output().splitlines() if line.startswith("{")]
    assert [(win["round"], win["rank"]) for win in wins] == [(0, 3), (1, 1)]


def test_the_beacon_example_follows_the_beacons(broker):
    words = [sys.executable, "-P", ROOT / "examples/beacon.py", broker.url, "250"]
    text = subprocess.check_output(words, text=True, timeout=60, stderr=subprocess.STDOUT)
    walk = ["lobby"] * 3 + ["lab"] * 5 + ["kitchen"] * 5 + ["stairs"] * 3
    for beacon, nearest in (("trolley", walk), ("visitor", walk[::-1]), ("printer", ["lab"] * 16)):
        assert re.findall(rf"{beacon} at \d+ m: (\w+), found", text) == nearest
        assert re.findall(rf"(\w+) answers {beacon}", text) == nearest
