import math
import random
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import VECTORS

from relaysplit.analysis import theory
from relaysplit.analysis.batch import UNFINISHED, ArrayRounds
from relaysplit.analysis.loads import load_for
from relaysplit.analysis.rankings import LawSource
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.analysis.tally import Tally, is_wrong
from relaysplit.analysis.timer import timer_failure
from relaysplit.protocol.chance import draws
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.limits import MAX_RELAYS, MAX_SLOTS
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import POLICIES, Scheme, make_policy
from relaysplit.protocol.policies.shortcuts import FixedWindows
from relaysplit.protocol.radio import Radio
from relaysplit.protocol.search import Reading
from relaysplit.protocol.windows import Rules
from relaysplit.testbed.bench.simulator import measure_speed

UNIFORM = Uniform()
LAWS = [
    parse_law(text)
    for text in (
        "uniform",
        "rayleigh",
        "normal:0.5,0.3",
        "normal:1,2,step=1",
        "discrete:0=0.2,0.5=0.5,1=0.3",
    )
]
# Window edges at round loads, ties, near ties, and values outside every law's range.
AWKWARD = [n / 8 for n in range(9)] + [0.5 + 2**-53, -0.0, -3.0, 2.0, 1e300, -math.inf, math.inf]
VALUES = st.none() | st.sampled_from(AWKWARD) | st.floats(0, 1) | st.floats(-3, 3)
RADIOS = [Radio(miss=0.3), Radio(noise=0.3), Radio(capture=0.5), Radio(0.1, 0.1, 0.1)]


@st.composite
def schemes(draw, policies, radios=(Radio(),), patiences=(None,)):  # noqa: B008
    policy = draw(st.sampled_from(list(policies)))
    return Scheme(
        policy,
        law=draw(st.sampled_from(LAWS)),
        load=draw(st.sampled_from([None, 0.05, 0.5, 1.0, 2.0, 7.3, 100.0])),
        nodes=draw(st.sampled_from([None, None, 1, 4, 30])),
        deadline=draw(st.integers(5, 12)),
        patience=draw(st.sampled_from(patiences)),
        radio=draw(st.sampled_from(radios)) if POLICIES[policy].works_on_a_radio else Radio(),
        seed=draw(st.integers(0, 99)),
    )


@st.composite
def traces(draw):
    rounds = draw(st.integers(1, 4))
    column = st.lists(VALUES, min_size=rounds, max_size=rounds)
    columns = draw(st.lists(column, min_size=1, max_size=12))
    return {f"relay {index}": values for index, values in enumerate(columns)}


def assert_rounds_match_core(scheme, select, metrics, names, all_readings):
    select = 1 if POLICIES[scheme.policy].selects_one else select
    options = {"nodes": len(names), "select": select, "rounds": len(all_readings)}
    simulated = simulate_rounds(scheme, metrics=metrics, **options)
    policy, tally = make_policy(scheme), Tally()
    for number, (got, readings) in enumerate(zip(simulated, all_readings, strict=True)):
        search, bursts = play(policy, names, readings, select, load_for(scheme, select), number)
        truth = {name: reading.metric for name, reading in readings.items()}
        wrong = search.status != "aborted" and is_wrong(search.selected, truth, select)
        outcomes = search.outcomes if policy.has_windows else None
        totals = (len(bursts), sum(bursts), search.status, wrong)
        assert got == (number, outcomes, tuple(search.selected), *totals)
        tally.add(*totals)
    assert simulate(scheme, metrics=metrics, **options).summary() == tally.summary()


def assert_trace_matches_core(scheme, select, trace):
    all_readings = [
        {
            name: Reading(value, draws(scheme.seed, name).bits(number))
            for name, value in zip(trace, row, strict=True)
            if value is not None
        }
        for number, row in enumerate(zip(*trace.values(), strict=True))
    ]
    assert_rounds_match_core(scheme, select, trace, list(trace), all_readings)


def run(scheme=None, nodes=50, select=1, rounds=50_000, metrics=None, **options):
    scheme = scheme or Scheme()
    return simulate(
        scheme, nodes=nodes, select=select, rounds=rounds, metrics=metrics or scheme.law, **options
    ).summary()


def assert_mean(summary, expected):
    assert summary["mean_slots"] == pytest.approx(expected, abs=2 * summary["ci95"])


def assert_rate(count, rounds, chance):
    deviation = math.sqrt(chance * (1 - chance) / rounds)
    assert count / rounds == pytest.approx(chance, abs=4 * deviation)


