"""`relaysplit conform` as a user runs it."""

import json
import re
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest
from support import COMMAND, ROOT, needs_mosquitto, relaysplit, wait_until

from relaysplit.conformance import wire
from relaysplit.conformance.cases import Failure
from relaysplit.testbed.brokers import find_mosquitto
from relaysplit.testbed.children import Children

RELAY = [sys.executable, ROOT / "tests" / "mutants/relay.py"]
APPLICATION = [sys.executable, ROOT / "tests" / "conformance/application.py"]
AMPLE = ["--timeout", "30", "--start-timeout", "60"]


def conform(*words, expect):
    return json.loads(relaysplit("conform", "--json", *words, expect=expect).stdout)


def verdicts(report, verdict):
    return {case["id"] for case in report["cases"] if case["verdict"] == verdict}


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.fixture(scope="module")
def own_roles():
    """The kit against both roles on each broker, all at once: they mostly wait."""
    with Children() as children:
        yield {
            (role, kind): children.start(
                "the kit",
                [*COMMAND, "conform", role, "--private-broker", kind, *AMPLE, "--", *COMMAND, role],
            )
            for role in ("node", "sink")
            for kind in (["mosquitto"] if find_mosquitto() else []) + ["amqtt"]
        }


@pytest.mark.parametrize("kind", [pytest.param("mosquitto", marks=needs_mosquitto), "amqtt"])
@pytest.mark.parametrize(
    ("role", "unsupported"),
    [
        ("node", ["optional.first-line", "optional.about"]),
        ("sink", ["subjects.lines", "idle.roll-call"]),
    ],
)
def test_our_own_roles_pass(own_roles, role, kind, unsupported):
    kit = own_roles[role, kind]
    code = kit.wait(timeout=220)
    printed = kit.log.read_text()
    assert code == 0, printed
    assert " pass, 0 fail, 0 warning, 2 unsupported\nclauses exercised: G1" in printed
    assert re.findall(r"^unsupported (\S+)", printed, re.M) == unsupported
    assert "Traceback" not in printed


@pytest.mark.parametrize(
    ("role", "cases"),
    [("node", {"optional.about"}), ("sink", {"subjects.lines", "idle.*", "quiet.no-roll-calls"})],
)
def test_the_api_passes_the_cases_for_subjects_and_pauses(role, cases):
    report = conform(role, *AMPLE, "--case", ",".join(cases), "--", *APPLICATION, role, expect=0)
    assert [case["verdict"] for case in report["cases"]] == ["pass"] * len(cases)


def test_cases_are_listed_and_chosen_by_id_or_clause():
    listed = conform("node", "--list", "--case", "laws.*normal,W7", expect=0)["cases"]
    ids = ["windows.clip", "windows.exhausted", "laws.normal", "laws.lognormal"]
    assert [case["id"] for case in listed] == ids
    assert "S15" in relaysplit("conform", "sink", "--list", "--case", "timed.late").stdout


