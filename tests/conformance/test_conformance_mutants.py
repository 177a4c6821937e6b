"""The kit has teeth: it catches each wrong relay and sink, and passes the right ones."""

import asyncio
import sys
from collections import Counter
from pathlib import Path

import pytest
from hunt import checks_that_never_fail, misjudged
from mutants.faults import BY_NAME, FAULTS, LIBERTIES, stand_in

from relaysplit.conformance.harness.cases import choose
from relaysplit.conformance.harness.peer import Patience
from relaysplit.conformance.harness.runner import judge_program
from relaysplit.conformance.harness.under_test import Traits
from relaysplit.conformance.reports import as_text
from relaysplit.conformance.sink import timed
from relaysplit.conformance.suites import SUITES

AMPLE = Patience(30, 30)
# Two faults of a relay are played for each case and clause, and hunt.py plays them all. These
# cases take hundreds of slots or several starts, so they get only one.
SLOW = ("privacy.metric", "privacy.draw", "ties.bits", "ties.expansion", "ties.fair", "ends.exact")
SLOW += ("windows.loads", "laws.last-bit", "link.reconnect", "link.keep-alive", "ends.wanted")
SLOW += ("restart.draws", "format.too-long", "laws.normal", "laws.step")


async def play(role, command, globs=(), **traits):
    """The cases that did not pass, by id."""
    cases = choose(SUITES[role], globs)
    findings = await judge_program(
        role, command, cases, AMPLE, lambda _: None, traits=Traits(**traits)
    )
    assert len(findings) == len(cases), as_text(findings[-1])
    return {found.case.id: found for found in findings if found.verdict != "pass"}


def lacking(found):
    assert [as_text(each) for each in found.values() if each.verdict != "unsupported"] == []
    return set(found)


@pytest.mark.parametrize("group", [group for group in FAULTS if group.startswith("relay")])
@pytest.mark.long
async def test_each_fault_of_a_relay_is_caught_by_its_case(group, tmp_path):
    played, faults = Counter(), []
    for fault in FAULTS[group]:
        played[kind := (fault.case, fault.clauses[0])] += 1
        faults += [fault] * (played[kind] <= (1 if fault.case in SLOW else 2))
    wrong = await misjudged(faults, tmp_path)
    assert not wrong, "\n\n".join(f"{name}: {text}" for name, text in wrong.items())


@pytest.mark.long
@pytest.mark.timeout(480)
async def test_each_fault_of_a_sink_is_caught_and_each_check_catches_one(tmp_path, monkeypatch):
    # A fault shows at any length of slot, so the second and much slower try is left out.
    monkeypatch.setattr(timed, "SLOTS_MS", (250,))
    with checks_that_never_fail() as idle:
        wrong = await misjudged([f for f in BY_NAME.values() if f.role == "sink"], tmp_path)
    assert not wrong, "\n\n".join(f"{name}: {text}" for name, text in wrong.items())
    assert idle == set()


@pytest.mark.long
@pytest.mark.timeout(480)
async def test_no_legal_sink_fails(tmp_path):
    plain, *free = await asyncio.gather(
        play("sink", stand_in("sink")),
        *(play("sink", each.build(tmp_path / each.name), [each.case]) for each in LIBERTIES),
    )
    assert lacking(plain) == set()
    for liberty, found in zip(LIBERTIES, free, strict=True):
        assert [as_text(each) for each in found.values() if each.verdict == "fail"] == []
        assert {each.clause for each in found.values() if each.clause} == set(liberty.clauses)


@pytest.mark.long
async def test_a_sink_that_stores_rounds_passes_a_quiet_case_that_is_chosen_alone(tmp_path):
    [hoarder] = (each for each in LIBERTIES if each.name == "hoarder")
    assert not await play("sink", hoarder.build(tmp_path / "sink"), ["quiet.result"])


