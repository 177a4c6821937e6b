"""One round as the stand-in sinks see it, and the lines that they write for it."""

import secrets
from dataclasses import dataclass, field

import arithmetic
from shared import FAULT, escape, setting

ID = "sink1" if FAULT == "fixed-id" else secrets.token_hex(4)
SELECT, ROUNDS = int(setting("select")), int(setting("rounds"))
PAUSE = float(setting("pause", 0))
SHOW = setting("policy") == "poll-top"
ABOUT = escape(setting("about", ""))


@dataclass
class Round:
    number: int
    nodes: int
    # After how many idle slots in a left half it sends `r`. With 0 it never does.
    patience: int = 0
    history: str = ""
    selected: list = field(default_factory=list)
    # Each burst so far, as its sender's name and its slot.
    counted: set = field(default_factory=set)
    status: str = ""
    suspect: bool = False

    @property
    def rules(self):
        n = self.nodes + (FAULT == "counts-itself")
        return {"law": setting("assume"), "n": n, "load": setting("load")}

    def close_slot(self, bursts):
        """Take in the slot's bursts, each as its sender's name and its fields."""
        heard = bursts if FAULT == "counts-duplicates" else list(dict(bursts).items())
        self.counted |= {(name, len(self.history) + 1) for name, _ in heard}
        before = arithmetic.window(self.rules, self.history, FAULT)
        outcome = "01e"[len(heard) % 3 if FAULT == "three-is-idle" else min(len(heard), 2)]
        shown = [burst for burst in heard if "metric" in burst[1]]
        if SHOW and shown and (shown == heard or FAULT == "ranks-only-the-shown"):
            outcome, heard = "1", sorted(shown, key=_rank)
        if outcome == "1":
            self.selected += [name for name, _ in heard][: SELECT - len(self.selected)]
        elif outcome == "0" and self.patience and before[2] < before[3]:
            outcome = "r" if self.history.endswith("0" * (self.patience - 1)) else "0"
        self.history += outcome
        after = arithmetic.window(self.rules, self.history, FAULT)
        stuck = after == before and FAULT != "never-aborts"
        if len(self.selected) == (1 if FAULT == "ignores-q" else SELECT):
            self.status = "ok"
        elif after is None:
            self.status = "ok" if FAULT == "short-is-ok" else "short"
        elif len(self.history) == 64 if FAULT == "gives-up-at-64" else stuck:
            self.status = "aborted"

    def note_late(self, name, slot):
        copy = (name, slot) in self.counted and FAULT != "duplicate-is-late"
        self.suspect |= not copy and FAULT != "ignores-late"

    def lines(self):
        codes = [*map("01er".index, self.history), 0]
        a, b = (1, 4) if FAULT == "low-bits-first" else (4, 1)
        pairs = range(0, len(codes) - 1, 2)
        digits = "".join(f"{a * codes[i] + b * codes[i + 1]:x}" for i in pairs)
        line = f"round={self.number} slot={len(codes)}"
        line += f" outcomes={digits}" * bool(digits) + " show=1" * SHOW
        if ABOUT and FAULT == "subject-as-a-field":
            line += f" about={ABOUT}"
        elif ABOUT:
            line = f"about={ABOUT} {line}"
        return [" ".join(f"{key}={value}" for key, value in self.rules.items()), line]

    def result(self, kind="result"):
        status = "suspect" if self.suspect else self.status
        selected = sorted(self.selected) if FAULT == "sorts-by-name" else self.selected
        about = f" about={ABOUT}" if ABOUT and FAULT != "result-without-subject" else ""
        return f"{kind}={self.number} status={status} selected={','.join(selected)}{about}"


def _rank(burst):
    _, fields = burst
    return -float(fields["metric"]), fields["draw"] if FAULT == "draws-as-text" else int(
        fields["draw"]
    )
