"""The kit's cases cover the specification, and owe nothing to the code that they test."""

import math
import re
from collections import Counter

import pytest
from mutants.faults import BY_NAME
from support import ROOT, SPECIFICATION

from relaysplit.conformance.codec import wire
from relaysplit.conformance.codec.arithmetic import law_line
from relaysplit.conformance.codec.metrics import NEAREST
from relaysplit.conformance.relay import laws, windows
from relaysplit.conformance.relay.probes import inside
from relaysplit.conformance.suites import SUITES

PATHS = list((ROOT / "conformance").rglob("*.py"))
SOURCES = [path.read_text("utf-8") for path in PATHS]
CLAUSES = dict(
    re.findall(
        r"^- \*\*([A-Z]\d+)\*\*(.*?)(?=^\S|\Z)",
        SPECIFICATION,
        re.M | re.S,
    )
)


def test_clauses_are_numbered_without_gaps_and_each_has_a_force():
    for letter in "GRKWOS":
        numbers = sorted(map(int, re.findall(rf"^- \*\*{letter}(\d+)", SPECIFICATION, re.M)))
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


def test_a_sink_has_a_fault_for_each_must_and_each_case():
    """test_conformance_mutants.py shows that each is caught, and blamed on its first clause."""
    faults = [fault for fault in BY_NAME.values() if fault.role == "sink"]
    cases = {case.id: case for case in SUITES["sink"]}
    assert {fault.case for fault in faults} == set(cases)
    failing = [fault for fault in faults if not cases[fault.case].should]
    blamed = Counter(fault.clauses[0] for fault in failing)
    # A sink's window shows only through S8. W2 is about keys, which a sink does not have.
    blamed.update(clause for fault in failing for clause in fault.clauses[1:] if clause[0] == "W")
    musts = {c: text.count("MUST") for c, text in CLAUSES.items() if c[0] in "GWS" and c != "W2"}
    assert {c: (blamed[c], count) for c, count in musts.items() if blamed[c] < count} == {}


def test_cases_and_failures_cite_real_clauses():
    cited = {clause for source in SOURCES for clause in re.findall(r"\b[GRKWOS]\d+\b", source)}
    assert cited - set(CLAUSES) == set()
    warnings = [case for cases in SUITES.values() for case in cases if case.should]
    assert [case.id for case in warnings if "SHOULD" not in CLAUSES[case.clauses[0]]] == []


def test_every_topic_of_the_vectors_is_a_case():
    topics = {vector["topic"] for vector in wire.vectors("windows")}
    assert topics | set(laws.PINNED) == {topic for topic, *_ in windows.TOPICS}


def test_the_kit_works_out_what_the_vectors_state():
    for vector in wire.vectors("keys"):
        key = law_line(vector["rules"]).key(float(vector["metric"]), int(vector["draw"]))
        assert key[:2] == (int(vector["cell"]), int(vector["order"])), vector
    for vector in wire.vectors("windows"):
        for metric in vector["inside"] + vector["outside"]:
            held = inside(law_line(vector["rules"]), vector["history"], float(metric))
            assert held == (metric in vector["inside"]), (vector, metric)
    for vector in wire.vectors("ends"):
        assert law_line(vector["rules"]).ends(vector["history"]) == (vector["from"], vector["to"])


def test_no_pinned_cell_depends_on_the_last_bits_of_a_maths_library(monkeypatch):
    def cells():
        pinned = (each for topic in laws.PINNED.values() for each in topic)
        return [
            law_line(rules).key(nearest(metric), 0)
            for rules, metrics in pinned
            for metric in metrics
            for nearest in NEAREST.values()
        ]

    def skewed(function, factor):
        return lambda x: function(x) * (factor if function(x) not in (0, 1, 2) else 1)

    exact = cells()
    for factor in (1 - 2**-50, 1 + 2**-50):
        with monkeypatch.context() as patch:
            for name in ("exp", "erfc", "log"):
                patch.setattr(math, name, skewed(getattr(math, name), factor))
            assert cells() == exact


def test_the_page_counts_the_cases_and_the_faults():
    page = (ROOT / "docs/implement/kit.md").read_text("utf-8")
    assert f"{len(SUITES['node'])} cases for a relay and {len(SUITES['sink'])} for a sink" in page
    assert f"the {len(BY_NAME)} faults" in page


def test_the_kit_writes_the_wire_as_the_vectors_do():
    for vector in wire.vectors("windows"):
        assert wire.pack(vector["history"]) == vector["outcomes"]
    for vector in wire.vectors("names"):
        assert wire.escape(vector["name"]) == vector["wire"]


def test_the_kit_imports_neither_the_rules_nor_the_codec():
    used = set()
    for path, source in zip(PATHS, SOURCES, strict=True):
        to_the_top = r"\." * len(path.relative_to(ROOT).parts)
        used.update(re.findall(rf"from {to_the_top}(\w\S*) import", source))
    launching = {"testbed.launch.brokers", "testbed.launch.children"}
    assert used == {"protocol.errors", "transport.broker", "transport.opening", *launching}
