"""The watcher's core, on the traffic of the real cores and on messages written out by hand."""

import json
import random
from collections import Counter

import pytest
from cores import Bench
from hypothesis import given, settings
from hypothesis import strategies as st

from relaysplit.analysis.theory import finite_mean_slots, mean_slots
from relaysplit.collector.batches import Batch
from relaysplit.collector.parts import split
from relaysplit.protocol.errors import BadMessage
from relaysplit.protocol.wire.topics import Topics
from relaysplit.reports.live import fleet, observer, rounds
from relaysplit.reports.live.observer import Observer
from relaysplit.reports.live.tuner import Tuner

T = Topics("r")
LAW = "law=uniform:0,1 n=2 load=1.0"


def as_json(watcher, now):
    state = json.loads(json.dumps(watcher.snapshot(now), allow_nan=False))
    columns, rows = state["fleet"]["columns"], state["fleet"]["rows"]
    return state | {"relays": {row[0]: dict(zip(columns, row, strict=True)) for row in rows}}


class TappedBench(Bench):
    """Keeps all that crosses the wire."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.wire, receive = [], self.sink.receive

        def tapped(name, message, now):
            self.wire.append((T.relay(name, message.kind), message.encode(), now))
            receive(name, message, now)

        self.sink.receive = tapped

    def _deliver(self, payload):
        self.wire.append((T.slot, payload, self.now))
        super()._deliver(payload)

    def play(self, batches, select=1, at_once=1):
        chance = random.Random(1)
        for names in ("a", "b", "cde"):
            self.announce(self.start(**dict.fromkeys(names, 0.5)))
        for _ in range(batches):
            self.metrics = {key: chance.random() for key in self.metrics}
            last = [self.request(select) for _ in range(at_once)]
            self.run(60, until=lambda last=last: self.decided().keys() >= set(last))
        self.run(3)
        return list(self.decided().values())

    def watched(self, start=0, copies=1):
        watcher = Observer(T)
        for message in self.wire[start:]:
            for _ in range(copies):
                watcher.receive(*message)
        return as_json(watcher, self.now)


class Script:
    """A sink and relays that share no code with relaysplit's own."""

    def __init__(self):
        self.watcher, self.now, self.tick = Observer(T), 100.0, 0

    def sink(self, *lines, clock="lockstep", id="s", header="", repeat=False):
        self.tick += not repeat
        text = "\n".join([f"v=1 sink={id} tick={self.tick} clock={clock} {header}", *lines])
        self.watcher.receive(T.slot, text.encode(), self.now)

    def relay(self, name, kind, words="", id=None, tick=None, after=0.0):
        self.now += after
        text = f"v=1 id={id or name} sink=s tick={tick or self.tick} {words}"
        self.watcher.receive(T.relay(name, kind), text.encode(), self.now)

    def slots(self, count, **gaps):
        for _ in range(count):
            self.sink(LAW, f"round={self.tick} slot=1")
            for name, gap in gaps.items():
                self.relay(name, "done", "bursts=0", after=gap)

    @property
    def state(self):
        return as_json(self.watcher, self.now)


