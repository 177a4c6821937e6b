"""The winners' metrics, from a batch through the store to an export and a report."""

import csv
import json
import math
from dataclasses import replace

import pytest
from stores import make_store, selection, sql
from support import export, relaysplit, run

from relaysplit.channels.seeded import SeededMetric
from relaysplit.collector.batches import Batch, decode_batch
from relaysplit.collector.store import Store
from relaysplit.protocol.errors import BadMessage
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.windows import Rules
from relaysplit.reports.run import run_content
from relaysplit.sink.selection import Selection
from relaysplit.testbed.results.rows import slot_rows

MIXED = Selection(
    0,
    ("b", "a", "c", "d", "e"),
    "ok",
    "e111",
    members=tuple("abcdef"),
    rules=Rules(Uniform(), 5, 4.0),
    bursts=(3, 2, 1, 3),
    slot_ms=(1.0,) * 4,
    closed=0.004,
    sink="first",
    metrics=(math.inf, 0.7, None, 0.0, -math.inf),
)
AS_JSON = ["inf", 0.7, None, 0.0, "-inf"]


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_a_batch_carries_metrics_only_where_some_were_shown():
    rounds = [MIXED, selection(1, sink="first"), selection(2, sink="first", metrics=(0.0,))]
    payload = Batch("first", 1, "store", {}, rounds).encode()
    sent = [row.get("metrics", "absent") for row in strict(payload)["rounds"]]
    assert sent == [AS_JSON, "absent", [0.0]]
    assert decode_batch(payload).rounds == rounds and rounds[1].metrics == (None,)


@pytest.mark.parametrize("metrics", [[1.0], ["high"] * 5, [math.nan] * 5, [[]] * 5, 7])
def test_a_batch_with_bad_metrics_is_refused(metrics):
    body = json.loads(Batch("first", 1, "store", {}, [MIXED]).encode())
    body["rounds"][0]["metrics"] = metrics
    with pytest.raises(BadMessage):
        decode_batch(json.dumps(body).encode())


def test_metrics_are_stored_and_exported(tmp_path):
    rounds = [MIXED, selection(1, sink="first")]
    path = make_store(tmp_path / "a.db", rounds, policy="poll-top")
    with Store(path) as store:
        assert [s for s, _ in store.rounds()] == rounds
    assert sql(path, "SELECT metrics FROM rounds WHERE round = 1") == [(None,)]
    lines = relaysplit("export", path).stdout.splitlines()
    assert [strict(line)["metrics"] for line in lines] == [AS_JSON, [None]]
    table = csv.DictReader(relaysplit("export", path, "--format", "csv").stdout.splitlines())
    assert [strict(row["metrics"]) for row in table] == [AS_JSON, [None]]


def test_each_winner_is_shown_in_its_own_slot(tmp_path):
    # On a radio, capture makes a success of several bursts, and that has only one winner.
    captured = replace(MIXED, round=1, names=("b", "a", "c"), metrics=())
    path = make_store(tmp_path / "a.db", [MIXED, captured], policy="poll-top")
    sql(
        path, "UPDATE run SET testbed_settings = '{}'"
    )  # As with real sensors, the truth is unknown.
    with Store(path) as store:
        mixed, single = slot_rows(store, 0), slot_rows(store, 1)
    assert [row["winners"] for row in mixed] == [[], ["b", "a"], ["c"], ["d", "e"]]
    assert [row["selected"] for row in mixed] == [None, "b", "c", "d"]
    assert [row["winners"] for row in single] == [[], ["b"], ["a"], ["c"]]
    assert "success: b, a\n" in relaysplit("show", path, "--show-round", 0).stdout

    chart = run_content(path, 0).charts[-1]
    assert [(row["slot"], row["selected"]) for row in chart.data] == [
        (1, None),
        *zip((2, 2, 3, 4, 4), MIXED.names, strict=True),
    ]
    assert {text.get_text() for text in chart.figure.axes[0].texts} == set(MIXED.names)
    assert "never sees" not in chart.caption


@pytest.mark.parametrize(
    "policy", ["poll-top", "adaptive-poll-top", "poll-all", "polling", "timer"]
)
def test_a_run_stores_the_metrics_that_its_policy_asks_for(tmp_path, policy):
    path = tmp_path / "a.db"
    words = ["--nodes", 12, "--select", 3, "--rounds", 20, "--seed", 5, "--processes", 1]
    summary, rows = run(path, "--policy", policy, *words), export(path)
    assert summary["wrong_rounds"] == 0 and any(row["selected"] for row in rows)
    for row in rows:
        true = [SeededMetric(Uniform(), 5, name)(row["round"]) for name in row["selected"]]
        assert row["metrics"] == ([None] * len(true) if policy == "timer" else true)
