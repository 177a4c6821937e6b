"""What the sink does for relays that accept only 4,096 bytes, or that cannot work out a window."""

import random

import pytest
from cores import Bench

from relaysplit.sink.events import Warned

SETTINGS = {"lockstep": {}} | {name: {"clock": name, "slot_ms": 10} for name in ("timed", "quiet")}
CLOCKS = pytest.mark.parametrize("clock", SETTINGS.values(), ids=SETTINGS)
_rng = random.Random(1)
LONG_LAW = "discrete:" + ",".join(f"{value}={_rng.random()}" for value in range(200))


def longest(bench):
    return max(map(len, bench.broadcasts))


def select_many(bench, rounds, select=1):
    numbers = [bench.request(select) for _ in range(rounds)]
    under_way = bench.sink.state.rounds.requested, bench.sink.state.rounds.open
    bench.run(120, until=lambda: not any(under_way))
    bench.run(3)
    return [bench.decided()[number] for number in numbers]


def winners(selections):
    return {(selection.status, *selection.names) for selection in selections}


@CLOCKS
@pytest.mark.parametrize("policy", ["splitting", "adaptive", "poll-top"])
def test_a_long_law_and_many_rounds_in_flight_fit_a_small_relay(clock, policy):
    bench = Bench(nodes=3, assume=LONG_LAW, parallel=256, policy=policy, **clock)
    bench.start_small(small=150.0), bench.start(a=120.0, b=3.0)
    assert winners(select_many(bench, 300)) == {("ok", "small")}
    assert sorted(win.round for _, win in bench.wins) == list(range(300))
    assert 3_000 < longest(bench) <= 4_096
    assert bench.said(Warned) == []


def test_relays_that_accept_more_get_the_whole_law_and_every_round():
    bench = Bench(nodes=2, assume=LONG_LAW, parallel=256)
    bench.start(a=120.0, b=3.0)
    [first, *_] = select_many(bench, 256)
    assert len(first.rules.law.values) == 400
    assert max(payload.count(b"\nround=") for payload in bench.broadcasts) == 256


@CLOCKS
def test_a_small_newcomer_is_heard_among_long_broadcasts(clock):
    bench = Bench(nodes=2, assume=LONG_LAW, **clock)
    bench.start(a=120.0, b=3.0)
    bench.select()
    bench.start_small(small=150.0)
    began = bench.now
    while "small" not in (selection := bench.select()[0]).members:
        assert bench.now < began + 2.5
    assert (selection.status, selection.names) == ("ok", ("small",))
    assert bench.said(Warned) == []


def test_a_round_that_outgrows_a_small_broadcast_is_aborted_and_the_next_goes_on():
    bench = Bench(nodes=1, assume=LONG_LAW, assume_nodes=100_000)
    core = bench.start_small(small=0.5)
    selection, _ = bench.select()
    assert (selection.status, selection.reason) == ("aborted", "too many slots")
    assert 3_500 < longest(bench) <= 4_096
    bench.metrics[core.id, "small"] = 200.0
    assert bench.select()[0].names == ("small",)


def test_winners_whose_names_do_not_fit_are_named_in_a_warning():
    metrics = {f"{index:02}" + "é" * 60: 1 - index / 20 for index in range(15)}
    bench = Bench(nodes=15)
    bench.start_small(**metrics)
    [selection] = select_many(bench, 1, select=15)
    assert selection.names == tuple(metrics)
    assert [(name, win.rank) for name, win in bench.wins] == list(
        zip(list(metrics)[:11], range(1, 12), strict=True)
    )
    [warning] = bench.said(Warned)
    assert "4 winner(s) of round 0, from relay '11é" in warning
    assert longest(bench) <= 4_096


def test_a_crowd_of_newcomers_does_not_make_the_header_too_long():
    bench = Bench(nodes=1_200)
    for index in range(600):
        bench.start_small(**{f"a{index}": index / 600, f"b{index}": 0.0})
    assert bench.select()[0].names == ("a599",)
    assert longest(bench) < 400


@CLOCKS
def test_the_ends_are_sent_only_while_a_relay_wants_them(clock):
    def has_ends():
        del bench.broadcasts[:]
        selection, _ = bench.select()
        return selection.names, {b" from=" in p for p in bench.broadcasts if b"\nround=" in p}

    bench = Bench(nodes=2, **clock)
    bench.start(a=0.9, b=0.1)
    assert has_ends() == (("a",), {False})
    device = bench.start_comparing("device", 0.95)
    for _ in range(3):
        selection, _ = bench.select()
        best = "device" if "device" in selection.members else "a"
        assert (selection.status, selection.names) == ("ok", (best,))
    assert has_ends() == (("device",), {True})
    bench.leave(device)
    assert has_ends() == (("a",), {False})


def test_a_quiet_sink_that_never_met_the_relay_still_gets_the_first_round_right():
    bench = Bench(clock="quiet", slot_ms=10, assume_nodes=2)
    bench.start(a=0.9), bench.start_comparing("device", 0.95)
    selection, _ = bench.select()
    assert (selection.status, selection.names) == ("ok", ("device",))


@pytest.mark.parametrize("clock", ["lockstep", "timed"])
def test_a_sink_that_announces_no_windows_drops_a_comparing_relay_and_goes_on(clock):
    bench = Bench(nodes=2, **SETTINGS[clock])
    bench.sink.state.roster.any_can = lambda ability: False
    bench.start(a=0.9), bench.start_comparing("device", 0.95)
    selections = select_many(bench, 20)
    assert {(s.status, s.names, s.members) for s in selections} == {("ok", ("a",), ("a",))}
    assert "dropped relay 'device'" in bench.said(Warned)[0]


@pytest.mark.parametrize("law", ["uniform", "normal:-70,8,step=1", LONG_LAW], ids=lambda s: s[:7])
def test_comparing_relays_are_ranked_exactly_among_the_others(law):
    rng = random.Random(2)
    bench = Bench(nodes=6, assume=law)
    devices = [bench.start_comparing(f"d{index}", None) for index in range(3)]
    others = bench.start(a=0.0, b=0.0, c=0.0)
    for _ in range(12):
        values = rng.sample([-80, -71, -70, 0, 0.25, 1, 7, 150, 2**24, 2**24 + 1, 2**52 + 1], 6)
        metrics = dict(zip(["d0", "d1", "d2", "a", "b", "c"], values, strict=True))
        for device in devices:
            device.metric = metrics[device.names[0]]
        bench.metrics |= {(others.id, name): float(metrics[name]) for name in "abc"}
        selection, _ = bench.select(select=6)
        assert selection.names == tuple(sorted(metrics, key=metrics.get, reverse=True))
