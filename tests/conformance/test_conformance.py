"""`relaysplit conform` as a user runs it."""

import asyncio
import json
import re
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest
from mutants.faults import BY_NAME, stand_in
from paho.mqtt import publish
from support import COMMAND, ROOT, needs_mosquitto, relaysplit, wait_until

from relaysplit.cli.conform import execute
from relaysplit.cli.main import read_arguments
from relaysplit.conformance.codec import wire
from relaysplit.conformance.harness.cases import Failure
from relaysplit.conformance.harness.proxy import Proxy
from relaysplit.protocol.errors import BadInput

RELAY = stand_in("node")
APPLICATION = [sys.executable, ROOT / "tests" / "conformance/application.py"]
AMPLE = ["--timeout", "30", "--start-timeout", "60"]


def conform(*words, expect):
    return json.loads(relaysplit("conform", "--json", *words, expect=expect).stdout)


def verdicts(report, verdict):
    return {case["id"] for case in report["cases"] if case["verdict"] == verdict}


def faulty(name, tmp_path):
    return BY_NAME["node", name].build(tmp_path / name)


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


# What a broker can affect. The other cases test the same code whichever broker carries them.
ON_BOTH_BROKERS = {
    "node": "answers.[drtl]*,rounds.stale,R11,O4,link.retained,optional.names",
    "sink": "lockstep.[so]*,rounds.outcomes,members.bye,G7,link.reconnect,G4,timed.late",
}
LACKED = {
    "node": ["optional.window", "optional.no-ends", "optional.first-line", "optional.about"],
    "sink": [
        *("idle.roll-call", "link.keep-alive", "quiet.pause", "subjects.lines"),
        *("idle.timed", "subjects.timed", "subjects.quiet"),
        *("follow.margin", "follow.places", "follow.members", "follow.terms"),
    ],
}
FOR_THE_API = {
    "node": "optional.about",
    "sink": "subjects.*,idle.*,link.keep-alive,quiet.no-roll-calls,quiet.pause",
}


@pytest.mark.long
@pytest.mark.timeout(480)
def test_our_own_roles_pass(children):
    """The kits run at once, as they mostly wait. Mosquitto is the broker where it is installed."""

    def start(role, program, *options):
        command = [*COMMAND, "conform", role, "--json", *AMPLE, *options, "--", *program, role]
        return children.start("the kit", command)

    kits = []
    for role in ("sink", "node"):
        on_amqtt = "--private-broker", "amqtt", "--case", ON_BOTH_BROKERS[role]
        kits += [
            (start(role, COMMAND), LACKED[role]),
            (start(role, COMMAND, *on_amqtt), []),
            (start(role, APPLICATION, "--case", FOR_THE_API[role]), []),
        ]
    for kit, lacked in kits:
        kit.wait(timeout=440)
        report = json.loads(kit.log.read_text())
        assert [case for case in report["cases"] if "clause" in case] == []
        assert (kit.returncode, verdicts(report, "unsupported")) == (0, set(lacked))


def test_cases_are_listed_and_chosen_by_id_or_clause():
    listed = conform("node", "--list", "--case", "laws.*normal,W7", expect=0)["cases"]
    ids = ["windows.clip", "windows.exhausted", "laws.normal", "laws.lognormal"]
    ids += ["windows.moves", "windows.loads"]
    assert [case["id"] for case in listed] == ids
    assert "S15" in relaysplit("conform", "sink", "--list", "--case", "timed.late").stdout


def test_a_failure_is_explained_in_text_and_junit(tmp_path):
    xml = tmp_path / "report.xml"
    cases = "windows.first,windows.clip,optional.parallel"
    words = (
        "conform",
        "node",
        *AMPLE,
        "--case",
        cases,
        "--junit",
        xml,
        "--",
        *faulty("no-clip", tmp_path),
    )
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


def test_a_warning_is_not_a_failure(tmp_path):
    report = conform(
        "node", *AMPLE, "--case", "R10", "--", *faulty("drops-late-slots", tmp_path), expect=0
    )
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


def test_the_kit_gives_up_on_a_program_that_keeps_hanging(tmp_path):
    edits = ["bursts += 1", "__import__('time').sleep(600)"]
    hangs = BY_NAME["node", "sends-nul"]._replace(edits=edits).build(tmp_path / "hangs")
    report = conform("node", "--timeout", 0.5, *AMPLE[2:], "--", *hangs, expect=1)
    assert [case["verdict"] for case in report["cases"]] == ["fail"] * 3
    assert "no `done` in 0.5 s" in report["cases"][0]["seen"]
    assert report["not_run"]


