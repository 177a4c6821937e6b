import math
import pickle
import random
import runpy
from statistics import fmean
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from relaysplit.protocol.laws import Table
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.limits import MAX_LOAD, MAX_RELAYS, MIN_LOAD
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import Scheme, make_policy
from relaysplit.protocol.policies.learning import Learner
from relaysplit.protocol.radio import Radio
from relaysplit.protocol.search import Reading
from relaysplit.protocol.wire.broadcast import Broadcast, Opening, decode_broadcast

# The targets are measured by experiments/adaptive.py. Every measure raises on a wrong winner.
measure = SimpleNamespace(**runpy.run_path(str(ROOT / "experiments" / "adaptive.py")))
LOAD = 1.088


@pytest.mark.parametrize("lag", [0, 64])
@pytest.mark.parametrize("nodes", [20, 1000])
@pytest.mark.parametrize("name", measure.LAWS)
@pytest.mark.long
def test_three_slots_after_300_rounds_from_uniform(name, nodes, lag):
    _, settled = measure.cold_start(measure.LAWS[name], nodes, 1, lag, seeds=2)
    assert settled <= 3.0


@pytest.mark.parametrize(("nodes", "rounds", "seeds"), [(20, 100, 30), (1000, 1000, 4)])
@pytest.mark.parametrize("law", [*measure.LAWS.values(), "discrete:1=0.5,2=0.3,5.5=0.2"])
@pytest.mark.long
def test_within_five_percent_where_the_assumption_is_right(law, nodes, rounds, seeds):
    paper, ours = (
        measure.informed(policy, law, nodes, rounds, 1, 0, seeds)
        for policy in ("splitting", "adaptive")
    )
    assert ours <= 1.05 * paper


@pytest.mark.parametrize(("nodes", "lag"), [(1000, 0), (20, 64)])
@pytest.mark.parametrize("change", measure.CHANGES)
@pytest.mark.parametrize("name", measure.STEPS)
@pytest.mark.long
def test_back_under_three_and_a_half_slots_within_100_rounds(name, change, nodes, lag):
    _, recovered = measure.recovery(name, change, nodes, lag, seeds=4)
    assert recovered < 3.5


@pytest.mark.parametrize("select", [3, 30])
def test_several_winners_cost_little_more_than_with_the_true_law(select):
    _, settled = measure.cold_start("rayleigh:100", 200, select, lag=0, seeds=1)
    assert settled <= 1.1 * measure.informed("splitting", "rayleigh:100", 200, 600, select, 0, 1)


@pytest.mark.parametrize("name", measure.LAWS)
def test_tables_are_short_and_last(name):
    _, lifetime, knots, size, _ = measure.footprint(measure.LAWS[name], 1000, 1000)
    assert lifetime >= 20
    assert knots <= 40
    assert size < 1200


def run(assume, metric, rounds, nodes=12, select=1, radio=None):
    """Whole rounds, each with the names that should have won. A metric of None sits out."""
    chance = random.Random(1)
    policy = make_policy(Scheme("adaptive", parse_law(assume), radio=radio or Radio()))
    members = [f"r{index}" for index in range(nodes)]
    for number in range(rounds):
        readings = {
            name: Reading(value, chance.getrandbits(53))
            for name in members
            if (value := metric(chance, number)) is not None
        }
        search, _ = play(policy, members, readings, select, LOAD, number)
        ranking = sorted(readings, key=lambda name: (-readings[name].metric, readings[name].draw))
        yield search, ranking[:select]


LEARNABLE = {
    "huge": lambda chance, _: 1e300 * chance.random(),
    "huge and negative": lambda chance, _: -1e300 * chance.random(),
    "tiny": lambda chance, _: 1e-300 * chance.random(),
    "either side of zero": lambda chance, _: chance.gauss(-1.5e9, 1e9),
    "a hair apart": lambda chance, _: 1e6 + 1e-6 * chance.random(),
    "all equal": lambda chance, _: 42.0,
    "saturated": lambda chance, _: min(chance.uniform(0, 150), 100.0),
}
HOSTILE = {
    "infinite": lambda chance, _: chance.choice([math.inf, -math.inf, 0.0, -0.0, 1.7e308, 5e-324]),
    "every decade": lambda chance, _: chance.choice([-1, 1]) * 10 ** chance.uniform(-300, 300),
    "jumping": lambda chance, number: (-10.0) ** (number * 7 % 300) * chance.random(),
    "mostly absent": lambda chance, _: chance.random() if chance.random() < 0.05 else None,
}


@pytest.mark.parametrize(("assume", "select"), [("uniform", 1), ("normal:5,2,step=1/3", 3)])
@pytest.mark.parametrize("name", LEARNABLE | HOSTILE)
def test_winners_are_exact_from_the_first_round(name, assume, select):
    for search, best in run(assume, (LEARNABLE | HOSTILE)[name], 80, select=select):
        assert search.selected == best


