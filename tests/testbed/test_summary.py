"""What a summary blames, and how its advice is printed."""

import pytest
from stores import make_store, selection

from relaysplit.cli.text import conclude
from relaysplit.collector.batches import Batch
from relaysplit.collector.store import Store
from relaysplit.sink.symptoms import BEING_LOST
from relaysplit.testbed.summary import summarise


@pytest.mark.parametrize(
    ("clock", "warned", "advice"),
    [
        ("timed", True, "--max-rate"),
        ("timed", False, "--policy adaptive"),
        ("lockstep", True, "--policy adaptive"),
    ],
)
def test_slots_that_loss_may_have_cost_are_not_blamed_on_the_law(
    tmp_path, capsys, clock, warned, advice
):
    rounds = [selection(n, members=("a",), outcomes="0000001") for n in range(40)]
    with Store(make_store(tmp_path / "a.db", rounds, clock=clock)) as store:
        store.add(Batch("first", 2, store.id, {}, [], warned * [(0.0, f"messages {BEING_LOST}")]))
        conclude(summarise(store), as_json=False)
    [line] = [line for line in capsys.readouterr().out.splitlines() if "far above theory" in line]
    assert advice in line and ("assumed law" in line) == (advice != "--max-rate")
