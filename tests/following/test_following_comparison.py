"""What following costs, against its targets, and the audit that goes with it."""

import asyncio
import json
import math
import re

import numpy as np
import pytest
from lab import Proxy, tap
from support import ROOT, relaysplit

from relaysplit.protocol import RunFailed
from relaysplit.research.following import FollowingResult
from relaysplit.sink.following import contest
from relaysplit.testbed.following.comparison import shortfall, simulate_following
from relaysplit.testbed.following.on_broker import run_following
from relaysplit.testbed.following.ways import ByFollowing
from relaysplit.testbed.options import Options
from relaysplit.testbed.run import Run

POWDER = {"missing": "-101", "ignore_columns": "*_x,*_y,*_coord"}
BLE = {"relay_column": "2", "value_column": "4", "time_column": "1", "round_gap": 0.1}


def run_of(**options):
    return Run(Options.read(options))


def shadowed(relays, steps=2_000):
    """-70 + 8x + e dB, where x has a correlation of 0.99 from step to step and e is 1 dB noise."""
    chance = np.random.default_rng(1)
    x = chance.normal(size=relays)
    for _ in range(steps):
        yield (-70 + 8 * x + chance.normal(size=relays)).tolist()
        x = 0.99 * x + math.sqrt(1 - 0.99**2) * chance.normal(size=relays)


@pytest.mark.parametrize(
    ("relays", "target"), [(50, 8), pytest.param(1_000, 20, marks=pytest.mark.long)]
)
def test_the_cost_hardly_grows_with_the_fleet(relays, target):
    names = list(map(str, range(relays)))
    way = ByFollowing(names, 1, 3)
    for number, row in enumerate(shadowed(relays)):
        metrics = dict(zip(names, row, strict=True))
        assert shortfall(way.step(number, metrics), metrics, 1) <= 3
    assert (way.publishes + way.deliveries) / 2_000 <= target


@pytest.mark.parametrize(
    ("file", "how", "on_change"),
    [
        ("powder-frs/single_tx.csv", POWDER, 19),
        ("ble-tracks/straight_05_all_sensors.mbd", BLE | {"hold": 1000}, 16),
    ],
)
def test_on_the_public_traces_it_costs_under_half_of_publishing(shared, file, how, on_change):
    ways = simulate_following(run_of(trace=shared / "traces" / file, **how), 3)["ways"]
    assert round(ways["on-change"]["messages"]) == on_change
    assert ways["follow"]["messages"] <= ways["on-change"]["messages"] / 2
    assert ways["follow"]["steps_over_margin"] == 0


def test_each_way_is_counted_as_by_hand(tmp_path, capsys):
    (trace := tmp_path / "t.csv").write_text("a,b\n-60,-70\n-61,-70.5\n-61,-50\n-61,NA\n")
    result = simulate_following(run_of(trace=trace), 3)
    totals = {name: 4 * way["messages"] for name, way in result["ways"].items()}
    # Opening: a broadcast 3, two reports 4, a place 2, which a confirms 2. Then b reports 2, a is
    # asked 4, the place moves 4, and b confirms 2. Then b reports no reading 2 and is told 2, and a
    # is asked 4 and told 2.
    assert totals["follow"] == 11 + 12 + 10
    assert (totals["every-reading"], totals["on-change"]) == (2 * 7, 2 * 4)
    assert {way["changes"] for way in result["ways"].values()} == {2}
    assert FollowingResult(result).failure is None
    assert "does not pay, against publishing on change" in repr(FollowingResult(result))


def test_the_audit_finds_a_broken_promise(monkeypatch):
    monkeypatch.setattr(contest, "LEAD", 2.0)
    result = simulate_following(run_of(metric="normal:0,3", nodes=5, rounds=100, seed=1), 3)
    assert result["ways"]["follow"]["worst_shortfall"] > 3
    assert "fell short" in FollowingResult(result).failure
    assert shortfall([], {"a": 1}, 1) == shortfall(["b"], {"a": 1}, 1) == math.inf


def test_over_a_broker_the_count_is_what_a_listener_hears(broker):
    run = run_of(metric="normal:0,8", nodes=6, select=2, rounds=25, seed=1, broker=broker.url)
    with tap(broker) as wire:
        follow = asyncio.run(run_following(run, 3, None))["ways"]["follow"]
    topics = [topic for topic, payload in wire.heard if b"stop=1" not in payload]
    to_all = sum(topic.endswith("/follow") for topic in topics)
    to_one = sum("/follow/" in topic or topic.endswith("/report") for topic in topics)
    assert round(25 * follow["publishes"]) == to_all + to_one
    assert round(25 * follow["deliveries"]) == 6 * to_all + to_one
    assert follow["steps_over_margin"] == 0 and follow["changes"] > 10


async def test_a_broken_connection_is_not_taken_for_a_broken_promise(broker):
    def cut_once(done, total):
        if done == 5:
            proxy.cut()
            proxy.open = True

    async with Proxy(broker) as proxy:
        run = run_of(metric="normal:0,8", nodes=3, rounds=200, seed=1, broker=proxy.url)
        with pytest.raises(RunFailed, match="a connection to the broker broke after"):
            await run_following(run, 3, cut_once)


def test_it_loses_where_few_relays_hear_anything_and_each_only_briefly(tmp_path):
    chance = np.random.default_rng(1)
    levels = np.where(chance.random((300, 50)) < 0.05, chance.normal(-70, 8, (300, 50)), np.nan)
    np.savetxt(trace := tmp_path / "t.csv", levels, "%.1f", ",")
    ways = simulate_following(run_of(trace=trace), 3)["ways"]
    assert ways["follow"]["messages"] > ways["every-reading"]["messages"]


def test_the_manuals_example_prints_what_the_manual_shows():
    page = (ROOT / "docs/deploy/follow.md").read_text()
    words = re.search("^relaysplit (simulate .*)", page, re.M)[1].split()
    assert relaysplit(*words, cwd=ROOT).stdout in page


def test_run_follows_over_a_private_broker():
    words = "--follow", "--margin", 0.1, "--nodes", 4, "--rounds", 10, "--json"
    done = relaysplit("run", *words)
    result = json.loads(done.stdout)
    assert result["broker"] and result["ways"]["follow"]["changes"] and not done.stderr


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("simulate --follow", "needs --margin"),
        ("simulate --margin 3", "is for --follow"),
        ("simulate --follow --margin 0", "above 0"),
        ("simulate --follow --margin 3 --policy timer", "--policy is for rounds"),
        ("run --follow --margin 3 --network loss=0.1", "--network is for rounds"),
        ("run --follow --margin 3 --out a.db", "--out is for rounds"),
        ("run --follow --margin 3 --out results", "--out is for rounds"),
    ],
)
def test_options_that_do_not_fit_are_named(words, said):
    assert said in relaysplit(*words.split(), expect=2).stderr
