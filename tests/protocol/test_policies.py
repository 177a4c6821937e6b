import ast
import json
import random
import shutil
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import pytest
from support import ROOT

from relaysplit.analysis.loads import load_for
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.protocol.chance import draws
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.play import play
from relaysplit.protocol.policies import POLICIES, Policy, Scheme, make_policy, register
from relaysplit.protocol.radio import Radio
from relaysplit.protocol.search import Reading, Search, outcome_of
from relaysplit.testbed.options import Options
from relaysplit.testbed.results.summary import failure, summarise_simulation
from relaysplit.testbed.run import Run

FOLDERS = [marker.parent for marker in ROOT.glob("*/py.typed")]
# A policy unlike those that ship: it opens windows, and the bursts in them carry readings.
TOY = """
import math

from relaysplit.protocol.policies.base import Policy, register
from relaysplit.protocol.search import Search


@register("toy")
class ToyPolicy(Policy):
    needs = ("poll",)
    works_on_a_radio = False

    def begin(self, members, select, load):
        search = ToySearch(select)
        search.rules = self.assumed_rules(members, load)
        return search

    def best_load(self, formulas, select):
        return 2.0

    def expected_slots(self, formulas, select, load, nodes):
        return -1 / math.expm1(-load), "the first busy window"


class ToySearch(Search):
    wants_readings = True

    def close_slot(self, heard, noise=False):
        self.outcomes += "1" if heard else "0"
        ranked = sorted(heard, key=lambda name: (-heard[name].metric, heard[name].draw))
        self.selected = (self.selected + ranked)[: self.select]
        if len(self.selected) == self.select:
            self.status = "ok"
        elif self.rules.window(self.outcomes) is None:
            self.status = "short"
"""


class FirstToAnswer(Search):
    """Polls the members in turn and takes whoever answers first, which is usually wrong."""

    def __init__(self, members):
        super().__init__(1)
        self.members = members

    @property
    def asked(self):
        return (self.members[len(self.outcomes)],)

    def close_slot(self, heard, noise=False):
        assert not any(heard.values())
        self.outcomes += outcome_of(heard, noise)
        self.selected = list(heard)
        if heard or len(self.outcomes) == len(self.members):
            self.status = "ok" if heard else "short"


class Hasty(Policy):
    has_windows = False

    def begin(self, members, select, load):
        return FirstToAnswer(members)


@pytest.fixture
def toys():
    exec(TOY, {})
    register("hasty")(Hasty)
    yield
    del POLICIES["toy"], POLICIES["hasty"]


@pytest.mark.parametrize(("name", "select"), [("toy", 1), ("toy", 3), ("toy", 8), ("hasty", 1)])
def test_a_new_policy_has_the_same_rounds_in_play_and_in_the_simulator(toys, name, select):
    chance, scheme = random.Random(1), Scheme(name)
    values = [None, None, 0.9, *(chance.random() for _ in range(9))]
    trace = {f"r{index}": chance.choices(values, k=60) for index in range(9)}
    options = {"nodes": 9, "select": select, "rounds": 60, "metrics": trace}
    policy, load, wrong = make_policy(scheme), load_for(scheme, select), Counter()
    for number, got in enumerate(simulate_rounds(scheme, **options)):
        readings = {
            relay: Reading(series[number], draws(0, relay).bits(number))
            for relay, series in trace.items()
            if series[number] is not None
        }
        search, bursts = play(policy, list(trace), readings, select, load, number)
        assert (got.outcomes, got.selected) == (search.outcomes, tuple(search.selected))
        assert (got.bursts, got.status) == (sum(bursts), search.status)
        best = sorted((reading.metric for reading in readings.values()), reverse=True)[:select]
        assert got.wrong == ([readings[relay].metric for relay in got.selected] != best)
        wrong[got.wrong] += 1
    assert wrong.total() == 60
    assert (wrong[True] > 0) == (name == "hasty")
    assert simulate(scheme, **options).summary()["wrong_rounds"] == wrong[True]


