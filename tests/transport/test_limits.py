"""Runs on brokers that limit the size or the rate of messages, are far away, or are bridged."""

import asyncio
import json
import random
import re

import pytest
from lab import Proxy, eventually, running, tap
from sites import mosquitto, roles, whole_run
from stores import selection
from support import needs_mosquitto

from relaysplit.collector.batches import Batch, Receipt
from relaysplit.collector.store import Store
from relaysplit.nodes import Relay, serve
from relaysplit.protocol import RunFailed
from relaysplit.sink import Sink
from relaysplit.transport import Broker
from relaysplit.transport.link import Link

pytestmark = [needs_mosquitto, pytest.mark.long]


def long_names(count):
    """A few relays whose names are together as long as those of a thousand."""
    return [f"{index:03}".ljust(120, "x") for index in range(count)]


def oversize(site):
    return site.process.output(999).count("oversize packet")


@pytest.mark.parametrize(
    ("limit", "version", "hang_ups"),
    [
        ("max_packet_size", "3.1.1", 1),
        ("max_packet_size", 5, 0),
        ("message_size_limit", "3.1.1", 0),
    ],
)
async def test_many_rounds_in_flight_fit_in_8_kb(children, tmp_path, limit, version, hang_ups):
    site = mosquitto(children, f"{limit} 8192")
    options = {"parallel": 256, "rounds": 300, "mqtt_version": version}
    assert await whole_run(tmp_path / "a.db", site.url, long_names(2), **options) == []
    assert oversize(site) == hang_ups


async def test_an_announced_limit_is_not_trusted_where_payloads_have_a_lower(children, tmp_path):
    site = mosquitto(children, "max_packet_size 1000000", "message_size_limit 8192")
    await whole_run(tmp_path / "a.db", site.url, long_names(80), mqtt_version=5, rounds=1)


async def test_a_limit_that_no_round_fits_in_is_named(children):
    site = mosquitto(children, "max_packet_size 1024")
    with pytest.raises(RunFailed, match="bytes for a broadcast, and a sink needs 3,000"):
        async with Sink(Broker(site.url, mqtt_version=5)):
            pass


async def test_a_law_and_a_list_of_members_may_each_be_over_the_limit(children, tmp_path):
    site = mosquitto(children, "max_packet_size 8192")
    chance = random.Random(1)
    knots = sorted(chance.random() for _ in range(300))
    law = "table:0,1," + "".join(f"{x},{1 - x}," for x in knots) + "1,0"
    await whole_run(tmp_path / "a.db", site.url, long_names(80), assume=law)
    with Store(tmp_path / "a.db") as store:
        assert len(store.sink_settings["assume"]) > 8192
        assert len(json.dumps(next(store.rounds()).selection.members)) > 8192


async def test_a_receipt_may_be_over_the_limit(children, tmp_path):
    site, path = mosquitto(children, "max_packet_size 8192"), tmp_path / "a.db"
    collector, sink, relays = roles(path, [(["a"], site.url)], broker=site.url, rounds=1)
    async with running(collector, sink, relays) as tasks, asyncio.timeout(60):
        await asyncio.gather(*tasks)
    with Store(path) as store:  # The receipt lists every gap.
        store.add(Batch("old", 1, store.id, {}, [selection(n) for n in range(10, 3_000, 2)]))
    work = roles(path, [(["a"], site.url)], resume=True, broker=site.url, rounds=20)
    async with running(*work) as tasks, asyncio.timeout(60):
        await asyncio.gather(*tasks)
    with Store(path) as store:
        assert store.ranges()[0] == (0, 20)
        assert {s.sink for s, _ in store.rounds(10) if s.round % 2 == 0} == {"old"}


async def test_a_collector_that_cannot_join_parts_gets_whole_batches(
    children, tmp_path, monkeypatch
):
    encode = Receipt.encode
    monkeypatch.setattr(Receipt, "encode", lambda self: encode(self).replace(b"joins", b"other"))
    site = mosquitto(children, "max_packet_size 8192")
    with tap(site, "+/+/sink/record") as listener:
        await whole_run(tmp_path / "a.db", site.url, rounds=100, parallel=16)
    assert {payload[:1] for _, payload in listener.heard} == {b"{"}
    with pytest.raises(RunFailed, match="too old to take them in parts"):
        await whole_run(tmp_path / "b.db", site.url, long_names(80))


