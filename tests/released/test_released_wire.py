"""Roles of a release and of today work together on one broker."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from lab import LOAD, SEED, clean_round
from support import ROOT
from versions import assert_kept, since

# Roles that do not understand each other wait for ever.
pytestmark = [pytest.mark.long, pytest.mark.timeout(90)]

ROUNDS, SELECT = 24, 2
CLOCKS = {"lockstep": [], "timed": ["--clock", "timed", "--slot-ms", 100]}


def lines_of_json(process):
    assert process.wait(60) == 0, process.output()
    return [json.loads(line) for line in process.output(1000).splitlines() if line[:1] == "{"]


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("fleet", ["other", "mixed"])
@pytest.mark.parametrize("sink", ["released", "today"])
def test_a_sink_works_with_the_other_version(
    released, today, children, broker, sink, fleet, clock, tmp_path
):
    """The collector is always of the other version, and so are some or all of the relays."""
    own, other = (released, today) if sink == "released" else (today, released)
    versions = {"a": other, "b": own} if fleet == "mixed" else {"a": other}
    count, store = 6 // len(versions), tmp_path / "run.db"
    names = [f"{name}-{index + 1}" for name in versions for index in range(count)]
    common = ["--broker", broker.url, "--seed", SEED]
    relays = [
        version.start(children, "node", *common, "--name", name, "--count", count, "--print-wins")
        for name, version in versions.items()
    ]
    collector = other.start(children, "collector", *common, "--out", store, "--json")
    rules = ["--nodes", 6, "--select", SELECT, "--load", LOAD, "--rounds", ROUNDS]
    own.text("sink", *common, *rules, "--parallel", 8, "--relay-timeout", 30, *CLOCKS[clock])

    [summary] = lines_of_json(collector)
    assert summary["finished"] and summary["clock"] == clock
    assert summary["unmarked_wrong_rounds"] == summary["bad_messages"] == 0
    assert summary["dropped_relays"] == 0 and summary["fewest_nodes"] == 6
    rows = other.export(store)
    assert [row["round"] for row in rows] == list(range(ROUNDS))

    # A busy machine can make a timed burst late, which must then show in the round's status.
    sure = [row for row in rows if clock == "lockstep" or row["status"] != "suspect"]
    assert sure
    for row in sure:
        assert (row["outcomes"], row["selected"]) == clean_round(names, row["round"], SELECT)
        assert (row["status"], row["wrong"]) == ("ok", False)
    wins = [win for relay in relays for win in lines_of_json(relay)]
    assert sorted((w["round"], w["rank"], w["name"], w["status"]) for w in wins) == [
        (row["round"], rank, name, row["status"])
        for row in rows
        for rank, name in enumerate(row["selected"], start=1)
    ]


@pytest.mark.parametrize(("sink", "policy"), [("released", "polling"), ("today", "poll-all")])
def test_real_sensors_are_polled_and_a_failed_one_upsets_nobody(
    released, today, children, broker, sink, policy, tmp_path
):
    own, other = (released, today) if sink == "released" else (today, released)
    common = ["--broker", broker.url, "--policy", policy]
    (tmp_path / "roof").write_text("-67\n")
    sensor = ["--metric-timeout", 20, "--print-wins", "--metric-file"]
    roof, gate = (
        other.start(children, "node", *common, "--name", name, *sensor, tmp_path / name)
        for name in ("roof", "gate")
    )
    rules = ["--nodes", 2, "--select", 2, "--rounds", 3, "--relay-timeout", 30]
    own.text("sink", *common, *rules, "--no-collector")
    wins = [(win["round"], win["rank"], win["status"]) for win in lines_of_json(roof)]
    assert wins == [(number, 1, "short") for number in range(3)]
    assert lines_of_json(gate) == []


@since("7e94df5")
@pytest.mark.parametrize("sink", ["released", "today"])
def test_a_quiet_sink_selects_about_a_subject_among_the_other_version(
    released, today, broker, sink
):
    own, other = (released, today) if sink == "released" else (today, released)
    with ThreadPoolExecutor() as pool:
        wins = pool.submit(other.program, "subjects.py", "relays", broker.url)
        best = own.program("subjects.py", "sink", broker.url)
    assert (best["names"], best["about"]) == (["near"], "beacon 7")
    assert [best["round"], 1, "beacon 7"] in wins.result()


@since("7e94df5")
@pytest.mark.parametrize(
    "rules",
    [
        ["--clock", "quiet", "--slot-ms", 100],
        ["--policy", "poll-top"],
        ["--policy", f"{ROOT}/examples/own_policy.py:BothHalves"],
    ],
    ids=["quiet", "shown", "chosen"],
)
@pytest.mark.parametrize("sink", ["released", "today"])
def test_later_kinds_of_round_are_stored_logged_and_audited_across_versions(
    released, today, children, broker, sink, rules, tmp_path
):
    """The relays and the collector are of the other version. The gate's sensor has failed."""
    own, other = (released, today) if sink == "released" else (today, released)
    store, log, common = tmp_path / "run.db", tmp_path / "log.csv", ["--broker", broker.url]
    sensor = ["--policy", "poll-top", "--metric-timeout", 20, "--log-metrics", log]
    relays = []
    for name, reading in {"roof": 0.9, "yard": 0.8, "gate": "broken"}.items():
        (file := tmp_path / name).write_text(f"{reading}\n")
        words = [*common, *sensor, "--name", name, "--metric-file", file]
        relays.append(other.start(children, "node", *words))
    collector = other.start(children, "collector", *common, "--out", store, "--json")
    own.text("sink", *common, *rules, "--nodes", 3, "--rounds", 6, "--relay-timeout", 30)
    assert lines_of_json(collector)[0]["finished"]
    assert [relay.wait(30) for relay in relays] == [0, 0, 0]

    rows = other.export(store)  # A release cannot open a store of a later format.
    assert_kept(rows, today.export(store))
    # A busy machine can make a quiet burst late, which must then show in the round's status.
    sure = [row for row in rows if "quiet" not in rules or row["status"] != "suspect"]
    assert len(rows) == 6 and sure
    for row in sure:
        assert (row["selected"], row["status"], row["failed_sensors"]) == (["roof"], "ok", 1)
        assert row["metrics"] == [0.9 if "poll-top" in rules else None]
    audit = other.json("audit", store, log)
    assert (audit["audited_rounds"], audit["unmarked_wrong_rounds"]) == (6, 0)
    assert_kept(audit, today.json("audit", store, log))
    replay = ["simulate", "--trace", log, "--seed", 1]
    assert_kept(released.json(*replay), today.json(*replay))
