"""The splitting rules, against the paper and at their edges."""

import math
import random
import statistics
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import VECTORS

from relaysplit.protocol.laws.tables import empirical
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import Scheme, make_policy
from relaysplit.protocol.radio import Radio
from relaysplit.protocol.search import Reading
from relaysplit.protocol.windows import DRAWS, Rules, metric_of, order_of

LAWS = [
    "uniform",
    "uniform:-100,-30,step=1",
    "rayleigh:3",
    "normal:-70,8",
    "normal:3.7,0.1,step=0.01",
    "lognormal:0,2",
    "discrete:1=0.2,2=0.5,3=0.3",
    "discrete:0.5=1,1.5=1,step=1",
    "table:0,1,1,0.9,1,0.5,4,0",
]


def search(metrics, select=1, load=1.088, law="uniform", rng=None, number=0, **scheme):
    rng = rng or random.Random(0)
    readings = {str(i): Reading(m, rng.randrange(DRAWS)) for i, m in enumerate(metrics)}
    policy = make_policy(Scheme(law=parse_law(law) if isinstance(law, str) else law, **scheme))
    return play(policy, list(readings), readings, select, load, number)[0]


def section_two(metrics, load, ccdf, inverse):
    """Section II-B in its own variables, with the last idle window clipped as Lemma 1 has it."""
    n = len(metrics)

    def split(a, b):
        return inverse((ccdf(a) + ccdf(b)) / 2)

    h_low, h_high, h_min = inverse(min(load / n, 1)), math.inf, 0
    collided, slots = False, []
    for k in range(1, 200):
        senders = [i for i, u in enumerate(metrics) if h_low < u < h_high]
        feedback = "01e"[min(len(senders), 2)]
        slots.append((feedback, h_low, h_high))
        if feedback == "1":
            return slots, senders[0]
        if feedback == "e":
            h_low, h_min, collided = split(h_low, h_high), h_low, True
        elif collided:
            h_high, h_low = h_low, split(h_min, h_low)
        else:
            h_high, h_low = h_low, inverse(min((k + 1) * load / n, 1))
    raise AssertionError("Section II did not end")


@given(st.integers(1, 60), st.sampled_from([0.3, 1.0, 1.088, 2.5]), st.booleans(), st.integers())
def test_one_relay_is_selected_as_in_section_two(n, load, rayleigh, seed):
    rng = random.Random(seed)
    if rayleigh:
        law, ccdf, inverse = "rayleigh:3", lambda u: math.exp(-u / 3), lambda p: -3 * math.log(p)
    else:
        law, ccdf, inverse = "uniform", lambda u: max(1 - u, 0), lambda p: 1 - p
    for _ in range(10):
        metrics = [inverse(rng.uniform(1e-9, 1)) for _ in range(n)]
        slots, winner = section_two(metrics, load, ccdf, inverse)
        ours = search(metrics, 1, load, law)
        assert ours.outcomes == "".join(feedback for feedback, _, _ in slots)
        assert ours.selected == [str(winner)]
        for k, (_, h_low, h_high) in enumerate(slots):
            lower, upper = ours.rules.thresholds(ours.rules.window(ours.outcomes[:k]))
            assert (max(lower, 0), upper) == pytest.approx((h_low, h_high), abs=1e-6)


@pytest.mark.parametrize(("metrics", "select", "load", "outcomes"), VECTORS)
def test_reference_vectors(metrics, select, load, outcomes):
    assert search(metrics, select, load).outcomes == outcomes


ANY_METRIC = st.floats(allow_nan=False) | st.sampled_from(
    [0, 0.25, 0.5, 0.75, 1, 2, 3.7, -70, -0.0]
)


@given(
    st.lists(ANY_METRIC, min_size=1, max_size=8),
    st.integers(1, 10),
    st.sampled_from([0.5, 1.0, 1.088, 20]),
    st.sampled_from(LAWS),
    st.sampled_from([0, 1, 3]),
)
def test_the_highest_metrics_win_whatever_is_assumed(metrics, select, load, law, patience):
    metrics += [math.nextafter(metrics[0], 0), metrics[-1]]
    result = search(metrics, select, load, law, patience=patience)
    assert [metrics[int(name)] for name in result.selected] == sorted(metrics)[::-1][:select]
    assert len(set(result.selected)) == len(result.selected)
    assert result.status == ("ok" if select <= len(metrics) else "short")


def test_a_single_relay_takes_one_slot():
    assert {search([u]).outcomes for u in (-5, 0, 0.5, 1, 7)} == {"1"}


def test_a_metric_on_an_edge_is_in_the_lower_window():
    assert search([0.75, 0.1, 0.1, 0.1], load=1).outcomes == "01"
    assert search([0.75 + 1e-9, 0.1, 0.1, 0.1], load=1).outcomes == "1"


@pytest.mark.parametrize("law", ["uniform", "discrete:0.5=1,1=1", "normal:-70,1"])
def test_equal_metrics_win_equally_often(law):
    rng = random.Random(1)
    wins = Counter(search([0.5] * 4, law=law, rng=rng).selected[0] for _ in range(800))
    assert sum((wins[str(i)] - 200) ** 2 / 200 for i in range(4)) < 16.3  # Chi-square, 99.9%


@pytest.mark.parametrize("law", [*map(parse_law, LAWS), "measured", "measured integers"], ids=str)
def test_every_law_costs_what_lemma_one_says(law):
    rng = random.Random(2)
    if isinstance(law, str):
        values = [rng.gauss(-70, 8) for _ in range(5000)]
        law = empirical(map(round, values) if "integers" in law else values)
    slots = [
        len(search([law.value_at(rng.random()) for _ in range(10)], law=law, rng=rng).outcomes)
        for _ in range(3000)
    ]
    assert statistics.mean(slots) == pytest.approx(2.39562, abs=0.1)  # 3.3 standard errors


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_the_order_of_bits_is_the_order_of_metrics(a, b):
    assert (order_of(a) < order_of(b)) == (a > b)
    assert metric_of(order_of(a)) == a


def test_past_n_the_round_is_over():
    rules = Rules(parse_law("uniform"), 2, 1.088)
    assert rules.window("0").high == 2 << 32
    assert rules.window("00") is None


def test_a_false_collision_is_recovered_from():
    rng = random.Random(3)
    slots = {}
    for patience in (None, 0):
        slots[patience] = []
        for number in range(300):
            metrics = [rng.random() for _ in range(20)]
            result = search(metrics, radio=Radio(noise=0.1), patience=patience, number=number)
            assert result.selected == [str(metrics.index(max(metrics)))]
            slots[patience].append(len(result.outcomes))
    assert statistics.mean(slots[None]) < 3.2 < 8 < statistics.mean(slots[0])


@pytest.mark.parametrize("radio", [Radio(miss=0.2), Radio(capture=0.5)])
def test_missed_bursts_and_capture_can_pick_a_wrong_relay(radio):
    rng = random.Random(4)
    wrong = 0
    for number in range(500):
        metrics = [rng.random() for _ in range(20)]
        result = search(metrics, radio=radio, number=number)
        wrong += result.selected != [str(metrics.index(max(metrics)))]
    assert 30 < wrong < 200