def test_a_summary_takes_its_load_and_theory_from_the_policy(toys):
    summary = summarise_simulation(Run(Options(policy="toy", nodes=1_000, rounds=2_000, seed=1)))
    assert (summary["load"], summary["expected_basis"]) == (2, "the first busy window")
    assert summary["mean_slots"] == pytest.approx(summary["expected_slots"], abs=summary["ci95"])
    assert (summary["audited_rounds"], summary["wrong_rounds"]) == (2_000, 0)
    assert failure(summary) is None

    summary = summarise_simulation(Run(Options(policy="toy", rounds=1, seed=1)))
    assert "aborted" in failure(summary | {"aborted_rounds": 1})
    assert failure(summary | {"aborted_rounds": 1, "policy": "timer"}) is None


def test_one_file_and_one_line_add_a_policy_to_the_command(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(folder, tmp_path / "relaysplit" / folder.name)
    package = tmp_path / "relaysplit" / "protocol" / "policies"
    (package / "toy.py").write_text(TOY)
    with (package / "__init__.py").open("a") as registry:
        registry.write("from . import toy\n")
    command = [sys.executable, "-m", "relaysplit.cli", "simulate", "--policy", "toy", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["policy"], summary["load"], summary["wrong_rounds"]) == ("toy", 2, 0)


def test_bad_choices_name_their_cause(toys):
    with pytest.raises(BadInput, match="no policy 'best': choose splitting, adaptive, timer, "):
        Scheme("best")
    for name in ("poll-all", "toy"):
        with pytest.raises(BadInput, match=f"{name} cannot work on a radio"):
            Scheme(name, radio=Radio(miss=0.1))
    with pytest.raises(BadInput, match="already a policy 'timer'"):
        register("timer")(Hasty)


def name_tests(source):
    """The lines that use a policy's name for anything but choosing that policy."""
    nodes = list(ast.walk(ast.parse(source)))

    def text(node):
        return node.value if isinstance(node, ast.Constant) else None

    def is_policy(node):
        return ast.unparse(node).endswith(("policy", "['policy']"))

    choices, found = [], set()
    for node in nodes:
        match node:
            case ast.keyword(arg="policy", value=value):
                choices.append(value)
            case ast.Call(func=ast.Name(id="Scheme"), args=[first, *_]):
                choices.append(first)
            case ast.Dict(keys=keys, values=values):
                choices += [v for k, v in zip(keys, values, strict=True) if text(k) == "policy"]
            case ast.List(elts=words) | ast.Tuple(elts=words):
                choices += [b for a, b in pairwise(words) if text(a) == "--policy"]
            case ast.Attribute(attr="startswith" | "endswith", value=value) if is_policy(value):
                found.add(node.lineno)
            case ast.Compare(left=left, comparators=[right]) if is_policy(left) != is_policy(right):
                if not isinstance(node.ops[0], ast.Is | ast.IsNot):
                    found.add(node.lineno)
    return found | {node.lineno for node in nodes if text(node) in POLICIES and node not in choices}


@pytest.mark.parametrize(
    ("line", "compares"),
    [
        ("options.policy != 'adaptive'", True),
        ("row['policy'] in POLLING", True),
        ("s['policy'].startswith('poll')", True),
        ("always('policy', 'splitting')", True),
        ("{'timer': timer_load}.get(name)", True),
        ("Scheme('timer'), Sink(policy='adaptive'), {'policy': 'polling'}", False),
        ("['run', '--policy', 'poll-all'], name == 'policy', policy is None", False),
    ],
)
def test_the_search_for_compared_names_finds_them(line, compares):
    assert bool(name_tests(line)) is compares


def test_no_code_outside_the_package_compares_a_policys_name():
    paths = [
        path
        for folder in FOLDERS
        for path in folder.rglob("*.py")
        if not path.is_relative_to(ROOT / "protocol" / "policies")
    ]
    assert len(paths) > 100
    assert not [f"{path}:{line}" for path in paths for line in name_tests(path.read_text())]