@settings(max_examples=200)
@given(schemes(["splitting", "splitting", "timer"]), st.integers(1, 5), traces())
def test_rounds_on_arrays_are_the_cores(scheme, select, trace):
    assert_trace_matches_core(scheme, select, trace)


@settings(max_examples=150)
@given(schemes(POLICIES, [Radio(), *RADIOS], [None, 1, 3]), st.integers(1, 5), traces())
def test_rounds_of_every_policy_and_radio_are_the_cores(scheme, select, trace):
    assert_trace_matches_core(scheme, select, trace)


@settings(max_examples=60)
@given(
    schemes(POLICIES, [Radio(), Radio(), *RADIOS[2:]]) | schemes(["splitting"]),
    st.integers(1, 5),
    st.sampled_from([1, 3, 40]),
    st.none() | st.sampled_from(LAWS),
)
def test_drawing_only_the_top_gives_the_rounds_of_drawing_all(scheme, select, nodes, law):
    law = law or scheme.law
    source = LawSource(law, nodes, scheme.seed)
    all_readings = [
        {name: ranking.reading(rank) for rank, name in enumerate(source.names)}
        for ranking in source.rankings(np.arange(6))
    ]
    assert_rounds_match_core(scheme, select, law, source.names, all_readings)


def test_a_trace_longer_than_one_batch_is_the_cores():
    chance = random.Random(1)
    trace = {f"r{i}": [round(chance.gauss(1, 2)) for _ in range(700)] for i in range(20)}
    assert_trace_matches_core(Scheme(law=LAWS[3]), 2, trace)


@pytest.mark.parametrize(("metrics", "select", "load", "outcomes"), VECTORS)
def test_reference_vectors(metrics, select, load, outcomes):
    trace = {str(index): [metric] for index, metric in enumerate(metrics)}
    options = {"nodes": len(trace), "select": select, "rounds": 1, "metrics": trace}
    assert [r.outcomes for r in simulate_rounds(Scheme(load=load), **options)] == [outcomes]


def test_arrays_finish_every_round_that_stays_on_cells():
    rules = Rules(UNIFORM, 50, 1.2)
    leaders = LawSource(UNIFORM, 50, 0).leaders(np.arange(2_000), 50, rules)
    leaders.cells[7, 1] = leaders.cells[7, 0]
    batch = ArrayRounds(leaders, True, rules, 3, FixedWindows(MAX_SLOTS, splits=True))
    assert np.flatnonzero(batch.statuses == UNFINISHED).tolist() == [7]


@pytest.mark.parametrize("nodes", [2, 5, 50, MAX_RELAYS])
@pytest.mark.parametrize("load", [0.001, 1.088, 30.0])
def test_mean_is_lemma_1(nodes, load):
    summary = run(Scheme(load=load), nodes)
    assert_mean(summary, theory.finite_mean_slots(nodes, load))
    assert summary["wrong_rounds"] == summary["short_rounds"] == summary["aborted_rounds"] == 0