@pytest.mark.long
async def test_a_case_that_tests_nothing_is_unsupported(tmp_path):
    """This sink ignores the settings for parallel rounds, long laws and pauses."""
    edits = ['int(setting("parallel", 1))', "1", 'setting("assume")', '"uniform:0,1"']
    edits += ['setting("pause", 0)', "0"]
    plain = BY_NAME["sink", "no-end"]._replace(edits=edits).build(tmp_path / "plain")
    globs = ["parallel.*", "sizes.[glq]*", "sizes.ro*", "idle.*", "link.keep-alive", "quiet.pause"]
    assert lacking(await play("sink", plain, globs)) == {
        case.id for case in choose(SUITES["sink"], globs)
    }


def test_every_fault_is_an_edit_that_still_applies(tmp_path):
    for index, fault in enumerate([*BY_NAME.values(), *LIBERTIES]):
        _, _, program, *_ = fault.build(tmp_path / str(index))
        assert Path(program).exists()


@pytest.mark.long
async def test_without_a_fault_the_stand_in_relays_pass():
    able = stand_in("node", "parallel", "poll", "about", "announce", "failed", "repeat", "will")
    least, optional, window = await asyncio.gather(
        # The test of a device gives this relay other cases.
        play("node", stand_in("node"), ["link.*", "restart.*", "optional.*", "*.end"]),
        play("node", able, ["O[12467]", "O1[012]", "quiet.*"]),
        play(
            "node",
            stand_in("node", "window"),
            ["O1[034]", "K4", "ties.draws", "G5", "quiet.no-roll-call"],
            metrics="integer",
        ),
    )
    abilities = "window no-ends chosen large parallel many-rounds about repeat announce failed"
    abilities += " failed-again process bye poll show account"
    assert lacking(least) == {f"optional.{ability}" for ability in abilities.split()} | {
        "follow.end"
    }
    assert lacking(optional) == set()
    assert lacking(window) == {"ties.orders", "optional.announce"}


@pytest.mark.parametrize(
    ("flaw", "expected"),
    [
        ("Diary.note_heard = lambda *_: None", "after="),
        ("RelayCore.disconnected = lambda *_: None", "before="),
        ("RelayCore.will = lambda core, relay: core.leaving()[0].message", "`will=1`"),
    ],
)
async def test_a_false_account_is_caught(flaw, expected):
    imports = "from relaysplit.nodes.core import Diary, RelayCore\nimport relaysplit.cli.main as m"
    relay = [sys.executable, "-P", "-c", f"{imports}\n{flaw}\nm.main(['node'])"]
    [found] = (await play("node", relay, ["O17"])).values()
    assert found.verdict == "fail" and expected in as_text(found)


@pytest.mark.long
async def test_what_the_protocol_leaves_open_is_no_fault(tmp_path):
    counter = "{held.update(sent=held.get('sent', 0) + 1) or held['sent']}"
    extras = f'{{words}} seq={counter} nonce={{os.urandom(4).hex()}}"'
    edits = ['{words}"', extras, "> 1 << 20", "> 4096"]
    legal = BY_NAME["node", "sends-nul"]._replace(edits=edits).build(tmp_path / "legal")
    found = await play("node", legal, ["answers.repeats", "privacy.[md]*", "R11"])
    assert {id: each.verdict for id, each in found.items()} == {"format.1-mib": "warning"}


@pytest.mark.parametrize(
    ("fault", "hint"),
    [
        ("single-precision", "as if it worked in single precision"),
        ("load-in-single", "as if it worked in single precision"),
        ("single-metric", "--metrics single"),
        ("load-truncated", None),
    ],
)
@pytest.mark.long
async def test_single_precision_is_hinted_at(fault, hint, tmp_path):
    fault = BY_NAME["node", fault]
    [found] = (await play("node", fault.build(tmp_path / "relay"), [fault.case])).values()
    assert hint in found.seen if hint else "single" not in found.seen


@pytest.mark.long
async def test_a_device_with_single_metrics_passes_once_the_kit_is_told(tmp_path):
    relay = BY_NAME["node", "single-metric"].build(tmp_path / "relay")
    assert not await play("node", relay, ["laws.uniform", "windows.edges", "K4"], metrics="single")
