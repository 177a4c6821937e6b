from collections import Counter

import pytest
from schedules import check

from relaysplit.sink.core import SinkCore
from relaysplit.sink.ticks import LockstepTick


def test_every_lockstep_round_ends_with_the_true_best_of_its_members():
    seen = sum(map(check, range(1000)), Counter())
    assert min(seen[kind] for kind in ("ok", "short", "reruns", "refusals")) > 20


def test_without_loss_a_wrong_timed_round_is_always_suspect():
    seen = sum((check(seed, clock="timed", loss=0) for seed in range(300)), Counter())
    assert min(seen["ok"], seen["suspect"]) > 100


@pytest.mark.parametrize(
    ("owner", "method", "flaw"),
    [
        (LockstepTick, "promise", lambda tick, done, now: tick._promised.update({done.id: 0})),
        (SinkCore, "_start_over", lambda engine, why: None),
    ],
    ids=["done may overtake a burst", "a round goes on without its member"],
)
def test_the_schedules_catch_a_flawed_sink(monkeypatch, owner, method, flaw):
    monkeypatch.setattr(owner, method, flaw)
    with pytest.raises(AssertionError, match="schedule"):
        for seed in range(300):
            check(seed)
