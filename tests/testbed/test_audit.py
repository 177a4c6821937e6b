"""Rounds that have no stored verdict are audited by their reader, if the truth can be had."""

import asyncio
import json

import pytest
from stores import locked, make_store, selection, sql, verdicts
from support import export, relaysplit, run

from relaysplit.collector import database
from relaysplit.collector.store import Store
from relaysplit.reports.run import run_content
from relaysplit.testbed.audit.by_channel import audit_afterwards

TRACE = "a,b\n-40,-50\n-70,-60\n-45,-80\n"


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "t.csv").write_text(TRACE)
    return tmp_path / "t.csv"


@pytest.fixture
def store(tmp_path, trace):
    """Relay `a` wins three rounds, of which the second wrongly. Only the first has a verdict."""
    rounds = [selection(number) for number in range(3)]
    path = make_store(tmp_path / "a.db", rounds, trace=trace, radio="miss=0.1")
    with Store(path) as opened:
        opened.mark([(False, 0)])
    return path


def show(store):
    return json.loads(relaysplit("show", store, "--json").stdout)


def test_readers_audit_what_is_missing_and_write_nothing(store):
    before = store.read_bytes()
    assert [row["wrong"] for row in export(store)] == [False, True, False]
    summary = show(store)
    assert (summary["audited_rounds"], summary["wrong_rounds"]) == (3, 1)
    assert ("Wrong rounds", "1") in run_content(store, None).facts
    assert store.read_bytes() == before


def test_a_reader_reaches_the_verdicts_of_a_seeded_run(tmp_path):
    options = "--nodes", 5, "--rounds", 100, "--processes", 1, "--parallel", 32, "--seed", 3
    audited = run(tmp_path / "a.db", *options, "--metric", "rayleigh:3", "--radio", "miss=0.2")
    sql(tmp_path / "a.db", "UPDATE rounds SET wrong = NULL WHERE round >= 3")
    assert show(tmp_path / "a.db") == audited
    assert audited["audited_rounds"] == 100 and audited["wrong_rounds"] > 3


def test_no_more_is_claimed_than_was_checked(store, trace):
    trace.unlink()
    summary, page = show(store), run_content(store, None)
    assert (summary["rounds"], summary["audited_rounds"], summary["wrong_rounds"]) == (3, 1, 0)
    why = f"2 round(s) could not be audited: the trace is no longer at {trace}"
    assert why in summary["warnings"] and why in page.warnings
    assert "only 1 of 3 rounds audited" in relaysplit("show", store).stdout
    assert ("Wrong rounds", "0 of the 1 audited") in page.facts


def test_a_sweep_says_when_a_point_was_not_wholly_audited(tmp_path):
    (tmp_path / "e.toml").write_text('engine = "simulator"\nrounds = 10\nload = [1, 2, 3]')
    words = "sweep", tmp_path / "e.toml", "--out", (store := tmp_path / "e.db")
    assert "have been audited" not in relaysplit(*words).stdout
    change = "UPDATE points SET summary = json_{} WHERE rowid = {}"
    sql(store, change.format("set(summary, '$.audited_rounds', 4)", 1))
    sql(store, change.format("remove(summary, '$.audited_rounds')", 2))
    assert "2 point(s) have rounds that are not known" in relaysplit(*words).stdout


@pytest.mark.parametrize(
    ("text", "reason"),
    [(None, "is no longer at"), (TRACE.replace("-70", "-50"), "has changed"), ("", "t.csv")],
)
def test_export_says_when_the_trace_is_gone_or_changed(store, trace, text, reason):
    trace.unlink() if text is None else trace.write_text(text)
    done = relaysplit("export", store)
    assert [json.loads(line)["wrong"] for line in done.stdout.splitlines()] == [False, None, None]
    assert reason in done.stderr


async def test_a_round_with_a_member_that_the_trace_lacks_gets_no_verdict(tmp_path, trace):
    rounds = [selection(0), selection(1, members=("a", "b", "guest")), selection(2, winner="b")]
    store = make_store(tmp_path / "a.db", rounds, trace=trace)
    async with audit_afterwards(lambda: store, None):
        pass
    assert verdicts(store) == [0, None, 1]
    assert "has no relay named 'guest'" in relaysplit("export", store).stderr


def test_resuming_tells_a_store_where_its_trace_has_moved(tmp_path, trace):
    store = tmp_path / "a.db"
    run(store, "--trace", trace, "--rounds", 1, "--processes", 1)
    run(store, "--resume", "--trace", trace.rename(tmp_path / "moved.csv"), "--rounds", 2)
    with Store(store) as opened:
        assert opened.settings["trace"] == str(tmp_path / "moved.csv")


async def test_storing_verdicts_waits_for_a_reader(store, monkeypatch, caplog):
    monkeypatch.setattr(database, "EXPLAIN_AFTER_SECONDS", 0.2)

    async def audit():
        async with audit_afterwards(lambda: store, None):
            pass

    with locked(store):
        auditing = asyncio.create_task(audit())
        while "has locked the store" not in caplog.text:
            assert not auditing.done()
            await asyncio.sleep(0.02)
    await auditing
    assert verdicts(store) == [0, 1, 0]
