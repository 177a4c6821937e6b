"""Mistakes to make in the stand-ins. Each is an edit of their source, which is otherwise right.

A fault is a line with its name, the case that catches it, the clauses that the kit may blame and
any abilities that the relay needs. Pairs of lines follow: `-` with some text that occurs once in
the stand-in, and `+` with what replaces it, where `\\n` starts a new line.
"""

import sys
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
SHARED = ["mqtt.py", "words.py", "arithmetic.py"]
SOURCES = {
    "node": ["relay.py", *SHARED],
    "sink": ["sink.py", "quiet.py", "search.py", "follow.py", *SHARED],
}


class Fault(NamedTuple):
    role: str
    name: str
    case: str
    clauses: list[str]
    abilities: list[str]
    edits: list[str]

    def build(self, folder):
        """Write the faulty program in a new folder, and give the command that starts it."""
        texts = {name: (HERE.parent / name).read_text() for name in SOURCES[self.role]}
        for old, new in zip(self.edits[::2], self.edits[1::2], strict=True):
            places = [name for name, text in texts.items() for _ in range(text.count(old))]
            assert len(places) == 1, f"{self.name}: {old!r} occurs {len(places)} times"
            texts[places[0]] = texts[places[0]].replace(old, new)
        folder.mkdir()
        for name, text in texts.items():
            (folder / name).write_text(text)
        return stand_in(self.role, *self.abilities, folder=folder)


def stand_in(role, *abilities, folder=HERE.parent):
    return [sys.executable, "-S", str(folder / SOURCES[role][0]), *abilities]


def read(path):
    role, faults = "sink" if path.name.startswith("sink") else "node", []
    for line in path.read_text().splitlines():
        if line.startswith(("-", "+")):
            faults[-1].edits.append(line[2:].replace("\\n", "\n"))
        elif line and not line.startswith("#"):
            name, case, clauses, *abilities = line.split()
            faults.append(Fault(role, name, case, clauses.split(","), abilities, []))
    return faults


FAULTS = {path.stem: read(path) for path in sorted(HERE.glob("*.txt"))}
# Edits in the same form that break no MUST. Each names the clauses on which it gets a warning.
LIBERTIES = read(HERE.parent / "sink-liberties.txt")
BY_NAME = {(fault.role, fault.name): fault for group in FAULTS.values() for fault in group}