@pytest.mark.parametrize(("select", "load"), [(2, 1.221), (3, 1.214), (6, 5.0), (200, 1.266)])
def test_mean_is_theorems_2_and_3(select, load):
    summary = run(Scheme(load=load), MAX_RELAYS, select, rounds=200_000 // select)
    assert_mean(summary, theory.mean_slots(load, select))


@pytest.mark.parametrize(("nodes", "theory_nodes"), [(3, 3), (MAX_RELAYS, None)])
def test_histogram_is_the_slot_distribution(nodes, theory_nodes):
    histogram = run(Scheme(load=1.3), nodes, rounds=200_000)["histogram"]
    chances = theory.slot_distribution(1.3, theory_nodes)
    for slots in range(1, 13):
        assert_rate(histogram[str(slots)], 200_000, chances[slots])


@pytest.mark.parametrize(("nodes", "select", "load"), [(50, 1, 0.2), (4, 2, 0.7), (3, 3, 0.4)])
def test_timer_fails_as_often_as_its_formula_says(nodes, select, load):
    summary = run(Scheme("timer", load=load, deadline=9), nodes, select)
    assert_rate(summary["aborted_rounds"], 50_000, timer_failure(load, 9, select, nodes))
    assert summary["wrong_rounds"] == 0


def test_proportional_expansion_costs_nothing_and_ties_without_it_cost_much():
    # The same law in another form, so that keys are worked out from metrics and draws.
    truth, assumed = parse_law("discrete:1=0.5,2=0.5"), parse_law("uniform:0.5,2.5,step=1")
    summary = run(Scheme(law=assumed, load=1.088), rounds=5_000, metrics=truth)
    assert_mean(summary, 2.45102)
    summary = run(Scheme(law=Uniform(0.5, 2.5)), rounds=20, metrics=truth)
    assert summary["mean_slots"] > 50
    assert summary["wrong_rounds"] == summary["aborted_rounds"] == 0


def test_an_assumed_n_scales_the_load():
    assert_mean(run(Scheme(load=1.0, nodes=500)), theory.finite_mean_slots(50, 0.1))


def test_a_wrong_law_scales_the_load_too():
    summary = run(Scheme(law=Uniform(0.75, 1), load=1.0), rounds=5_000, metrics=UNIFORM)
    assert_mean(summary, theory.finite_mean_slots(50, 0.25))


def test_a_round_that_would_pass_the_slot_limit_is_aborted():
    summary = run(Scheme(load=0.001, nodes=MAX_RELAYS), 1, rounds=1, metrics={"a": [0.0]})
    assert (summary["histogram"], summary["failure_rate"]) == ({str(MAX_SLOTS): 1}, 1)


def test_nan_sits_out_like_none():
    summary = run(nodes=2, select=2, rounds=2, metrics={"a": [math.nan, 0.3], "b": [0.9, None]})
    assert (summary["short_rounds"], summary["wrong_rounds"], summary["mean_bursts"]) == (2, 0, 1)


def test_radio_errors():
    missed = run(Scheme("polling", radio=Radio(miss=0.2)), MAX_RELAYS, rounds=3_000)
    assert_rate(missed["wrong_rounds"], 3_000, 0.2)
    # With certain capture the first busy slot ends the round, and picks one of its k relays.
    captured = run(Scheme(load=1.0, radio=Radio(capture=1)), MAX_RELAYS, rounds=3_000)
    right = sum(1 / (k * math.factorial(k)) for k in range(1, 20)) / (math.e - 1)
    assert_rate(captured["wrong_rounds"], 3_000, 1 - right)
    noisy = run(Scheme(radio=Radio(noise=0.2)), rounds=3_000)
    assert noisy["mean_slots"] - noisy["ci95"] > 2.46
    assert noisy["wrong_rounds"] == noisy["aborted_rounds"] == 0


def test_adaptive_learns_and_lags_by_the_rounds_in_flight():
    options = {"nodes": 1_000, "select": 1, "metrics": parse_law("normal:-70,8")}
    serial = list(simulate_rounds(Scheme("adaptive"), rounds=1_000, **options))
    assert sum(played.slots for played in serial[300:]) / 700 < 3.0
    assert not any(played.wrong for played in serial)

    lagged = list(simulate_rounds(Scheme("adaptive"), rounds=40, parallel=8, **options))
    unlearnt = list(simulate_rounds(Scheme("adaptive"), rounds=40, parallel=40, **options))
    assert lagged[:8] == unlearnt[:8] != serial[:8]
    assert lagged[8:] != unlearnt[8:]


def test_the_seed_fixes_the_result():
    scheme = Scheme(seed=4)
    assert run(scheme) == run(scheme) != run(replace(scheme, seed=5))


def test_ci_stops_early_and_progress_counts_up():
    seen = []
    summary = run(rounds=10**9, ci=0.02, progress=seen.append)
    assert 0.017 < summary["ci95"] <= 0.02
    assert seen == sorted(set(seen))
    assert seen[-1] == summary["rounds"]
    assert run(rounds=10**9, ci=100)["rounds"] == 1_000


def test_memory_does_not_grow_with_rounds():
    def peak(rounds):
        tracemalloc.start()
        try:
            run(rounds=rounds)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(400_000) < 1.2 * peak(50_000)


def test_speed_reports_both_rates():
    speed = measure_speed(rounds=100, core_rounds=5)
    assert speed["ratio"] == speed["simulator_rounds_per_second"] / speed["core_rounds_per_second"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nodes": 0}, "nodes"),
        ({"nodes": MAX_RELAYS + 1}, "nodes"),
        ({"select": 0}, "select"),
        ({"rounds": 0}, "rounds"),
        ({"parallel": 0}, "parallel"),
        ({"ci": 0}, "ci"),
        ({"ci": math.nan}, "ci"),
        ({"metrics": {"a": [1.0]}, "rounds": 1}, "1 relays, not 50"),
        ({"metrics": {"a": [1.0]}, "rounds": 2, "nodes": 1}, "1 rounds of 'a'"),
        ({"metrics": {"a": ["high"]}, "rounds": 1, "nodes": 1}, "only numbers"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(BadInput, match=cause):
        run(**options)
