"""The kit has teeth: each wrong relay and sink is caught by the case meant for it."""

import sys

import pytest
from support import ROOT

from relaysplit.conformance import sink_options
from relaysplit.conformance.cases import choose
from relaysplit.conformance.peer import Patience
from relaysplit.conformance.reports import as_text
from relaysplit.conformance.runner import SUITES, judge_program

MUTANTS = ROOT / "tests" / "mutants"

# The fault, the case that catches it, and the clause that the kit must name.
RELAYS = [
    ("counts-no-bursts", "answers.done", "R1"),
    ("sends-nul", "answers.done", "G2"),
    ("missing-is-zero", "answers.sit-out", "R3"),
    ("ignores-repeats", "answers.repeats", "R2"),
    ("done-when-timed", "answers.timed", "R9"),
    ("drops-late-slots", "answers.late", "R10"),
    ("leaves-unanswered", "answers.end", "R1"),
    ("wrong-half", "windows.collision", "W3"),
    ("low-bits-first", "windows.collision", "W3"),
    ("idle-not-split", "windows.left-idle", "W4"),
    ("forgets-right-half", "windows.left-success", "W5"),
    ("recheck-as-idle", "windows.recheck", "W5"),
    ("no-clip", "windows.clip", "W7"),
    ("open-window", "windows.edges", "W2"),
    ("load-truncated", "windows.rounding", "W1"),
    ("32-outcomes", "windows.deep", "W3"),
    ("single-precision", "laws.uniform", "K1"),
    ("variance-for-deviation", "laws.normal", "K1"),
    ("ignores-step", "laws.step", "K2"),
    ("cell-not-capped", "laws.out-of-range", "K3"),
    ("cells-only", "ties.orders", "W8"),
    ("order-ignores-sign", "ties.negative", "K4"),
    ("midpoint-overflows", "ties.negative", "K4"),
    ("minus-zero", "ties.zeros", "K4"),
    ("draw-every-slot", "ties.one-draw", "R5"),
    ("31-bit-draw", "ties.fair", "R7"),
    ("no-expansion", "ties.expansion", "K3"),
    ("last-outcome-only", "rounds.missed", "R4"),
    ("first-law-for-ever", "rounds.changing-rules", "R4"),
    ("key-once-a-round", "rounds.rerun", "R4"),
    ("metric-every-slot", "rounds.one-metric", "R5"),
    ("obeys-stale", "rounds.stale", "R5"),
    ("roll-call-ends-round", "rounds.roll-calls", "R5"),
    ("round-without-sink", "rounds.new-sink", "R6"),
    ("leaks-metric", "privacy.metric", "R8"),
    ("answers-polls", "privacy.polls", "R8"),
    ("finds-keys-inside-words", "format.unknown", "G5"),
    ("version-by-first-digit", "format.versions", "G6"),
    ("dies-of-bad-input", "format.malformed", "G7"),
    ("small-buffer", "format.4-kib", "R11"),
    ("32-bit-tick", "format.64-bit", "G2"),
    ("retains", "link.not-retained", "G3"),
    ("obeys-retained", "link.retained", "G4"),
    ("subscribes-once", "link.reconnect", "G9"),
    ("will-without-id", "optional.bye", "O4"),
    ("lower-case-escapes", "optional.names", "G1"),
    ("fixed-id", "restart.id", "G8"),
    ("unseeded", "restart.draws", "R7"),
    ("waits-for-a-roll-call", "quiet.no-roll-call", "R9"),
    ("done-without-a-round", "quiet.silence", "R9"),
    ("heartbeat-when-timed", "quiet.silence", "R9"),
    ("result-ends-round", "quiet.round-kept", "R5"),
    ("shows-to-anyone", "privacy.show", "R8"),
    ("plays-any-subject", "subjects.sit-out", "G5"),
    ("stops-at-a-subject", "subjects.sit-out", "G5"),
    ("--able rounds-shown-metric", "optional.show", "O11"),
    ("--able show-is-a-poll", "optional.show", "O11"),
    ("--able always-shows", "optional.show", "R8"),
    ("--able one-metric-for-all-subjects", "optional.about", "O12"),
    ("--able announces-once", "optional.announce", "O10"),
    ("--able ignores-timed-calls", "optional.announce", "O10"),
    ("--able no-reading-fails", "optional.failed", "O7"),
    ("--able counts-no-failures", "optional.failed", "O7"),
]
SINKS = [
    ("counts-itself", "rounds.n", "S7"),
    ("no-results", "rounds.success", "S9"),
    ("three-is-idle", "rounds.outcomes", "S5"),
    ("low-bits-first", "rounds.outcomes", "S7"),
    ("counts-duplicates", "rounds.duplicates", "S5"),
    ("gives-up-at-64", "rounds.deep", "S8"),
    ("never-aborts", "rounds.equal-keys", "S8"),
    ("no-end", "rounds.end", "S17"),
    ("counts-dones", "lockstep.slow-relay", "S3"),
    ("never-repeats", "lockstep.slow-relay", "S4"),
    ("trusts-order", "lockstep.overtaken", "S3"),
    ("any-tick", "lockstep.stale", "S6"),
    ("any-sink", "lockstep.stale", "S6"),
    ("kind-by-prefix", "format.unknown", "G5"),
    ("any-version", "format.versions", "G6"),
    ("dies-of-bad-input", "format.malformed", "G7"),
    ("retains", "link.not-retained", "G3"),
    ("obeys-retained", "link.retained", "G4"),
    ("counts-strangers", "members.join", "S2"),
    ("admits-mid-round", "members.join", "S2"),
    ("never-calls", "members.process", "S12"),
    ("allows-equal-names", "members.name-taken", "S11"),
    ("no-rerun", "members.bye", "S10"),
    ("waits-for-ever", "members.silent", "S10"),
    ("ignores-q", "best-q.order", "S8"),
    ("sorts-by-name", "best-q.order", "S8"),
    ("short-is-ok", "best-q.more-than-n", "S8"),
    ("no-clip", "best-q.clip", "S8"),
    ("fixed-id", "restart.id", "G8"),
    ("mixes-rounds", "parallel.rounds", "S13"),
    ("always-parallel", "parallel.simple-relay", "S13"),
    ("ignores-late", "timed.late", "S15"),
    ("ignores-failures", "lockstep.failures", "S21"),
    ("ignores-busy", "members.busy", "S21"),
    ("no-reminders", "members.reminder", "S18"),
    ("wakes-without-a-roll-call", "idle.roll-call", "S20"),
    ("ranks-only-the-shown", "policies.poll-top", "S22"),
    ("draws-as-text", "policies.poll-top", "S22"),
    ("subject-as-a-field", "subjects.lines", "S23"),
    ("result-without-subject", "subjects.lines", "S23"),
    ("confirms-by-roll-call", "quiet.no-roll-calls", "S24"),
    ("roll-call-after-a-pause", "quiet.no-roll-calls", "S24"),
    ("counts-only-members", "quiet.stranger", "S25"),
    ("result-waits-for-a-round", "quiet.result", "S26"),
    ("ignores-late", "quiet.late", "S27"),
    ("duplicate-is-late", "quiet.late", "S27"),
    ("no-rerun", "quiet.bye", "S28"),
    ("never-doubts", "quiet.dead-relay", "S28"),
    ("first-id-for-ever", "quiet.names", "S29"),
    ("never-refuses", "quiet.names", "S29"),
    ("no-reminders", "quiet.reminder", "S30"),
    ("ignores-busy", "quiet.busy", "S31"),
    ("no-end", "quiet.end", "S17"),
]
# Only a time-out shows these, so it is kept short. The rest have time to spare on a busy machine.
SILENT = {
    "finds-keys-inside-words": Patience(1.5, 30),
    "32-bit-tick": Patience(1.5, 30),
    "subscribes-once": Patience(30, 5),
    "never-repeats": Patience(1.5, 30),
    "no-end": Patience(1.5, 30),
    "waits-for-ever": Patience(1.5, 30),
    "waits-for-a-roll-call": Patience(30, 3),
    "result-waits-for-a-round": Patience(1.5, 30),
}
AMPLE = Patience(30, 30)
# The cases that the stand-in relay supports only with `--able`.
ABLE_ONLY = {f"optional.{x}" for x in ("poll", "show", "about", "announce", "failed")}