@pytest.mark.parametrize(
    ("options", "select", "unlike"),
    [
        ({}, 1, ""),
        ({"parallel": 4}, 2, ""),
        ({"clock": "timed", "slot_ms": 5, "parallel": 4}, 1, ""),
        ({"clock": "quiet", "slot_ms": 5}, 1, ""),
        ({"policy": "timer"}, 1, "gives rounds up"),
        ({"policy": "track"}, 1, "law or the load changes"),
        ({"policy": "poll-all"}, 2, "polls"),
        ({"policy": "poll-top"}, 2, "carry their metrics"),
        ({"policy": "best-timer"}, 1, "chooses its own windows"),
    ],
)
def test_the_watcher_agrees_with_the_sink_even_if_all_comes_twice(options, select, unlike):
    bench = TappedBench(nodes=5, **options)
    truth = bench.play(20, select, options.get("parallel", 1))
    state = bench.watched(copies=2)

    lengths = state["lengths"]
    assert {n + 1: c for n, c in enumerate(lengths["counts"]) if c} == Counter(
        s.slots for s in truth
    )
    assert state["statuses"] == Counter(s.status for s in truth)
    relays = state["relays"].values()
    assert +Counter({r["name"]: r["wins"] for r in relays}) == Counter(
        name for s in truth for name in s.names
    )
    assert sum(r["bursts"] for r in relays) == sum(sum(s.bursts) for s in truth)
    assert not any(r["late"] for r in relays) and not state["findings"]
    assert len(state["replays"]) >= 20
    for replay in state["replays"]:
        selection, slots = bench.decided()[replay["round"]], replay["slots"]
        assert tuple(slot["bursts"] for slot in slots) == selection.bursts
        assert "".join(slot["outcome"] for slot in slots) == selection.outcomes
        assert all(0 <= slot["window"][0] <= slot["window"][1] <= 1 for slot in slots)
    if unlike:
        assert unlike in lengths["unlike_paper"] and lengths["theory"] is None
    elif select == 1:
        mean = sum(n * share for n, share in enumerate(lengths["theory"]["shares"], start=1))
        assert lengths["theory"]["mean"] == pytest.approx(finite_mean_slots(5, 1.2))
        assert mean == pytest.approx(finite_mean_slots(5, 1.2))
    else:
        assert lengths["theory"]["mean"] == pytest.approx(mean_slots(1.2, select))
        assert lengths["theory"]["shares"] == []


def test_joining_at_any_message_gives_true_lengths_and_a_true_count_of_relays():
    bench = TappedBench(nodes=5, parallel=2)
    bench.play(4, at_once=2)
    unheard = 0
    for start in range(len(bench.wire)):
        state = bench.watched(start)
        for replay in state["replays"]:
            assert replay["length"] == bench.decided()[replay["round"]].slots
            assert len(state["relays"]) + state["fleet"]["unnamed"] == 5
            unheard += replay["slots"][0]["bursts"] is None
    assert unheard


def test_the_exchange_of_the_protocols_page_about_a_subject_and_after_a_rerun():
    s = Script()
    s.sink(LAW, "about=a%20b round=0 slot=1")
    s.relay("gone", "burst", "round=0 slot=1")
    s.sink(LAW, "about=a%20b round=0 slot=1")
    s.sink(LAW, "about=a%20b round=0 slot=2 outcomes=0")
    s.relay("a", "burst", "round=0 slot=2")
    s.relay("b", "burst", "round=0 slot=2")
    s.sink(LAW, "about=a%20b round=0 slot=3 outcomes=2")
    s.relay("a", "burst", "round=0 slot=3")
    s.sink("result=0 status=ok selected=a about=a%20b")
    s.sink("reminder=0 status=ok selected=a about=a%20b")
    [replay] = s.state["replays"]
    assert (replay["about"], replay["reruns"], replay["reach"]) == ("a b", 1, 1)
    assert [(x["outcome"], x["window"], x["metrics"], x["names"]) for x in replay["slots"]] == [
        ("0", [0, 0.5], "above 0.5", []),
        ("e", [0.5, 1], "up to 0.5", ["a", "b"]),
        ("1", [0.5, 0.75], "0.25 to 0.5", ["a"]),
    ]
    assert s.state["relays"]["a"]["wins"] == 1


def test_a_chosen_window_is_read_from_its_ends():
    s = Script()
    s.sink("round=0 slot=1 from=401fffffffffffff00000000000000 to=402fffffffffffff00000000000000")
    s.sink("result=0 status=short selected=")
    assert s.state["replays"][0]["slots"][0]["metrics"] == "0.25 to 0.5"


