"""The policy `poll-top`: its rounds, its theory and its learning."""

import math
import random
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaysplit.analysis.loads import load_for
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.analysis.theory import expected_slots
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.limits import MAX_LOAD, MAX_SELECT
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import POLICIES, Scheme, make_policy, poll_top
from relaysplit.protocol.policies.poll_top import mean_slots
from relaysplit.protocol.radio import Radio
from relaysplit.protocol.search import Reading
from relaysplit.protocol.windows import DRAWS

NAMES = ["poll-top", "adaptive-poll-top"]
LAWS = ["uniform", "normal:-70,8", "normal:0,2,step=1", "rayleigh:3", "discrete:0=1,1=3"]
METRICS = st.sampled_from([0.0, -0.0, 1.0, 0.5, -70.0, math.inf, -math.inf, 1e308, 5e-324])


class Private(dict):
    """Readings for `play`, which puts every relay in its window but takes what a burst carries
    from `get`.
    """

    def __init__(self, readings, private):
        super().__init__(readings)
        self.private = private

    def get(self, name):
        return None if name in self.private else self[name]


@st.composite
def fleets(draw):
    """The members, the readings of those that have one, and the relays that keep theirs private."""
    metrics = draw(st.lists(st.none() | METRICS | st.floats(0, 1), min_size=1, max_size=14))
    size = len(metrics)
    lots = draw(st.lists(st.integers(0, DRAWS - 1), min_size=size, max_size=size, unique=True))
    members = [f"r{index}" for index in range(size)]
    readings = {members[i]: Reading(m, lots[i]) for i, m in enumerate(metrics) if m is not None}
    return members, readings, draw(st.sets(st.sampled_from(members)))


schemes = st.builds(
    Scheme,
    policy=st.just("poll-top"),
    law=st.sampled_from(LAWS).map(parse_law),
    nodes=st.sampled_from([None, None, 1, 40]),
    patience=st.sampled_from([None, 1, 4]),
)
selects, loads = st.integers(1, 6), st.sampled_from([0.3, 1.1, 3.0, 100.0])


def best(readings, select):
    return sorted(readings, key=lambda n: (-readings[n].metric, readings[n].draw))[:select]


@settings(max_examples=150)
@given(schemes, st.sampled_from(NAMES), st.lists(fleets(), min_size=1, max_size=5), selects, loads)
def test_the_winners_are_exact_in_any_fleet_under_any_law(scheme, name, rounds, select, load):
    policy = POLICIES[name](scheme)
    for members, readings, private in rounds:
        search, _ = play(policy, members, Private(readings, private), select, load)
        assert search.selected == best(readings, select)
        assert search.status == ("ok" if len(readings) >= select else "short")
        shown = {n: readings[n].metric for n in search.selected if n not in private}
        assert search.metrics == shown


@settings(max_examples=100)
@given(schemes, fleets(), selects, loads)
def test_relays_that_all_show_never_collide_and_each_answers_once(scheme, fleet, select, load):
    members, readings, _ = fleet
    search, bursts = play(make_policy(scheme), members, readings, select, load)
    assert search.outcomes == "".join("1" if count else "0" for count in bursts)
    assert sum(bursts[:-1]) < select and sum(bursts) <= len(readings)


@settings(max_examples=100)
@given(schemes, fleets(), selects, loads)
def test_a_fleet_that_shows_nothing_has_the_rounds_of_splitting(scheme, fleet, select, load):
    members, readings, _ = fleet
    ours, bursts = play(make_policy(scheme), members, Private(readings, members), select, load)
    paper, its_bursts = play(POLICIES["splitting"](scheme), members, readings, select, load)
    assert (ours.outcomes, ours.selected, bursts) == (paper.outcomes, paper.selected, its_bursts)
    assert ours.metrics == paper.metrics == {}


def test_a_private_relay_is_split_off_and_the_others_are_ranked():
    """The windows are y from 0 to 4, 0 to 2 and 2 to 4, and y is 5 times (1 - metric)."""
    metrics = {"a": 0.7, "b": 0.9, "c": 0.5, "d": 0.1, "e": 0.05}
    readings = Private({name: Reading(metric, 0) for name, metric in metrics.items()}, {"c"})
    search, bursts = play(make_policy(Scheme("poll-top")), list(metrics), readings, 4, 4.0)
    assert (search.outcomes, bursts) == ("e111", [3, 2, 1, 2])
    assert search.selected == ["b", "a", "c", "d"]
    assert search.metrics == {"b": 0.9, "a": 0.7, "d": 0.1}


@pytest.mark.parametrize(("metric", "outcomes"), [(7.0, "1"), (-7.0, "0" * 199 + "1")])
def test_hundreds_that_tie_outside_the_law_answer_once(metric, outcomes):
    readings = {f"r{index}": Reading(metric, 600 - index) for index in range(600)}
    search, bursts = play(make_policy(Scheme("poll-top")), list(readings), readings, 2, 3.0)
    assert (search.outcomes, sum(bursts), search.selected) == (outcomes, 600, ["r599", "r598"])


