"""Bad input, variables, and the commands that need no broker."""

import json
import resource
import socket
import sqlite3
import subprocess
import sys

import pytest
from support import relaysplit

from relaysplit.cli.main import main
from relaysplit.collector.store import Store
from relaysplit.protocol import BadInput


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("rnu", "did you mean 'run'"),
        ("run --node 5", "did you mean '--nodes'"),
        ("run --nodes 0", "--nodes: '0' is not a whole number from 1 to 100,000"),
        ("run --nodes 100001", "100,000"),
        ("run --select 1001", "1,000"),
        ("run --load nan", "--load"),
        ("run --policy adaptiv", "did you mean 'adaptive'"),
        ("run --metric gauss", "there is no law 'gauss'"),
        ("run --metric uniform --trace t.csv", "not both"),
        ("run --trace absent.csv", "absent.csv"),
        ("run --slot-ms 5", "--clock timed"),
        ("run --network los=0.1", "did you mean 'loss'"),
        ("run --network loss=5", "5% is 0.05"),
        ("run --network delay=5ms", "plain number"),
        ("run --radio noise=0.9", "noise is a chance"),
        ("run --rounds 5 --show-round 5", "the last is 4"),
        ("run --broker localhost", "mqtt://HOST"),
        ("run --broker mqtt://u:secret@127.0.0.1", "must not hold a password"),
        ("run --resume --out absent.db", "no store at absent.db"),
        (f"node --name {'x' * 129}", "128 bytes"),
        ("node --metric-stdin --metric uniform", "one source"),
        ("node --metric-command no-such-program", "no-such-program"),
        ("node --relays-file absent.json", "absent.json"),
        ("export absent.db", "no store at absent.db"),
        ("theory --nodes 2 --select 3", "3 of 2"),
    ],
)
def test_bad_input_is_named(words, cause, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert cause in err
    assert "secret" not in err
    assert not out
    assert not list(tmp_path.iterdir())


def test_an_option_is_also_a_variable_and_the_flag_wins():
    env = {"RELAYSPLIT_SELECT": "2", "RELAYSPLIT_JSON": "1", "RELAYSPLIT_LOAD": ""}
    assert json.loads(relaysplit("theory", env=env).stdout)["load"] == pytest.approx(
        1.221, abs=5e-4
    )
    assert json.loads(relaysplit("theory", "--select", 3, env=env).stdout)["select"] == 3
    assert "RELAYSPLIT_LOAD" in relaysplit("theory", env={"RELAYSPLIT_LOAD": "x"}, expect=2).stderr


def test_theory_and_simulate_agree(capsys):
    assert main(["theory", "--nodes", "50", "--load", "1.088", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean_slots"] == pytest.approx(2.45102, abs=1e-5)
    assert main(["simulate", "--rounds", "100000", "--seed", "1", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["mean_slots"] == pytest.approx(2.45102, abs=2 * summary["ci95"])
    assert main(["theory", "--table"]) == 0
    assert "6  1.241    12.645  14.6%" in capsys.readouterr().out


def test_other_files_are_not_taken_for_stores(tmp_path, capsys):
    text, other, newer = (tmp_path / name for name in ("text.db", "other.db", "newer.db"))
    text.write_text("notes")
    sqlite3.connect(other).execute("CREATE TABLE run (x)").connection.close()
    with Store.create(newer, {}, {}):
        sqlite3.connect(newer).execute("PRAGMA user_version = 99").connection.close()
    for path, cause in ((text, "not a database"), (other, "something else"), (newer, "upgrade")):
        assert main(["export", str(path)]) == 2
        assert cause in capsys.readouterr().err


def test_a_broker_that_is_not_there_fails_at_once(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{unused.getsockname()[1]}"
        assert url in relaysplit("run", "--broker", url, expect=1, cwd=tmp_path, timeout=20).stderr


def test_too_few_open_files_is_said_before_starting(monkeypatch, capsys, tmp_path):
    def refuse(*_):
        raise ValueError("not allowed to raise maximum limit")

    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, 1024))
    monkeypatch.setattr(resource, "setrlimit", refuse)
    assert main(["run", "--nodes", "5000", "--out", str(tmp_path)]) == 1
    assert "hard limit is 1,024: raise it with `ulimit -n 5100`" in capsys.readouterr().err


def test_a_relay_imports_nothing_heavy():
    code = "import sys, relaysplit.cli.main, relaysplit.cli.node; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert "paho.mqtt.client" in modules
    assert not {"aiomqtt", "numpy", "matplotlib", "rich", "amqtt", "sqlite3", "aiohttp"} & set(
        modules
    )


@pytest.mark.parametrize(
    ("words", "parallel"),
    [
        ("", 64),
        ("--seed 2 --json --private-broker amqtt --out a.db", 64),
        ("--parallel 1", 1),
        ("--seed 2 --parallel 3", 3),
        ("--nodes 50", 1),
    ],
)
def test_only_a_plain_run_has_rounds_in_flight_unasked(words, parallel, monkeypatch, capsys):
    def launch(run, *_):
        raise BadInput(f"{run.settings.parallel} in flight")

    monkeypatch.setattr("relaysplit.research.run.Launch", launch)
    assert main(["run", *words.split()]) == 2
    assert f"error: {parallel} in flight" in capsys.readouterr().err


@pytest.mark.parametrize(("command", "default"), [("run", "64 with no options"), ("sink", "1)")])
def test_help_gives_each_commands_own_rounds_in_flight(command, default):
    words = " ".join(relaysplit(command, "--help").stdout.split())
    assert f"rounds in flight at once (default: {default}" in words
