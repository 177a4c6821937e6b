"""The cases for following pass our own roles, and catch each of these flaws in them."""

import asyncio
import sys
from pathlib import Path

import pytest

from relaysplit.conformance.harness.cases import choose
from relaysplit.conformance.harness.peer import Patience
from relaysplit.conformance.harness.runner import judge_program
from relaysplit.conformance.suites import SUITES

pytestmark = pytest.mark.long

# A module, some text in it and what replaces that, and the case and the clause that catch it.
RELAY, CONTEST, SINK = "nodes.following.core", "sink.following.contest", "sink.following.core"
FLAWS = [
    (RELAY, "self._reports += 1", "pass", "follow.rival", "O21"),
    (RELAY, "metric >= order.threshold and", "", "follow.rival", "O22"),
    (RELAY, "told + order.band", "told", "follow.rival", "O22"),
    (RELAY, "if personal and", "if", "follow.winner", "O23"),
    (RELAY, "order.place == self._id", "bool(order.place)", "follow.winner", "O23"),
    (RELAY, "self._end(list(self._duties))", "[]", "follow.end", "O24"),
    (RELAY, "if key[0] == order.term", "", "follow.end", "O24"),
    (SINK, "self._terms += 1", "pass", "follow.terms", "S37"),
    (CONTEST, "LEAD * self._margin", "self._margin", "follow.margin", "S38"),
    (CONTEST, "if threshold > weakest + (1 - BAND) * margin", "if False", "follow.margin", "S38"),
    (SINK, "self._part(name, message, now)", "pass", "follow.members", "S39"),
    (SINK, "bearer and bearer.id != message.id", "False", "follow.members", "S39"),
]
FLAWED = """
import importlib.machinery as machinery, sys
module, old, new, command = sys.argv[1:]
sound = machinery.SourceFileLoader.get_code
def get_code(loader, name):
    if name != "relaysplit." + module:
        return sound(loader, name)
    assert old in (source := loader.get_source(name))
    return compile(source.replace(old, new), name, "exec")
machinery.SourceFileLoader.get_code = get_code
from relaysplit.cli.main import main
main([command])
"""


async def play(module, old, new, glob, patience):
    role, command = ("node", "node") if module == RELAY else ("sink", "follow")
    program = [sys.executable, "-P", "-c", FLAWED, module, old, new, command]
    found = await judge_program(role, program, choose(SUITES[role], [glob]), patience, lambda _: 0)
    return [(each.verdict, each.clause) for each in found]


async def test_our_own_roles_pass():
    both = (play(module, "", "", "follow.*", Patience(30, 30)) for module in (RELAY, SINK))
    assert await asyncio.gather(*both) == [[("pass", "")] * 3, [("pass", "")] * 4]


async def test_a_relay_that_is_written_from_the_clauses_passes():
    program = [sys.executable, "-P", str(Path(__file__).with_name("following_relay.py"))]
    cases = choose(SUITES["node"], ["follow.*"])
    found = await judge_program("node", program, cases, Patience(30, 30), lambda _: 0)
    assert [each.verdict for each in found] == ["pass"] * 3


@pytest.mark.parametrize("flaws", [FLAWS[:4], FLAWS[4:8], FLAWS[8:]])
async def test_each_flaw_is_caught(flaws):
    found = await asyncio.gather(*(play(*flaw[:4], Patience(3, 10)) for flaw in flaws))
    assert found == [[("fail", flaw[4])] for flaw in flaws]
