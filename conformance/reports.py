"""Findings as text, JSON and JUnit XML."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from textwrap import indent
from typing import Any, get_args
from xml.etree.ElementTree import Element, SubElement, tostring

from .harness.cases import Case
from .harness.peer import TESTED
from .harness.runner import Finding, Verdict

NOT_RUN = f"not run, because the {TESTED} did not start or kept falling silent"


@dataclass(frozen=True)
class Report:
    """The result of the chosen `cases`. If the kit stopped early, the last have no `findings`."""

    role: str
    cases: Sequence[Case]
    findings: Sequence[Finding]

    @property
    def not_run(self) -> Sequence[Case]:
        return self.cases[len(self.findings) :]

    @property
    def counts(self) -> dict[str, int]:
        verdicts = [finding.verdict for finding in self.findings]
        return {verdict: verdicts.count(verdict) for verdict in get_args(Verdict)}

    @property
    def passed(self) -> bool:
        return not self.counts["fail"] and not self.not_run

    @property
    def exercised(self) -> list[str]:
        """The clauses of the cases that held, and the clause that each of the others broke."""
        held = [clause for f in self.findings if f.verdict == "pass" for clause in f.case.clauses]
        return _in_order([*held, *(f.clause for f in self.findings if f.clause)])

    @property
    def broken(self) -> list[str]:
        return _in_order(f.clause for f in self.findings if f.verdict == "fail")

    def summary(self) -> str:
        lines = [", ".join(f"{count} {verdict}" for verdict, count in self.counts.items())]
        if self.not_run:
            lines.append(f"{len(self.not_run)} {NOT_RUN}")
        lines.append(f"clauses exercised: {' '.join(self.exercised) or 'none'}")
        if self.broken:
            lines.append(f"clauses broken: {' '.join(self.broken)}")
        return "\n".join(lines)

    def as_json(self) -> dict[str, Any]:
        details = ("verdict", "clause", "expected", "seen", "exchange", "output")
        return {
            "role": self.role,
            "passed": self.passed,
            "counts": self.counts,
            "clauses_exercised": self.exercised,
            "clauses_broken": self.broken,
            "cases": [
                about(finding.case)
                | {"seconds": round(finding.seconds, 3)}
                | {name: value for name in details if (value := getattr(finding, name))}
                for finding in self.findings
            ],
            "not_run": [case.id for case in self.not_run],
        }

    def as_junit(self) -> bytes:
        name = f"relaysplit.conform.{self.role}"
        suite = Element(
            "testsuite",
            name=name,
            tests=str(len(self.cases)),
            failures=str(self.counts["fail"]),
            errors="0",
            skipped=str(self.counts["unsupported"] + len(self.not_run)),
            time=f"{sum(finding.seconds for finding in self.findings):.3f}",
        )
        for finding in self.findings:
            seconds = f"{finding.seconds:.3f}"
            test = SubElement(suite, "testcase", classname=name, name=finding.case.id, time=seconds)
            if finding.verdict == "fail":
                message = printable(f"expected {finding.expected}; seen {finding.seen}")
                failure = SubElement(test, "failure", type=finding.clause, message=message)
                failure.text = detail(finding)
            elif finding.verdict == "warning":
                SubElement(test, "system-out").text = f"warning\n{detail(finding)}"
            elif finding.verdict == "unsupported":
                SubElement(test, "skipped", message=finding.seen)
        for case in self.not_run:
            test = SubElement(suite, "testcase", classname=name, name=case.id)
            SubElement(test, "skipped", message=NOT_RUN)
        document: bytes = tostring(suite, encoding="utf-8", xml_declaration=True)
        return document


def about(case: Case) -> dict[str, Any]:
    level = "SHOULD" if case.should else "MUST"
    return {"id": case.id, "clauses": list(case.clauses), "level": level, "title": case.title}


def heading(case: Case) -> str:
    return f"{case.id:23} {' '.join(case.clauses):11} {case.title}{' (SHOULD)' * case.should}"


def as_text(finding: Finding) -> str:
    text = f"{finding.verdict:11} {heading(finding.case)}"
    if finding.verdict == "pass":
        return text
    return f"{text}\n{indent(detail(finding) if finding.clause else finding.seen, '    ')}"


def detail(finding: Finding) -> str:
    lines = [f"clause:   {finding.clause}", f"expected: {finding.expected}"]
    lines.append(f"seen:     {finding.seen}")
    for title, body in (("exchange", finding.exchange), ("output", finding.output.splitlines())):
        if body:
            lines += [f"{title}:", *(f"  {line}" for line in body)]
    return "\n".join(map(printable, lines))


def printable(line: str) -> str:
    """Escape control characters, which a terminal would act on and XML would refuse."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def _in_order(clauses: Iterable[str]) -> list[str]:
    return sorted(set(clauses), key=lambda clause: ("GRKWOS".index(clause[0]), int(clause[1:])))