@pytest.mark.parametrize("name", LEARNABLE)
def test_any_location_and_scale_is_learnt(name):
    slots = [len(search.outcomes) for search, _ in run("uniform", LEARNABLE[name], 600)]
    assert fmean(slots[300:]) <= 3.0


@pytest.mark.parametrize(("nodes", "select"), [(5, 1000), (300, 300)])
def test_selecting_everyone(nodes, select):
    for search, best in run("uniform", lambda chance, _: chance.gauss(0, 9), 3, nodes, select):
        assert search.selected == best


def test_empty_rounds_are_short_and_teach_nothing():
    rounds = [search for search, _ in run("uniform", lambda *_: None, 100, nodes=1000)]
    assert all(search.status == "short" and len(search.outcomes) <= 12 for search in rounds)
    assert all(search.rules is rounds[0].rules for search in rounds)


def test_one_freak_round_does_not_wipe_the_memory():
    def metric(chance, number):
        return chance.gauss(-70, 8) + {340: 500, 350: -500}.get(number, 0)

    rounds = [search for search, _ in run("uniform", metric, 370)]
    assert len({search.rules for search in rounds[335:]}) <= 2


def test_learns_through_radio_errors():
    radio = Radio(miss=0.02, noise=0.05, capture=0.1)
    rounds = [
        c for c, _ in run("uniform", lambda chance, _: chance.gauss(-70, 8), 600, 30, 1, radio)
    ]
    assert any("r" in search.outcomes for search in rounds)
    assert fmean(len(search.outcomes) for search in rounds[300:]) < 3.5


def test_learns_from_rounds_that_end_late_and_out_of_order():
    chance, learner, flying, slots = random.Random(2), Learner(parse_law("uniform")), [], []
    for _ in range(2000):
        rules = learner.rules(20, 1, LOAD)
        keys = [rules.key(chance.gauss(-70, 8), 0) for _ in range(20)]
        window, outcomes = rules.first(), ""
        while not outcomes.endswith("1"):
            outcomes += "01e"[min(sum(map(window.holds, keys)), 2)]
            window = rules.after(window, outcomes[-1])
        slots.append(len(outcomes))
        flying.append((rules, outcomes))
        if len(flying) == 256:
            chance.shuffle(flying)
            while len(flying) > 128:
                learner.observe(*flying.pop())
    assert fmean(slots[1500:]) <= 3.0


def test_memory_is_bounded():
    learner, sizes = Learner(parse_law("uniform")), []
    for _ in range(2):
        for outcomes in ["1", "01", "e1", "1", "e01", "001"] * 300:
            learner.observe(learner.rules(50, 1, LOAD), outcomes)
        sizes.append(len(pickle.dumps(learner)))
    assert sizes[1] < 1.1 * sizes[0]


ASSUMED = [
    "uniform",
    "uniform:step=1",
    "uniform:-8e307,8e307",
    "uniform:0,5e-324",
    "rayleigh:1e308,step=0.000000001",
    "normal:1e300,1e-300",
    "normal:3.7,0.1,step=1/3",
    "lognormal:200,50",
    "discrete:0=1",
    "discrete:-1e300=1,0.123456789=1",
]
runs_of_outcomes = st.lists(st.tuples(st.sampled_from("01er"), st.sampled_from([1, 1, 2, 33, 97])))
calls = st.tuples(
    st.sampled_from([1, 2, 50, MAX_RELAYS]),
    st.sampled_from([1, 3, 1000]),
    st.sampled_from([MIN_LOAD, LOAD, MAX_LOAD]),
    runs_of_outcomes.map(lambda runs: "".join(outcome * count for outcome, count in runs)),
    st.integers(1, 4),
)


@settings(max_examples=100)
@given(st.sampled_from(ASSUMED), st.lists(calls, min_size=4, max_size=12))
def test_any_outcomes_give_a_short_table_that_keeps_the_step_and_crosses_the_wire(assume, script):
    law = parse_law(assume)
    learner = Learner(law)
    for nodes, select, load, outcomes, repeats in script:
        rules = learner.rules(nodes, select, load)
        table = getattr(rules.law, "base", rules.law)
        assert isinstance(table, Table)
        assert len(table.values) <= 40
        assert len(str(rules.law)) < 1200
        assert rules.load == load
        if "step" in assume:
            assert rules.law.step == law.step
        payload = Broadcast("sink", 0, openings=(Opening(0, "", rules),)).encode()
        assert decode_broadcast(payload).openings[0].rules == rules
        for _ in range(repeats):
            learner.observe(rules, outcomes)
