"""The kit's cases cover the specification, and owe nothing to the code that they test."""

import re

import pytest
from support import ROOT

from relaysplit.conformance import relay_windows, wire
from relaysplit.conformance.runner import SUITES

SOURCES = [path.read_text("utf-8") for path in (ROOT / "conformance").glob("*.py")]
CLAUSES = dict(
    re.findall(
        r"^- \*\*([A-Z]\d+)\*\*(.*?)(?=^\S|\Z)",
        (ROOT / "docs/protocol.md").read_text("utf-8"),
        re.M | re.S,
    )
)


def test_clauses_are_numbered_without_gaps_and_each_has_a_force():
    for letter in "GRKWOS":
        numbers = [int(clause[1:]) for clause in CLAUSES if clause[0] == letter]
        assert numbers == list(range(1, max(numbers) + 1))
    assert [
        clause for clause, text in CLAUSES.items() if not re.search("MUST|SHOULD|MAY", text)
    ] == []


@pytest.mark.parametrize(("role", "letters"), [("node", "GRKWO"), ("sink", "GS")])
def test_every_must_has_a_case(role, letters):
    musts = {clause for clause, text in CLAUSES.items() if clause[0] in letters and "MUST" in text}
    covered = {clause for case in SUITES[role] if not case.should for clause in case.clauses}
    assert musts - covered == set()
    assert len({case.id for case in SUITES[role]}) == len(SUITES[role])


def test_cases_and_failures_cite_real_clauses():
    cited = {clause for source in SOURCES for clause in re.findall(r"\b[GRKWOS]\d+\b", source)}
    assert cited - set(CLAUSES) == set()
    warnings = [case for cases in SUITES.values() for case in cases if case.should]
    assert [case.id for case in warnings if "SHOULD" not in CLAUSES[case.clauses[0]]] == []


def test_every_topic_of_the_vectors_is_a_case():
    topics = {vector["topic"] for vector in wire.vectors("windows")}
    assert topics == {topic for topic, *_ in relay_windows.TOPICS}


def test_the_kit_writes_the_wire_as_the_vectors_do():
    for vector in wire.vectors("windows"):
        assert wire.pack(vector["history"]) == vector["outcomes"]
    for vector in wire.vectors("names"):
        assert wire.escape(vector["name"]) == vector["wire"]


def test_the_kit_imports_neither_the_rules_nor_the_codec():
    used = {name for source in SOURCES for name in re.findall(r"from \.\.(\S*) import", source)}
    assert used == {"protocol.errors", "testbed.brokers", "testbed.children", "transport.broker"}