def test_patience_gets_past_relays_that_died_in_a_collision():
    search = make_policy(Scheme("poll-top", patience=2)).begin(list("abcdef"), 1, 3.0)
    for heard in ({"a": None, "b": Reading(0.9, 1)}, {}, {}, {}, {"c": Reading(0.2, 1)}):
        search.close_slot(heard)
    assert (search.outcomes, search.selected, search.status) == ("e0r01", ["c"], "ok")


def test_splitting_keeps_no_metric_that_a_relay_sends_unasked():
    search = make_policy(Scheme()).begin(["a"], 1, 1.0)
    search.close_slot({"a": Reading(0.9, 1)})
    assert (search.selected, search.metrics) == (["a"], {})


@pytest.mark.parametrize("name", NAMES)
def test_it_takes_no_radio_errors(name):
    with pytest.raises(BadInput, match=f"{name} cannot work on a radio"):
        Scheme(name, radio=Radio(capture=0.1))


@pytest.mark.parametrize("load", [0.0005, 0.002, 0.5, 2, 3, 100])
def test_one_winner_among_many_waits_for_the_first_busy_window(load):
    assert mean_slots(load, 1, None) == pytest.approx(1 / -math.expm1(-load), rel=1e-7)


@pytest.mark.parametrize(
    ("nodes", "select", "load"),
    [(1000, 1, 2), (1000, 1, None), (5, 2, 1.5), (4, 6, 1.5), (50, 3, None), (2000, 300, None)],
)
@pytest.mark.long
def test_theory_agrees_with_simulation(nodes, select, load):
    scheme = Scheme("poll-top", load=load, seed=1)
    load, rounds = load_for(scheme, select), 200 if select > 100 else 4_000
    summary = simulate(
        scheme, nodes=nodes, select=select, rounds=rounds, metrics=Uniform()
    ).summary()
    slots, _ = expected_slots(scheme, select, load, nodes)
    assert summary["mean_slots"] == pytest.approx(slots, abs=2 * summary["ci95"])
    assert summary["wrong_rounds"] == 0
    if nodes >= 1000:
        assert summary["mean_bursts"] == pytest.approx(load * slots, rel=0.03)


@pytest.mark.parametrize(("select", "nodes"), [(1, 3), (4, 4), (40, 90), (40, None)])
def test_the_formula_for_narrow_windows_agrees_with_the_sum(monkeypatch, select, nodes):
    load = select / 2_000
    quick = mean_slots(load, select, nodes)
    monkeypatch.setattr(poll_top, "MANY_SLOTS", math.inf)
    summed = mean_slots(load, select, nodes)
    assert quick != summed and quick == pytest.approx(summed, abs=0.01)


def test_the_default_load_seldom_needs_a_further_slot():
    assert load_for(Scheme("poll-top"), 1) == 3
    for select in [*range(1, 90), 200, 500, MAX_SELECT]:
        load = load_for(Scheme("poll-top"), select)
        planned = math.ceil((select + 2 * math.sqrt(select)) / MAX_LOAD)
        slots = mean_slots(load, select, None)
        assert load <= MAX_LOAD and slots < planned + 0.053
        assert load * slots < 1.06 * (select + 2 * math.sqrt(select))


@pytest.mark.parametrize("select", [1, 3])
@pytest.mark.parametrize(
    ("metric", "assume"),
    [
        ("normal:-70,8", "uniform"),
        ("normal:-70,8,step=1", "uniform:step=1"),
        ("rayleigh:100", "uniform"),
        ("uniform:0.5,10.5,step=1", "uniform"),
    ],
)
def test_learning_comes_close_to_knowing_the_law(metric, assume, select):
    scheme = Scheme("adaptive-poll-top", parse_law(assume), seed=1)
    options = {"nodes": 1000, "select": select, "rounds": 1000, "metrics": parse_law(metric)}
    rounds = list(simulate_rounds(scheme, **options))
    assert not any(r.wrong for r in rounds) and rounds[0].bursts > 900
    assert fmean(r.slots for r in rounds[20:]) < 1.12
    assert fmean(r.bursts for r in rounds[20:]) < 1.15 * load_for(scheme, select)


def test_learning_works_from_windows_where_no_metric_is_shown():
    policy, law, slots = make_policy(Scheme("adaptive-poll-top")), parse_law("normal:-70,8"), []
    members, chance = [f"r{index}" for index in range(20)], random.Random(1)
    for _ in range(150):
        readings = {name: Reading(law.value_at(chance.random()), 0) for name in members}
        slots.append(len(play(policy, members, Private(readings, members), 1, 3.0)[0].outcomes))
    assert fmean(slots[:3]) > 10 and fmean(slots[50:]) < 4
