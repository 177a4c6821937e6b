"""Running sweeps, and reading their stores."""

import asyncio
import contextlib
import io
import json
import signal
import socket
import sqlite3
import subprocess

import pandas
import pytest
from support import COMMAND, relaysplit, run, wait_until

from relaysplit.collector.store import Store
from relaysplit.protocol.errors import BadInput
from relaysplit.testbed.results.summary import summarise_simulation
from relaysplit.testbed.run import Run
from relaysplit.testbed.sweep import read_rows
from relaysplit.testbed.sweep.experiment import Experiment
from relaysplit.testbed.sweep.measures import interval
from relaysplit.testbed.sweep.runner import sweep

SIMULATED = 'engine = "simulator"\n'


@pytest.fixture
def store(tmp_path):
    return tmp_path / "sweep.db"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "e.toml").write_text(text)
        return tmp_path / "e.toml"

    return write


def test_only_missing_points_run_and_none_is_overwritten(write, store):
    def counts(text):
        outcome = sweep(Experiment(write(SIMULATED + text)), store)
        return outcome.ran, outcome.reused

    assert counts("load = [1, 2]") == (2, 0)
    first = read_rows(store)
    assert counts("load = [1, 2]") == (0, 2)
    assert counts("load = [1, 1.5, 2]") == (1, 2)
    assert read_rows(store)[::2] == first
    assert counts("load = 3") == (1, 0)
    assert [(row["grid"], row["load"]) for row in read_rows(store, earlier=True)] == [
        ("grid-1", 3),
        (None, 1),
        (None, 2),
        (None, 1.5),
    ]
    assert [row["load"] for row in read_rows(store)] == [3]
    assert sorted(path.name for path in store.parent.iterdir()) == ["e.toml", "sweep.db"]


def test_a_point_stops_at_its_confidence_width(write, store):
    sweep(Experiment(write(SIMULATED + "ci = [0.05, 0.02]")), store)
    wide, narrow = read_rows(store)
    assert 0.04 < wide["ci95"] <= 0.05 and 0.016 < narrow["ci95"] <= 0.02
    assert abs(narrow["mean_slots"] - narrow["expected_slots"]) < 2 * narrow["ci95"]


def test_the_command_its_export_and_pandas_agree(write, tmp_path):
    path = write(SIMULATED + "radio.capture = [0, 1]\nrounds = 300")
    result = json.loads(relaysplit("sweep", path, "--json", cwd=tmp_path).stdout)
    assert (result["store"], result["ran"], result["failures"]) == ("results/e.db", 2, [])
    store = tmp_path / result["store"]
    assert [json.loads(x) for x in relaysplit("export", store).stdout.splitlines()] == result[
        "rows"
    ]
    exported = pandas.read_csv(io.StringIO(relaysplit("export", store, "--format", "csv").stdout))
    for frame in (exported, pandas.DataFrame(read_rows(store))):
        assert list(frame.radio_capture) == [0, 1]
        assert list(frame.created) == [row["created"] for row in result["rows"]]
        assert frame.wrong_rate[0] == 0 and frame.wrong_rate[1] > 0.1
    plans = [Run(point.options) for point in Experiment(path).points.values()]
    assert [row["mean_slots"] for row in result["rows"]] == [
        summarise_simulation(plan)["mean_slots"] for plan in plans
    ]


def test_a_bad_last_point_stops_the_first_from_running(write, store):
    path = write(SIMULATED + '[[grid]]\nload = 1\n[[grid]]\npolicy = "poll-all"\nradio.miss = 0.1')
    assert "grid-2" in relaysplit("sweep", path, "--out", store, expect=2).stderr
    assert not store.exists()


@pytest.mark.long
def test_an_interrupted_point_resumes_and_equals_a_plain_run(write, store, tmp_path):
    path = write(
        "nodes = 4\nparallel = 32\nprocesses = 1\nrounds = 400\n"
        'grid = [{network.delay = 30}, {engine = "simulator"}]'
    )

    def stored_rounds():
        for partial in tmp_path.glob("sweep.db.partial/*.db"):
            with contextlib.suppress(BadInput), Store(partial) as rounds:
                return [s.opened for s, _ in rounds.rounds()]
        return []

    with subprocess.Popen([*COMMAND, "sweep", path, "--out", store], stderr=subprocess.PIPE) as it:
        try:
            wait_until(stored_rounds, "the broker's point to begin")
            with pytest.raises(BadInput, match="another sweep is writing"):
                sweep(Experiment(path), store)
        finally:
            it.send_signal(signal.SIGINT)
        assert b"The same command continues" in it.communicate(timeout=30)[1]
    assert it.returncode == 130
    assert [row["engine"] for row in read_rows(store)] == ["simulator"]
    kept = len(stored_rounds())
    assert kept < 400

    def wait(work):
        assert len(stored_rounds()) == kept > 0
        return asyncio.run(work)

    assert sweep(Experiment(path), store, wait=wait).ran == 1
    words = "--nodes", 4, "--processes", 1, "--rounds", 400, "--seed", 1, "--parallel", 200
    plain, point = run(tmp_path / "run.db", *words), read_rows(store)[0]
    for name in ("rounds", "mean_slots", "mean_bursts", "wrong_rounds"):
        assert point[name] == plain[name]
    assert not (tmp_path / "sweep.db.partial").exists()


def test_a_point_that_cannot_run_fails_the_sweep_but_not_the_others(write, store):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{closed.getsockname()[1]}"
        path = write(f'engine = ["broker", "simulator"]\nbroker = "{url}"')
        done = relaysplit("sweep", path, "--out", store, expect=1)
    assert "engine = broker could not run" in done.stderr
    assert [row["engine"] for row in read_rows(store)] == ["simulator"]


def test_other_files_and_later_formats_are_left_alone(write, store, tmp_path):
    experiment = Experiment(write(SIMULATED))
    with Store.create(tmp_path / "run.db", {}, {}):
        pass
    for other in (tmp_path / "run.db", experiment.path):
        before = other.read_bytes()
        with pytest.raises(BadInput, match="not a sweep's store"):
            sweep(experiment, other)
        assert other.read_bytes() == before
    sweep(experiment, store)
    with contextlib.closing(sqlite3.connect(store)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(BadInput, match="upgrade relaysplit"):
        read_rows(store)


def test_rates_have_wilson_intervals():
    assert interval({"wrong_rate": 0.0, "rounds": 100}, "wrong_rate") == pytest.approx(
        (0, 0.03699), abs=1e-5
    )
    assert interval({"wrong_rate": 0.5, "rounds": 100}, "wrong_rate") == pytest.approx(
        (0.40383, 0.59617), abs=1e-5
    )