def test_a_failure_is_explained_in_text_and_junit(tmp_path):
    xml = tmp_path / "report.xml"
    cases = "windows.first,windows.clip,optional.parallel"
    words = "conform", "node", *AMPLE, "--case", cases, "--junit", xml, "--", *RELAY, "no-clip"
    printed = relaysplit(*words, expect=1).stdout
    for part in (
        "clause:   W7",
        "expected: no burst: the metric 0.4 is outside y in [2, 2.5)",
        "seen:     a burst",
        "slot=3 outcomes=2",
        "1 pass, 1 fail, 0 warning, 1 unsupported",
        "clauses exercised: R3 W1 W7\nclauses broken: W7",
    ):
        assert part in printed
    suite = ElementTree.parse(xml).getroot()
    assert [suite.get(count) for count in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert [[child.tag for child in test] for test in suite] == [[], ["failure"], ["skipped"]]
    assert suite[1][0].get("type") == "W7"


def test_a_warning_is_not_a_failure():
    report = conform("node", *AMPLE, "--case", "R10", "--", *RELAY, "drops-late-slots", expect=0)
    assert report["passed"]
    assert report["counts"] == {"pass": 0, "fail": 0, "warning": 1, "unsupported": 0}


@pytest.mark.parametrize("role", ["node", "sink"])
def test_a_crash_fails_at_once_with_its_output_as_plain_text(role, tmp_path):
    xml = tmp_path / "report.xml"
    script = r'printf "got $1 <b>&\033[2J\001\377"; exit 3'
    began = time.monotonic()
    words = "conform", role, *AMPLE, "--junit", xml, "--", "sh", "-c", script, "sh", "--"
    printed = relaysplit(*words, expect=1).stdout
    assert time.monotonic() - began < 30
    assert "it exited with 3, and it never connected" in printed
    assert "not run, because" in printed
    shown = r"-- <b>&\x1b[2J\x01"
    assert shown in printed
    assert shown in ElementTree.parse(xml).find("testcase/failure").text


def sleeper(tmp_path):
    """A command that never connects, and a file that will hold its child's pid."""
    pid = tmp_path / "pid"
    return ["sh", "-c", 'sleep 300 & echo $! > "$0.new"; mv "$0.new" "$0"; wait', pid], pid


def test_a_program_that_never_connects_fails_and_leaves_nothing(tmp_path):
    command, pid = sleeper(tmp_path)
    report = conform("node", "--start-timeout", 1.5, "--", *command, expect=1)
    [case] = report["cases"]
    assert "never connected" in case["seen"]
    assert len(report["not_run"]) > 50
    wait_until(lambda: not running(int(pid.read_text())), "the program's child to end", 10)


def test_an_interrupted_kit_leaves_nothing(tmp_path, children):
    command, pid = sleeper(tmp_path)
    kit = children.start("the kit", [*COMMAND, "conform", "sink", *AMPLE, "--", *command])
    wait_until(pid.exists, "the program to start")
    kit.send_signal(signal.SIGTERM)
    assert (kit.wait(timeout=30), kit.output()) == (128 + signal.SIGTERM, "")
    wait_until(lambda: not running(int(pid.read_text())), "the program's child to end", 10)


def test_the_kit_gives_up_on_a_program_that_keeps_hanging():
    report = conform("node", "--timeout", 0.5, *AMPLE[2:], "--", *RELAY, "hangs", expect=1)
    assert [case["verdict"] for case in report["cases"]] == ["fail"] * 3
    assert "no `done` in 0.5 s" in report["cases"][0]["seen"]
    assert report["not_run"]


def test_a_device_is_tested_on_its_own_broker_among_other_relays(broker, children):
    where = {"broker": broker.url, "run": "lab 1"}
    children.start("the device", RELAY, where | {"name": "board 7"})
    children.start("a wrong device", [*RELAY, "metric-every-slot"], where | {"name": "other"})
    words = "node", "--device", "--broker", broker.url, "--run", "lab 1", *AMPLE
    report = conform(*words, "--name", "board 7", expect=0)
    assert {"laws.step", "ties.fair", "rounds.stale", "answers.sit-out"} < verdicts(report, "pass")
    assert {"link.reconnect", "restart.id", "answers.end"} < verdicts(report, "unsupported")
    wrong = conform(*words, "--name", "other", "--case", "windows.first,*.one-metric", expect=1)
    assert verdicts(wrong, "fail") == {"rounds.one-metric"}


def test_without_a_name_the_device_is_whoever_answers(broker, children):
    words = "node", "--device", "--broker", broker.url, "--case", "answers.done"
    absent = conform(*words, "--start-timeout", 0.3, expect=1)
    assert "no `done` in 0.3 s" in absent["cases"][0]["seen"]
    children.start("the device", RELAY, {"broker": broker.url, "run": "default", "name": "x"})
    assert conform(*words, *AMPLE, expect=0)["counts"]["pass"] == 1
    broker.process.kill()
    broker.process.wait()
    assert "no connection to the broker" in relaysplit("conform", *words, expect=1).stderr


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("node", "name the program"),
        ("collector -- true", "invalid choice"),
        ("node -- ./no-such-program", "there is no program"),
        ("node --case nothing -- true", "no case or clause matches 'nothing'"),
        ("node --junit no/such/folder.xml -- true", "cannot write"),
        ("node --broker mqtt://127.0.0.1:1 -- true", "--broker is for --device"),
        ("node --device", "--device --broker URL"),
    ],
)
def test_bad_input(words, complaint):
    assert complaint in relaysplit("conform", *words.split(), expect=2).stderr


@pytest.mark.parametrize(
    "lines",
    [
        "round=0 slot=1",
        "law=uniform:1,0 n=2 load=1",
        "law=uniform:0,1 n=0 load=1",
        "law=uniform:0,1 n=2 load=0",
        "law=normal:0,1e999 n=2 load=1",
        "law=table:0,0,1,1 n=2 load=1",
        "round=0 slot=2 ask=*",
        "round=0 slot=2 outcomes=1 ask=*",
        "round=0 slot=3 outcomes=A ask=*",
        "round=0 slot=1 ask=*\nround=0 slot=1 ask=*",
        "result=0 status=fine selected=a",
        "result=0 status=ok",
        "result=0 status=ok selected=a about=",
        "reminder=0 selected=a",
        "round=0 slot=1 ask=* show=yes",
        "about=b%7 round=0 slot=1 ask=*",
        "about=b round=0 slot=1 ask=*\nround=0 slot=1 ask=*",
        "note=\r",
    ],
)
def test_a_malformed_broadcast_breaks_g2(lines):
    with pytest.raises(Failure) as caught:
        wire.read_broadcast(f"v=1 sink=s tick=1 clock=lockstep\n{lines}".encode())
    assert caught.value.clause == "G2"
