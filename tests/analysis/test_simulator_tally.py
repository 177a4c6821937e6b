import json
import statistics

import numpy as np
import pytest

from relaysplit.analysis.tally import STATUSES, Tally, is_wrong
from relaysplit.protocol.errors import BadInput

ROUNDS = [
    (1, 1, "ok", False),
    (10, 7, "ok", True),
    (2, 1, "short", False),
    (2, 3, "suspect", True),
    (5, 3, "aborted", True),
]


def test_summary():
    tally = Tally()
    for played in ROUNDS:
        tally.add(*played)
    assert json.loads(json.dumps(tally.summary())) == {
        "rounds": 5,
        "mean_slots": 4,
        "ci95": pytest.approx(1.959964 * statistics.stdev([1, 10, 2, 2, 5]) / 5**0.5),
        "mean_bursts": 3,
        "histogram": {"1": 1, "2": 2, "5": 1, "10": 1},
        "short_rounds": 1,
        "suspect_rounds": 1,
        "aborted_rounds": 1,
        "failure_rate": 0.2,
        "audited_rounds": 5,
        "wrong_rounds": 2,
    }


def test_bulk_form_agrees():
    single, bulk = Tally(), Tally()
    for played in ROUNDS:
        single.add(*played)
    coded = [(s, b, STATUSES.index(status), wrong) for s, b, status, wrong in ROUNDS]
    bulk.add_many(*map(np.array, zip(*coded, strict=True)))
    assert json.dumps(bulk.summary()) == json.dumps(single.summary())


def test_what_is_unknown_is_none():
    tally = Tally()
    assert tally.summary()["mean_slots"] is None
    tally.add(3, 2, "ok", None)
    assert tally.summary()["ci95"] is None
    assert tally.summary()["wrong_rounds"] is None


def test_only_rounds_with_a_verdict_count_as_audited():
    tally = Tally()
    tally.add(3, 2, "ok", None)
    tally.add_many(np.array([1, 2]), np.array([1, 1]), np.array([0, 0]), None)
    assert tally.summary()["audited_rounds"] == 0
    tally.add(3, 2, "ok", False)
    summary = tally.summary()
    assert (summary["rounds"], summary["audited_rounds"], summary["wrong_rounds"]) == (4, 1, 0)


def test_precise_needs_a_target_enough_rounds_and_a_narrow_interval():
    tally = Tally()
    assert not tally.precise(1.0, least=0)
    tally.add_lengths([(1, 50), (3, 50)])  # The half-width is 0.197.
    assert tally.precise(0.2, least=100)
    assert not tally.precise(0.19, least=100)
    assert not tally.precise(0.2, least=101)
    assert not tally.precise(None, least=100)


def test_stored_lengths_count_in_the_slots_alone():
    tally = Tally()
    tally.add_lengths([(2, 2), (6, 1)])
    tally.add(2, 7, "aborted")
    summary = tally.summary()
    assert (summary["rounds"], summary["mean_slots"]) == (4, 3)
    assert summary["histogram"] == {"2": 3, "6": 1}
    assert (summary["mean_bursts"], summary["failure_rate"], summary["audited_rounds"]) == (7, 1, 0)


def test_unknown_status_is_refused():
    with pytest.raises(BadInput, match="fine"):
        Tally().add(1, 1, "fine")


@pytest.mark.parametrize(
    ("selected", "select", "wrong"),
    [
        ("a", 1, False),
        ("ab", 2, False),
        ("ac", 2, False),
        ("acbd", 9, False),
        ("b", 1, True),
        ("ba", 2, True),
        ("a", 2, True),
        ("ab", 1, True),
        ("abb", 3, True),
        ("x", 1, True),
        ("", 1, True),
    ],
)
def test_is_wrong(selected, select, wrong):
    assert is_wrong(list(selected), {"a": 3.0, "b": 2.0, "c": 2.0, "d": -1.0}, select) is wrong
