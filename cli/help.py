"""What a command says of itself, and how `--help` lays that out.

docs/tools/commands.py makes the manual's page of commands from the same objects.
"""

import shutil
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..protocol.settings import BROKER, CLOCK, FAULTS, LAUNCH, METRICS, POLICY, ROUNDS, TRACES
from ..testbed.options import DATA

MAIN, OUTPUT, FOLLOWING = "main options", "output", "following the best"
# The groups that several commands have. They come after those that a command names for itself.
ORDER = (OUTPUT, ROUNDS, METRICS, POLICY, CLOCK, FAULTS, DATA, FOLLOWING, LAUNCH, BROKER, TRACES)
# What `run` and `simulate` both show first, and say of their seed.
LEADING = ("nodes", "select", "rounds", "metric", "trace", "policy", "seed")
RANDOM_SEED = "random, and printed"
# A command with no more options than this shows them in one list.
FEW = 12
TEXT_COLUMN, NARROWEST, WIDEST = 24, 50, 100
VARIABLES = "Each option is also a variable: --some-name is RELAYSPLIT_SOME_NAME."


@dataclass(frozen=True)
class HelpEntry:
    """One option or positional argument. `form` is how it is written, such as `--nodes N`."""

    form: str
    meaning: str
    default: str = ""
    group: str = MAIN

    @property
    def text(self) -> str:
        return f"{self.meaning} (default: {self.default})" if self.default else self.meaning


@dataclass
class CommandHelp:
    """`examples` maps each command line to its purpose, and `leading` names the options that
    `--help` takes out of their groups to show first.
    """

    usages: list[str]
    description: str
    examples: dict[str, str] = field(default_factory=dict)
    arguments: list[HelpEntry] = field(default_factory=list)
    options: dict[str, HelpEntry] = field(default_factory=dict)
    leading: tuple[str, ...] = ()

    def sections(self) -> dict[str, list[HelpEntry]]:
        rest = [entry for name, entry in self.options.items() if name not in self.leading]
        rest.sort(key=lambda entry: ORDER.index(entry.group) if entry.group in ORDER else -1)
        sections = {MAIN: [self.options[name] for name in self.leading]}
        for entry in rest:
            sections.setdefault(entry.group, []).append(entry)
        if len(self.options) <= FEW:
            sections = {"options": [entry for group in sections.values() for entry in group]}
        return {
            k: group for k, group in ({"arguments": self.arguments} | sections).items() if group
        }

    def text(self) -> str:
        width = min(max(shutil.get_terminal_size().columns - 1, NARROWEST), WIDEST)
        blocks = [["usage: " + "\n       ".join(self.usages)], _wrap(self.description, width)]
        if self.examples:  # These are never wrapped, so that they can be pasted.
            blocks.append(["examples:", *(f"  # {p}\n  {e}" for e, p in self.examples.items())])
        for title, entries in self.sections().items():
            blocks.append([f"{title}:", *(line for e in entries for line in _lines(e, width))])
        blocks.append(_wrap(VARIABLES, width))
        return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _lines(entry: HelpEntry, width: int) -> Iterator[str]:
    head = f"  {entry.form}  "
    if len(head) > TEXT_COLUMN:
        yield head.rstrip()
        head = ""
    for line in _wrap(entry.text, width - TEXT_COLUMN):
        yield head.ljust(TEXT_COLUMN) + line
        head = ""


def _wrap(text: str, width: int) -> list[str]:
    """Flags and names such as `poll-top` stay whole."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