def test_the_device_that_holds_up_every_slot_is_named_and_one_that_is_merely_last_is_not():
    s = Script()
    s.slots(30, a=0.002, b=0.001, c=0.001)
    assert s.state["relays"]["c"]["last"] == 1 and s.state["findings"] == []
    s.slots(200, a=0.002, c=0.001, b=0.047)
    [(name, text)] = s.state["findings"]
    assert name == "b" and "199 of the last 200" in text and "50 ms" in text
    assert [s.state["relays"][name]["round_trip"] for name in "abc"] == [2, 50, 3]


def test_a_slow_sensor_is_named_but_neither_one_stall_nor_delays_that_all_share():
    s = Script()
    s.slots(30, a=0.001, b=0.001, c=0.001)
    s.slots(1, a=0.001, c=0.001, b=0.9)
    assert s.state["findings"] == []
    for slow in "abc" * 25 + "b" * 50:
        s.slots(3, a=0.001, b=0.001, c=0.001)
        s.slots(1, **dict.fromkeys(sorted({*"abc"} - {slow}), 0.001), **{slow: 0.08})
        if slow == "c":
            assert s.state["findings"] == []
    [(name, text)] = s.state["findings"]
    assert name == "b" and "49 of the last 200" in text and "86% of the time" in text
    assert s.state["relays"]["b"]["round_trip"] == 2


def test_a_silent_device_is_named_only_while_the_sink_waits_for_it():
    s = Script()
    s.slots(2, a=0.001, b=0.001)
    s.slots(1, a=0.001)
    s.now += 2
    s.sink(LAW, "round=2 slot=1", repeat=True)
    assert s.state["findings"] == [["b", "has not answered the open slot for 2 s."]]
    assert s.state["relays"]["b"]["heard"] == 2
    s.now += 60
    assert s.state["findings"] == []


def test_late_bursts_failed_sensors_and_leaving():
    s = Script()
    for number in range(3):
        s.sink(LAW, f"round={number} slot=1", clock="timed")
        s.relay("a", "burst", f"round={number} slot=1")
        s.relay("c", "failed", f"round={number}")
        s.sink(clock="timed")
        s.relay("c", "failed", f"round={number}", tick=s.tick - 1)
        for name in "ab":  # That of `a` is a duplicate.
            s.relay(name, "burst", f"round={number} slot=1", tick=s.tick - 1)
    s.relay("a", "hello", "of=1", id="restarted")
    s.relay("a", "bye")
    s.relay("b", "bye")
    rows = {name: (r["late"], r["failed"], r["gone"]) for name, r in s.state["relays"].items()}
    assert rows == {"a": (0, 0, False), "b": (3, 0, True), "c": (0, 3, False)}
    assert s.state["findings"] == [["b", "sent 3 of the 3 bursts that came after their slot."]]


def test_the_last_run_stays_on_the_page_until_a_new_sink_opens_a_round():
    s = Script()
    s.sink(LAW, "round=0 slot=1")
    s.sink("result=0 status=ok selected=a", header="end=1")
    s.sink(id="next")
    assert s.state["ended"] and s.state["lengths"]["rounds"] == 1
    s.sink(LAW, "round=0 slot=1", id="next")
    assert not s.state["ended"] and s.state["lengths"]["rounds"] == 0


def test_a_round_that_spans_a_lost_connection_is_not_measured():
    s = Script()
    s.sink(LAW, "round=0 slot=1")
    s.watcher.interrupted()
    s.sink("result=0 status=ok selected=a")
    assert s.state["statuses"] == {"ok": 1} and s.state["lengths"]["rounds"] == 0


def test_warnings_come_once_from_batches_whole_or_in_parts_and_rates_from_whole_seconds():
    s = Script()
    for _ in range(6):
        s.slots(1, a=0, b=0)
        s.now += 0.5
    assert s.state["warnings"] is None
    assert (s.state["rates"]["sink"], s.state["rates"]["relays"]) == (2, 4)
    warnings = [[1.0, "<b>first</b>"], [2.0, random.Random(0).randbytes(300).hex()]]
    batch = Batch("s", 1, "store", warnings=warnings).encode()
    for message in split(batch, 200):
        s.watcher.receive(T.record, message, s.now)
    assert s.state["warnings"] == warnings
    s.watcher.receive(T.record, batch, s.now)
    with pytest.raises(BadMessage):
        s.watcher.receive(T.record, b"another sink's own format", s.now)
    assert s.state["warnings"] == warnings and s.state["unreadable"] == 1


