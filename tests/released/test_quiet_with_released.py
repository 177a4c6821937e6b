"""Released relays, unchanged, under today's quiet and idle sinks and today's conformance kit."""

import asyncio
import json

import pytest
from lab import eventually, serving, tap
from support import relaysplit
from versions import before

from relaysplit.nodes import Relay
from relaysplit.sink import Sink

pytestmark = [pytest.mark.long, pytest.mark.timeout(150)]


@pytest.fixture
def start_relay(released, children, broker, tmp_path):
    def start(name, metric):
        (tmp_path / name).write_text(f"{metric}\n")
        sensor = ["--metric-file", tmp_path / name, "--metric-timeout", 30]
        return released.start(children, "node", "--broker", broker.url, "--name", name, *sensor)

    return start


async def select_until(sink, *winners, **how):
    """A relay may still be connecting, and a busy machine can make its burst late."""
    async with asyncio.timeout(60):
        while True:
            selection = await sink.select(len(winners), **how)
            if (selection.names, selection.status) == (winners, "ok"):
                return selection


def said(wire):
    """Each message from a relay, as its sender, its kind and the words of its payload."""
    messages = [(topic.split("/"), payload.decode().split()) for topic, payload in wire.heard]
    return [(topic[3], topic[4], words) for topic, words in messages if topic[2] == "relay"]


async def subscribed(wire, name):
    """A released relay sends itself a probe once it has subscribed."""
    await eventually(lambda: (name, "probe") in [m[:2] for m in said(wire)], f"{name} to connect")


@before("7e94df5")
@pytest.mark.parametrize("start", [{"nodes": 2}, {"assume_nodes": 2}], ids=["roll call", "none"])
async def test_they_take_part_under_a_quiet_sink_even_if_they_start_late(
    start_relay, broker, start
):
    with tap(broker) as wire:
        relays = [start_relay("a", 0.8), start_relay("b", 0.6)]
        async with Sink(broker.url, clock="quiet", slot_ms=100, **start) as sink:
            await select_until(sink, "a", "b")
            wire.heard.clear()
            relays.append(start_relay("late", 0.95))
            assert (await select_until(sink, "late", "a")).members == ("a", "b", "late")
            assert {kind for _, kind, _ in said(wire)} == {"burst", "probe"}
            await sink.end_run()
    assert [relay.wait(30) for relay in relays] == [0, 0, 0]


@pytest.mark.parametrize("clock", [{}, {"clock": "quiet", "slot_ms": 100}], ids=["exact", "quiet"])
async def test_they_sit_out_rounds_about_a_subject(start_relay, broker, clock):
    start_relay("old", 0.9)
    new = Relay("new", lambda: 0.2, metric_about=lambda _: 0.1, timeout=30)
    options = {"nodes": 2, "parallel": 2, "relay_timeout": 30} | clock
    async with serving(broker, new), Sink(broker.url, **options) as sink:
        with tap(broker) as wire:
            subject, _ = await asyncio.gather(
                select_until(sink, "new", about="beacon-7"), select_until(sink, "old")
            )
            await select_until(sink, "old")
        assert sink.members == ("new", "old")
    assert {name for name, _, words in said(wire) if f"round={subject.round}" in words} == {"new"}


@before("7e94df5")
async def test_one_that_connects_while_the_sink_sleeps_is_in_the_first_selection(
    start_relay, broker
):
    start_relay("a", 0.5)
    async with Sink(broker.url, nodes=1, relay_timeout=30) as sink:
        assert (await sink.select()).names == ("a",)
        await asyncio.sleep(10.5)
        with tap(broker) as wire:
            start_relay("late", 0.9)
            await subscribed(wire, "late")
            await asyncio.sleep(1)
            assert [topic for topic, _ in wire.heard if not topic.endswith("/probe")] == []
        assert sink.members == ("a",)
        selection = await sink.select()
    assert (selection.names, selection.status) == (("late",), "ok")


def test_the_cases_that_are_new_in_the_kit_ask_nothing_more_of_them(released, today):
    def ids(version):
        return {case["id"] for case in version.json("conform", "node", "--list")["cases"]}

    assert ids(released) <= ids(today)
    # These three are played for every release, so that the kit is never left with nothing to play.
    new = ids(today) - ids(released) | {"quiet.no-roll-call", "subjects.sit-out", "optional.about"}
    options = ["--case", ",".join(new), "--timeout", 30, "--start-timeout", 60, "--json"]
    node = [released.python, "-P", "-m", "relaysplit.cli", "node"]
    report = json.loads(relaysplit("conform", "node", *options, "--", *node).stdout)
    verdicts = {case["id"]: case["verdict"] for case in report["cases"]}
    assert verdicts.keys() == new
    assert verdicts["quiet.no-roll-call"] == verdicts["subjects.sit-out"] == "pass"
    assert set(verdicts.values()) == {"pass", "unsupported"}
