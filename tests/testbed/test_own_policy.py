"""A user's own policy from the command line, in sweeps and in an application."""

import json
import runpy
import shutil
import subprocess

import pytest
from lab import serving
from support import COMMAND, ROOT, export, relaysplit, run

from relaysplit.cli.main import main
from relaysplit.nodes import Relay
from relaysplit.protocol import RunFailed
from relaysplit.sink import Sink
from relaysplit.testbed import loading

EXAMPLE = ROOT / "examples" / "own_policy.py"
FAULTY = """
import pathlib, time
from relaysplit.protocol.policies import Rules, RulesPolicy

pathlib.Path("loaded").touch()

def deep(depth):
    return deep(depth - 1) + other(depth) if depth else {}["missing"]

class Late(RulesPolicy):
    rounds = 0

    def rules(self, round):
        self.rounds += 1
        if self.rounds > 30:
            deep(2)
        return Rules(round.law, round.nodes, 2)

class Stuck(RulesPolicy):
    def rules(self, round):
        time.sleep(100)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(FAULTY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # This has sys.path restored afterwards.
    return tmp_path


def test_the_guide_shows_the_example():
    code = EXAMPLE.read_text().partition('"""\n\n')[2]
    assert f"```python\n{code}```" in (ROOT / "docs/research/policy.md").read_text()


def test_chosen_windows_run_on_a_broker_and_are_stored(folder):
    shutil.copy(EXAMPLE, "mine.py")
    words = "--nodes", 6, "--processes", 2, "--rounds", 40, "--select", 2, "--parallel", 4
    words += "--metric", "normal:-70,2,step=1", "--seed", 1, "--show-round", 3
    summary = run("a.db", "--policy", "mine:BothHalves", *words)
    assert (summary["audited_rounds"], summary["wrong_rounds"]) == (40, 0)
    slots, row = summary["round_shown"]["slots"], export("a.db")[3]
    assert [name for slot in slots for name in slot["winners"]] == row["selected"]
    assert slots[0]["upper"] is None
    assert -75 < slots[0]["lower"] < -65
    assert "at 99%, with up to 4 rounds in flight" in relaysplit("show", "a.db").stdout


def test_an_exception_ends_a_run_and_only_the_command_line_loads_code(folder):
    words = "run", "--out", "a.db", "--nodes", "2", "--processes", "1", "--rounds", "50"
    failed = subprocess_run(*words, "--policy", "faulty.py:Late")
    assert failed.returncode == 1
    said = failed.stderr
    assert "the policy faulty.py:Late failed:\nTraceback" in said
    assert "in rules\n    deep(2)" in said
    assert "KeyError: 'missing'" in said
    assert "--resume --out a.db --policy faulty.py:Late" in said
    assert len(export("a.db")) == 30

    (folder / "loaded").unlink()
    assert main(["show", "a.db", "--show-round", "0"]) == 0
    assert main(["report", "a.db"]) == 0
    assert "never loaded" in relaysplit("run", "--resume", "--out", "a.db", expect=2).stderr
    assert not (folder / "loaded").exists()
    summary = run("a.db", "--resume", "--policy", "faulty.py:Late")
    assert (summary["rounds"], summary["wrong_rounds"]) == (50, 0)


def subprocess_run(*words):
    return subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("absent.py:A", "cannot read the policy absent.py: No such file"),
        ("absent:A", "there is no module 'absent'"),
        ("./faulty:Late", "a file's name ends in .py"),
        ("faulty.py:Early", "named 'Early': it has Late, Stuck"),
        ("faulty.py:RulesPolicy", "needs a method `rules`"),
        ("faulty.py", "give your own as FILE.py:CLASS"),
        ("syntax.py:A", 'syntax.py", line 1\n    def (:'),
    ],
)
def test_a_policy_that_cannot_be_loaded_is_bad_input(name, said, folder, capsys):
    (folder / "syntax.py").write_text("def (:")
    assert main(["simulate", "--policy", name]) == 2
    assert said in capsys.readouterr().err


def test_a_call_that_does_not_return_is_stopped(folder, capsys, monkeypatch):
    monkeypatch.setattr(loading, "PATIENCE_SECONDS", 1)
    assert main(["simulate", "--policy", "faulty.py:Stuck"]) == 1
    said = capsys.readouterr().err
    assert "time.sleep(100)" in said
    assert "TimeoutError: one call of the policy faulty.py:Stuck has lasted" in said


def test_a_sweep_finds_the_file_beside_it_and_runs_again_when_that_changes(folder, capsys):
    (lab := folder / "lab").mkdir()
    shutil.copy(EXAMPLE, lab / "mine.py")
    settings = 'engine = "simulator"\nrounds = 50\nnodes = [3, 9]\n'
    (lab / "e.toml").write_text(settings + 'policy = ["splitting", "mine.py:BothHalves"]')

    def ran():
        assert main(["sweep", "lab/e.toml", "--out", "e.db", "--json"]) == 0
        return json.loads(capsys.readouterr().out)["ran"]

    assert [ran(), ran()] == [4, 0]
    (lab / "mine.py").write_text(EXAMPLE.read_text().replace("+= round.load", "+= 2"))
    assert ran() == 2
    (lab / "mine.py").unlink()
    assert main(["report", "e.db"]) == 0


async def test_a_sink_takes_an_object(broker):
    class Once(runpy.run_path(EXAMPLE)["BothHalves"]):
        def learn(self, round):
            self.winners = [slot.relay for slot in round.slots if slot.relay]
            self.windows = lambda round: (1 / 0 for _ in "a")

    relays = [Relay(name, lambda value=value: value) for name, value in (("a", -60), ("b", -50))]
    async with serving(broker, *relays), Sink(broker.url, policy=(own := Once()), nodes=2) as sink:
        assert (await sink.select(2)).names == ("b", "a")
        assert own.winners == ["b", "a"]
        with pytest.raises(RunFailed) as caught:
            await sink.select()
        assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_sweep_gives_the_same_results_on_one_core_and_on_several(folder, capsys, monkeypatch):
    (folder / "drawn.py").write_text(
        "import random\n"
        "from relaysplit.protocol.policies import Rules, RulesPolicy\n"
        "chance = random.Random(1)\n"
        "class Drawn(RulesPolicy):\n"
        "    def rules(self, round):\n"
        "        return Rules(round.law, round.nodes, chance.uniform(0.3, 3))\n"
    )
    settings = 'engine = "simulator"\nrounds = 100\nnodes = [5, 10, 20, 40]\n'
    (folder / "e.toml").write_text(settings + 'policy = ["drawn.py:Drawn", "splitting"]')

    def slots(cores):
        monkeypatch.setattr("relaysplit.testbed.sweep.simulators.cores", lambda: cores)
        assert main(["sweep", "e.toml", "--out", f"{cores}.db", "--json"]) == 0
        return [row["mean_slots"] for row in json.loads(capsys.readouterr().out)["rows"]]

    assert len(alone := slots(1)) == 8
    assert slots(2) == alone


def test_a_file_beside_a_policy_is_not_run_unless_the_policy_imports_it(folder):
    shutil.copy(EXAMPLE, folder / "mine.py")
    (folder / "dns.py").write_text("raise SystemExit(3)")  # paho tries to import this name.
    assert run("a.db", "--nodes", 3, "--rounds", 5, "--policy", "mine.py:BothHalves")["finished"]