def size_of(thing, seen):
    """How many objects can be reached from `thing`."""
    if id(thing) in seen or isinstance(thing, str | bytes | int | float | None):
        return 1
    seen.add(id(thing))
    names = [*getattr(thing, "__dict__", ()), *getattr(thing, "__slots__", ())]
    inner = [getattr(thing, name) for name in names]
    if hasattr(thing, "__iter__"):
        inner += [*thing, *(thing.values() if isinstance(thing, dict) else ())]
    return 1 + sum(size_of(each, seen) for each in inner)


def test_memory_stops_growing_however_many_names_rounds_and_warnings_come(monkeypatch):
    for module, limit in (
        (fleet, "MOST_RELAYS"),
        (rounds, "MOST_OPEN"),
        (observer, "MOST_TICKS"),
        (observer, "MOST_ANSWERS"),
    ):
        monkeypatch.setattr(module, limit, 50)
    s, sizes = Script(), []
    for n in range(1, 901):
        lines = f"round={2 * n} slot=1", f"round={2 * n + 1} slot=1"
        ended = f"result={2 * n - 2} status=ok selected=w{n}"
        s.sink(f"law=uniform:0,1 n={n} load=1", *lines, ended)
        s.relay(f"r{n}", "burst", f"round={2 * n} slot=1")
        s.relay(f"r{n}", "done", "bursts=1", after=1)
        s.sink(id=f"idle{n}")
        s.watcher.receive(T.record, Batch("s", n, "", warnings=[(n, "w")]).encode(), s.now)
        if n % 300 == 0:
            sizes.append(size_of(s.watcher, set()))
    assert sizes[0] == sizes[1] == sizes[2] > 1_000


END = st.text("0f47", min_size=30, max_size=30)
LINES = st.one_of(
    st.sampled_from([LAW, "law=normal:0,1e300 step=1/3 n=1 load=100", "round=1 slot=1 ask=*"]),
    st.builds("round={} slot=1 from={} to={}".format, st.integers(0, 1), END, END),
    st.sampled_from(["a", "0", "5", "f"]).map(lambda d: f"round=0 slot=201 outcomes={d * 100}"),
    st.builds(
        "result={} status={} selected={}".format,
        st.integers(0, 1),
        st.sampled_from(["ok", "aborted", "constructor"]),
        st.sampled_from(["", "a", "a,b,c"]),
    ),
)


@settings(max_examples=60)
@given(st.lists(st.lists(LINES, max_size=3), min_size=4, max_size=10))
def test_no_sequence_of_broadcasts_breaks_the_snapshot(broadcasts):
    s = Script()
    for lines in broadcasts:
        try:
            s.sink(*lines)
        except BadMessage:
            assert s.state["unreadable"]
    for replay in s.state["replays"]:
        assert len(replay["slots"]) == min(replay["length"], rounds.MOST_SLOTS)


def test_without_a_run_id_the_first_run_is_followed_until_it_is_idle():
    tuner = Tuner(None, "site/lab")
    assert tuner.subscriptions[0] == "site/lab/+/sink/slot" and tuner.snapshot(0)["run"] is None
    opening = f"v=1 sink=s tick=1 clock=timed\n{LAW}\nround=0 slot=1".encode()
    seen = []
    for run, now in (("first run", 0), ("second", 5), ("second", 11)):
        tuner.receive(Topics(run, "site/lab").slot, opening, now)
        seen.append((tuner.snapshot(now)["run"], tuner.snapshot(now)["others"]))
    assert seen == [("first run", []), ("first run", ["second"]), ("second", [])]
    assert Tuner("r", "relaysplit").subscriptions == [T.slot, T.record, T.relays]