async def test_a_paced_link_stays_within_the_rate_and_keeps_the_order(broker, monkeypatch):
    monkeypatch.setattr("relaysplit.transport.paced.LEAVING_SECONDS", 60)
    heard, sent = [], [b"%d" % number for number in range(150)]
    async with (
        Proxy(broker, rate=100) as proxy,
        Link(Broker(broker.url), ["t"], lambda _, payload: heard.append(payload)),
    ):
        async with Link(Broker(proxy.url, max_rate=70), [], print) as paced:
            for payload in [*sent, sent[-1]]:
                paced.publish("t", payload)
            await eventually(lambda: len(heard) > 140, "most messages")
        await eventually(lambda: len(heard) == 150, "those that are sent on leaving")
    assert heard == sent and proxy.discarded == 0


async def test_a_rate_limit_is_named_and_outlasted_and_the_option_meets_it(broker, tmp_path):
    options = {"parallel": 256, "rounds": 130, "relay_timeout": 2}
    async with Proxy(broker, rate=100) as proxy:
        said = await whole_run(tmp_path / "a.db", proxy.url, "a", **options)
    assert any("from relay 'a' are being lost" in line for line in said)
    async with Proxy(broker, rate=100) as proxy:
        options |= {"relay_timeout": 30, "max_rate": 70, "run": "paced"}
        assert await whole_run(tmp_path / "b.db", proxy.url, "a", **options) == []
    assert proxy.discarded == 0


@pytest.mark.parametrize("clock", ["timed", "quiet"])
async def test_a_slot_that_sets_itself_leaves_time_for_paced_bursts(broker, clock, monkeypatch):
    monkeypatch.setattr("relaysplit.sink.clocks.timed.CALIBRATION_SLOTS", 5)
    site = Broker(broker.url, max_rate=100)
    async with (
        running(serve(Relay("a", lambda: 0.5), broker=site)),
        Sink(site, nodes=1, clock=clock, parallel=40, relay_timeout=30) as sink,
    ):
        selections = await asyncio.gather(*(sink.select(timeout=100) for _ in range(40)))
    assert min(each.slot_ms[0] for each in selections) > 40 * 10


async def test_no_timed_round_goes_wrong_unmarked_when_broadcasts_are_discarded(broker, tmp_path):
    async with Proxy(broker, every=9) as proxy:
        options = {"clock": "timed", "slot_ms": 10, "rounds": 20}
        shares = [(["a", "b", "c"], broker.url)]
        said = await whole_run(tmp_path / "a.db", proxy.url, shares=shares, **options)
    assert any("messages from the sink are being lost" in line for line in said)


async def test_a_round_trip_of_over_a_second_is_waited_for(broker, caplog):
    """The relay time-out alone is shorter than the way from the sink to the broker and back."""
    async with (
        Proxy(broker, delay=0.6) as proxy,
        running(serve(Relay("far", lambda: 0.5), broker=proxy.url)),
        Sink(proxy.url, nodes=1, relay_timeout=0.5) as sink,
    ):
        assert (await sink.select(timeout=100)).names == ("far",)
    assert all(line.startswith("waiting for") for line in caplog.messages)


async def test_the_relays_behind_a_bridge_that_stalls_are_named(
    children, tmp_path, caplog, monkeypatch
):
    """On a busy machine, stalls are a smaller part of the time. One relay may always pass first."""
    monkeypatch.setattr("relaysplit.sink.diagnostics.symptoms.STALLED_PART", 0.05)
    hub = mosquitto(children)
    edge = mosquitto(children, "connection up", f"address 127.0.0.1:{hub.port}", "topic # both")
    shares = [(["far-1"], edge.url), (["far-2"], edge.url), (["near"], hub.url)]
    collector, sink, *relays = roles(tmp_path / "a.db", shares, broker=hub.url, rounds=10_000)
    async with running(collector, *relays), running(sink):
        await eventually(lambda: "slots stall" in caplog.text, "the warning", 60)
    assert re.search("slots stall for about 40 ms on relays? 'far-", caplog.text)
