"""Each test puts a flaw into one part of the simulator, and expects the audit to report it."""

import itertools
import random

import numpy as np
import pytest

from relaysplit.analysis import batch, rankings
from relaysplit.analysis.audit import audit_rows
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.analysis.tally import is_wrong
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.policies import POLICIES, Scheme
from relaysplit.protocol.policies.polling import PollingSearch
from relaysplit.protocol.search import Reading
from relaysplit.protocol.windows import Rules

ROUNDS, NODES = 200, 6
chance = random.Random(1)
TRACE = {
    f"r{index}": [None if chance.random() < 0.2 else chance.random() for _ in range(ROUNDS)]
    for index in range(NODES)
}
METRICS = {"the assumed law": Uniform(), "another law": Uniform(0.1, 0.9), "a trace": TRACE}
any_metrics = pytest.mark.parametrize("metrics", METRICS.values(), ids=METRICS)


def wrong_rounds(scheme, metrics, select=1):
    """The number of wrong rounds, on which both ways of simulating must agree."""
    options = {"nodes": NODES, "select": select, "rounds": ROUNDS, "metrics": metrics}
    summary = simulate(scheme, **options).summary()
    assert summary["audited_rounds"] == ROUNDS
    assert summary["wrong_rounds"] == sum(r.wrong for r in simulate_rounds(scheme, **options))
    return summary["wrong_rounds"]


@any_metrics
@pytest.mark.parametrize("policy", POLICIES)
def test_without_a_flaw_no_round_is_wrong(policy, metrics):
    for select in (1,) if POLICIES[policy].selects_one else (1, 7):
        assert wrong_rounds(Scheme(policy), metrics, select) == 0


def turn_cells_upside_down(monkeypatch):
    sound = rankings._cells_of_tails
    monkeypatch.setattr(rankings, "_cells_of_tails", lambda tails, rules: sound(1 - tails, rules))


@any_metrics
@pytest.mark.parametrize("policy", ["splitting", "timer"])
@pytest.mark.parametrize("select", [1, 3])
def test_cells_in_the_wrong_order(monkeypatch, policy, metrics, select):
    turn_cells_upside_down(monkeypatch)
    assert wrong_rounds(Scheme(policy), metrics, select) > ROUNDS / 4


def test_exactly_the_rounds_with_a_worse_winner_are_wrong(monkeypatch):
    """Upside-down cells select the worst relay, which is right only if all the metrics tie."""
    turn_cells_upside_down(monkeypatch)
    law = parse_law("discrete:0=0.1,1=0.9")
    source = rankings.LawSource(law, NODES, 0)
    unequal = [r.reading(0).metric > r.reading(5).metric for r in source.rankings(np.arange(200))]
    assert 0 < sum(unequal) < ROUNDS
    played = simulate_rounds(Scheme(law=law), nodes=NODES, select=1, rounds=ROUNDS, metrics=law)
    assert [(r.selected, r.wrong) for r in played] == [(("5",), wrong) for wrong in unequal]


@any_metrics
def test_array_rules_that_give_up_a_collided_window(monkeypatch, metrics):
    sound = batch._next_window
    monkeypatch.setattr(
        batch, "_next_window", lambda low, high, end, senders: sound(low, high, end, senders * 0)
    )
    assert wrong_rounds(Scheme(), metrics) > ROUNDS / 4


@any_metrics
def test_array_rules_that_pass_over_a_busy_window(monkeypatch, metrics):
    sound = batch._idle_windows
    monkeypatch.setattr(batch, "_idle_windows", lambda *given: 2 * sound(*given))
    assert wrong_rounds(Scheme(load=0.2), metrics) > ROUNDS / 4


@pytest.mark.parametrize("policy", POLICIES)
def test_a_ranking_that_leaves_out_the_best_relay(monkeypatch, policy):
    sound = rankings.NamedSource._ranked

    def ranked(*arguments):
        members, metrics, drawn = (np.roll(part, -1, axis=1) for part in sound(*arguments))
        metrics[:, -1] = np.nan
        return members, metrics, drawn

    monkeypatch.setattr(rankings.NamedSource, "_ranked", ranked)
    assert wrong_rounds(Scheme(policy), TRACE) > ROUNDS / 2


@any_metrics
def test_keys_that_put_the_best_relay_behind_the_others(monkeypatch, metrics):
    sound = Rules.key
    monkeypatch.setattr(
        Rules, "key", lambda rules, metric, draw: sound(rules, metric * (metric < 0.8), draw)
    )
    assert wrong_rounds(Scheme(patience=3), metrics) > 0


@any_metrics
@pytest.mark.parametrize("policy", ["polling", "poll-all"])
@pytest.mark.parametrize("misread", [lambda metric: -metric, lambda metric: 0.0])
def test_a_poll_that_misreads_its_answers(monkeypatch, policy, metrics, misread):
    sound = PollingSearch.close_slot

    def close_slot(search, heard, noise=False):
        sound(search, {name: Reading(misread(r.metric), -r.draw) for name, r in heard.items()})

    monkeypatch.setattr(PollingSearch, "close_slot", close_slot)
    assert wrong_rounds(Scheme(policy), metrics) > ROUNDS / 4


@pytest.mark.parametrize("select", [1, 2, 3])
def test_the_audit_on_arrays_agrees_with_is_wrong_on_every_small_round(select):
    """The cases include ties, absent and repeated winners, and too few winners."""
    cases = [
        (values, winners)
        for values in itertools.product([None, 0.0, 1.0], repeat=3)
        for count in range(select + 1)
        for winners in itertools.product(range(3), repeat=count)
    ]
    trace = {str(member): [values[member] for values, _ in cases] for member in range(3)}
    source, numbers = rankings.source_of(trace, 3, len(cases), 0), np.arange(len(cases))
    merits = source.leaders(numbers, 3, Rules(Uniform(), 3, 1.0)).merits
    padded = np.array([[*w, *[rankings.NOBODY] * (select - len(w))] for _, w in cases])
    wrong = audit_rows(source, numbers, merits, padded, np.full(len(cases), batch.OK), select)
    assert wrong.tolist() == [
        is_wrong(winners, {m: value for m, value in enumerate(values) if value is not None}, select)
        for values, winners in cases
    ]