def test_a_device_is_tested_on_its_own_broker_among_other_relays(broker, children, tmp_path):
    where = {"broker": broker.url, "run": "lab 1", "topic_root": "site/b.1"}
    children.start("the device", RELAY, where | {"name": "board 7"})
    words = "node", "--device", "--broker", broker.url, "--run", "lab 1", *AMPLE
    words += "--topic-root", "site/b.1"
    # The rest of the arithmetic and of privacy asks a device nothing that these do not.
    groups = "[afoqrs]*,link.*,privacy.polls,windows.first,ties.one-draw"
    publish.single("site/b.1/lab%201/relay/x/up", "1", 1, True, broker.host, broker.port)
    report = conform(*words, "--name", "board 7", "--case", groups, expect=0)
    assert {"link.not-retained", "rounds.stale", "answers.sit-out"} < verdicts(report, "pass")
    assert {"link.reconnect", "restart.id", "format.1-mib"} < verdicts(report, "unsupported")
    assert not verdicts(report, "warning")
    children.start("another", faulty("metric-every-slot", tmp_path), where | {"name": "other"})
    cases = "--case", "windows.first,*.one-metric"
    assert conform(*words, "--name", "board 7", *cases, expect=0)["counts"]["pass"] == 2
    wrong = conform(*words, "--name", "other", *cases, expect=1)
    assert verdicts(wrong, "fail") == {"rounds.one-metric"}


@needs_mosquitto
def test_a_device_that_retains_is_caught_through_a_sites_settings(broker, children, tmp_path):
    proxy = Proxy((broker.host, broker.port))
    where = {"broker": broker.url, "run": "default", "name": "x"}
    children.start("the device", faulty("retains", tmp_path), where)
    words = "node", "--device", "--case", "link.not-retained", "--client-id", "lab-{name}"
    words += "--keepalive", 7, "--mqtt-version", 5, *AMPLE

    async def through_the_proxy():
        async with proxy.listening():
            return await asyncio.to_thread(conform, *words, "--broker", proxy.url, expect=1)

    assert asyncio.run(through_the_proxy())["clauses_broken"] == ["G3"]
    [seen] = proxy.dialogues
    assert (seen.client_id, seen.keepalive, seen.version) == ("lab-sink", 7, 5)
    assert set(seen.filters) == {"relaysplit/default/#"}


def test_without_a_name_the_device_is_whoever_answers(broker, children):
    words = "node", "--device", "--broker", broker.url, "--case", "answers.done"
    absent = conform(*words, "--start-timeout", 0.3, expect=1)
    assert "in 0.3 s, on the topics below relaysplit/default/" in absent["cases"][0]["seen"]
    children.start("the device", RELAY, {"broker": broker.url, "run": "default", "name": "x"})
    assert conform(*words, *AMPLE, expect=0)["counts"]["pass"] == 1
    broker.process.kill()
    broker.process.wait()
    assert "no connection to the broker" in relaysplit("conform", *words, expect=1).stderr


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("node", "name the program"),
        ("node -- ./no-such-program", "there is no program"),
        ("node --case nothing -- true", "no case or clause matches 'nothing'"),
        ("node --junit no/such/folder.xml -- true", "cannot write"),
        ("node --broker mqtt://127.0.0.1:1 -- true", "--broker is for --device"),
        ("node --device", "--device --broker URL"),
    ],
)
def test_bad_input(words, complaint):
    with pytest.raises(BadInput, match=re.escape(complaint)):
        execute(read_arguments("conform", words.split()))


def test_an_unknown_role_is_refused():
    assert "invalid choice" in relaysplit("conform", "collector", "--", "true", expect=2).stderr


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
        "round=0 slot=1 ask=* slot=1",
        "round=0 slot=1 ask=* from=0 to=f",
    ],
)
def test_a_malformed_broadcast_breaks_g2(lines):
    with pytest.raises(Failure) as caught:
        wire.read_broadcast(f"v=1 sink=s tick=1 clock=lockstep\n{lines}".encode())
    assert caught.value.clause == "G2"


def test_a_run_that_is_cut_short_leaves_no_earlier_verdicts(tmp_path):
    xml = tmp_path / "verdicts.xml"
    xml.write_text("<testsuite/>")
    stops_the_kit = "sh", "-c", "kill -TERM $PPID; sleep 30"
    relaysplit("conform", "sink", "--junit", xml, "--", *stops_the_kit, expect=143)
    assert xml.read_text() == ""
