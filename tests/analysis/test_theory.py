import json
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from relaysplit.analysis import theory
from relaysplit.analysis.loads import load_for
from relaysplit.analysis.markov import markov_mean_slots, markov_mean_slots_for_two
from relaysplit.analysis.timer import timer_failure, timer_load
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.limits import MAX_LOAD, MAX_SELECT, MIN_LOAD
from relaysplit.protocol.policies import Scheme

LOADS = [MIN_LOAD, 0.05, 1.0, 1.088, 2.5, 17.0, MAX_LOAD]
# Q, the optimal load, its mean slots, and the improvement in per cent.
TABLE_I = [
    (1, 1.0884, 2.46654, None),
    (2, 1.221, 4.40597, 10.7),
    (3, 1.2139, 6.49118, 12.3),
    (4, 1.2307, 8.53715, 13.5),
    (5, 1.236, 10.59215, 14.1),
    (6, 1.241, 12.64489, 14.6),
]
FINITE = {1: 1.0, 2: 2.21568, 5: 2.3389, 10: 2.39562, 20: 2.42905, 50: 2.45102, 100: 2.45869}


@cache
def resolution(k):
    if k == 1:
        return Fraction(0)
    return (sum(math.comb(k, j) * resolution(j) for j in range(2, k)) + 2**k) / Fraction(2**k - 2)


def exact_lemma_1(n, load):
    q = math.ceil(n / load) - 1
    return (1 - q * load / n) ** n * (resolution(n) + q + 1) + sum(
        math.comb(n, k) * (load / n) ** k * (1 - i * load / n) ** (n - k) * (resolution(k) + i)
        for i in range(1, q + 1)
        for k in range(1, n + 1)
    )


def test_table_1():
    for row, (select, load, slots, saved) in zip(theory.table(), TABLE_I, strict=True):
        assert row == {
            "select": select,
            "load": pytest.approx(load, abs=5e-5),
            "mean_slots": pytest.approx(slots, abs=5e-6),
            "improvement": saved and pytest.approx(saved / 100, abs=5e-4),
        }


def test_qin_berry_and_fcfs():
    assert theory.mean_slots(1.0) == pytest.approx(2.47231, abs=5e-6)
    assert 200 / theory.mean_slots(1.266, 200) == pytest.approx(0.48673, abs=5e-6)
    limit = theory.fcfs_limit()
    assert limit == pytest.approx({"load": 1.266, "selections_per_slot": 0.487}, abs=5e-4)
    assert theory.optimal_load(MAX_SELECT) == pytest.approx(limit["load"], abs=5e-4)


@pytest.mark.parametrize(("nodes", "slots"), FINITE.items())
def test_lemma_1_reference(nodes, slots):
    assert theory.finite_mean_slots(nodes, 1.088) == pytest.approx(slots, abs=5e-6)


@pytest.mark.parametrize(
    ("nodes", "load"), [(1, "0.3"), (3, "0.001"), (6, "2"), (30, "0.1"), (7, "100"), (120, "100")]
)
def test_lemma_1_in_exact_arithmetic(nodes, load):
    exact = float(exact_lemma_1(nodes, Fraction(load)))
    assert theory.finite_mean_slots(nodes, float(load)) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("load", LOADS)
def test_the_forms_agree(load):
    limit = theory.mean_slots(load)
    assert markov_mean_slots(load) == pytest.approx(limit, rel=1e-12)
    assert markov_mean_slots_for_two(load) == pytest.approx(theory.mean_slots(load, 2), rel=1e-12)
    assert theory.finite_mean_slots(1_000_000, load) == pytest.approx(limit, rel=2e-6)


@pytest.mark.parametrize("load", LOADS)
def test_bounds_close_in_on_the_mean(load):
    limit = theory.mean_slots(load)
    bounds = np.array([theory.lower_bounds(load, terms) for terms in (1, 2, 4, 30, 1000)])
    assert (np.diff(bounds, axis=0) >= -1e-12).all()
    assert (bounds[1] < limit).all()
    assert bounds[-1] == pytest.approx(limit, rel=1e-12)
    assert all(theory.upper_bound(load, tangent) > limit for tangent in (math.e / 2, 2, 9))


def test_bounds_worked_out_at_load_1():
    wait = math.e / (math.e - 1)
    assert theory.lower_bounds(1.0, 2)[0] == pytest.approx(wait + 1 / (math.e - 1))
    assert theory.lower_bounds(1.0, 1)[1] == pytest.approx(2)
    assert theory.upper_bound(1.0) == pytest.approx(wait + 2 - 0.5 / math.log(2))