def show(finding):
    if finding.verdict != "pass":
        print(as_text(finding))


def stand_in(role, *fault):
    return [sys.executable, str(MUTANTS / f"{'relay' if role == 'node' else role}.py"), *fault]


@pytest.mark.parametrize(
    ("role", "fault", "id", "clause"),
    [("node", *mutant) for mutant in RELAYS] + [("sink", *mutant) for mutant in SINKS],
)
async def test_a_mutant_is_caught_by_its_case(role, fault, id, clause, monkeypatch):
    # A fault shows at any length of slot, so the second and much slower try is left out.
    monkeypatch.setattr(sink_options, "SLOTS_MS", (250,))
    [case] = choose(SUITES[role], [id])
    patience = SILENT.get(fault, AMPLE)
    [found] = await judge_program(role, stand_in(role, *fault.split()), [case], patience, show)
    assert (found.verdict, found.clause) == ("warning" if case.should else "fail", clause)
    assert found.exchange
    assert ("Error" in found.output) == (fault == "dies-of-bad-input")
    assert fault in SILENT or found.seconds < patience.answer


@pytest.mark.parametrize(
    ("role", "lacks"),
    [
        ("node", {f"optional.{x}" for x in ("parallel", "repeat", "bye", "process")} | ABLE_ONLY),
        ("sink", {"policies.polling", "policies.adaptive"}),
    ],
)
async def test_without_a_fault_the_stand_ins_pass(role, lacks):
    findings = await judge_program(role, stand_in(role), SUITES[role], AMPLE, show)
    assert len(findings) == len(SUITES[role])
    others = {found.case.id: found.verdict for found in findings if found.verdict != "pass"}
    assert others == dict.fromkeys(lacks, "unsupported")


async def test_without_a_fault_the_able_relay_passes():
    cases = choose(SUITES["node"], [*ABLE_ONLY, "quiet.*", "privacy.*"])
    findings = await judge_program("node", stand_in("node", "--able"), cases, AMPLE, show)
    assert [found.verdict for found in findings] == ["pass"] * len(cases)