@pytest.mark.parametrize("nodes", [None, 1, 2, 50, 1_000_000])
@pytest.mark.parametrize("load", [MIN_LOAD, 1.088, MAX_LOAD])
def test_the_distribution_has_the_papers_mean(load, nodes):
    chances = theory.slot_distribution(load, nodes)
    mean = theory.finite_mean_slots(nodes, load) if nodes else theory.mean_slots(load)
    assert chances.min() == chances[0] == 0
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    assert chances @ np.arange(len(chances)) == pytest.approx(mean, rel=1e-11)


def test_deadline():
    # Two relays in one window collide, then part with a chance of one half in each slot.
    quantiles = (0.4, 0.6, 0.999, 1 - 1e-12)
    assert [theory.deadline(2.0, quantile, nodes=2) for quantile in quantiles] == [2, 3, 11, 41]
    assert theory.deadline(1.088, nodes=1) == 1
    slots, met = theory.deadline(1.088), np.cumsum(theory.slot_distribution(1.088))
    assert met[slots - 1] < 0.999 <= met[slots]


def test_timer_failure():
    assert timer_failure(1.0, 1) == pytest.approx(1 - 1 / math.e)
    assert timer_failure(1.0, 9, select=2, nodes=2) == pytest.approx(0.5)
    assert timer_failure(0.5, 2, select=3) == 1
    assert timer_failure(0.3, 20, 3, 10**7) == pytest.approx(timer_failure(0.3, 20, 3), rel=1e-5)


@pytest.mark.parametrize(("deadline", "select"), [(1, 1), (20, 1), (20, 3), (30_000, 2)])
def test_no_load_suits_the_timer_better(deadline, select):
    least = timer_failure(timer_load(deadline, select), deadline, select)
    for load in np.geomspace(MIN_LOAD, MAX_LOAD, 60):
        assert least <= timer_failure(load, deadline, select) + 1e-9


def test_load_for():
    assert load_for(Scheme("timer", load=3.0), 2) == 3.0
    assert load_for(Scheme("timer", deadline=7), 2) == timer_load(7, 2)
    assert load_for(Scheme(), 2) == load_for(Scheme("adaptive"), 2) == 1.221


def test_describe():
    facts = theory.describe(load=1.088, nodes=50)
    assert json.loads(json.dumps(facts, allow_nan=False)) == facts
    assert (facts["mean_slots"], facts["basis"]) == (pytest.approx(2.45102, abs=5e-6), "Lemma 1")
    assert len(facts["distribution"]) == facts["deadline"]
    assert sum(facts["distribution"].values()) >= 0.999
    assert facts["lower_bound_markov"] < facts["limit_recursive"] < facts["upper_bound"]

    facts = theory.describe(select=2, nodes=50)
    assert (facts["load"], facts["basis"]) == (1.221, "limit for large n")
    assert facts["limit_markov"] == pytest.approx(facts["mean_slots"])
    assert "deadline" not in facts


@pytest.mark.parametrize(
    ("policy", "select", "slots"),
    [
        ("splitting", 1, 2.45102),
        ("adaptive", 1, 2.45102),
        ("splitting", 51, None),
        ("timer", 1, None),
        ("polling", 3, 50),
        ("poll-all", 3, 1),
    ],
)
def test_expected_slots(policy, select, slots):
    expected = theory.expected_slots(Scheme(policy), select, 1.088, 50)
    assert (expected and round(expected[0], 5)) == slots


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (theory.mean_slots, (0,), "load"),
        (theory.mean_slots, (math.nan,), "load"),
        (theory.mean_slots, (101,), "load"),
        (theory.mean_slots, (1, 1.5), "select"),
        (theory.optimal_load, (MAX_SELECT + 1,), "select"),
        (theory.finite_mean_slots, (0, 1), "nodes"),
        (theory.lower_bounds, (1, 0), "terms"),
        (theory.upper_bound, (1, 1), "k_0"),
        (theory.deadline, (1, 1), "quantile"),
        (theory.table, (0,), "select"),
        (theory.describe, (3, None, 2), "3 of 2"),
        (timer_load, (2, 3), "deadline"),
        (timer_failure, (1, 0), "deadline"),
        (timer_failure, (1, 5, 3, 2), "3 of 2"),
    ],
)
def test_bad_input_names_its_cause(function, arguments, cause):
    with pytest.raises(BadInput, match=cause):
        function(*arguments)
