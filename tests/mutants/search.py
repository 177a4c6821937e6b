"""One round as the stand-in sinks see it, and the lines that they write for it."""

import arithmetic
from words import escape, setting

SELECT, ROUNDS = int(setting("select")), int(setting("rounds"))
PAUSE = float(setting("pause", 0))
SHOW = setting("policy") == "poll-top"
ABOUT = escape(setting("about", ""))
# Any law gives the right winner, so one that is too long is simply replaced.
LAW = setting("assume") if len(setting("assume")) < 1_000 else "uniform:0,1"


class Round:
    """With `patience`, it sends `r` after that many idle slots in a left half."""

    def __init__(self, number, nodes, patience=0):
        self.number, self.patience = number, patience
        self.rules = {"law": LAW, "n": nodes, "load": setting("load")}
        self.history, self.selected, self.status, self.suspect = "", [], "", False
        self.counted = set()  # Each burst so far, as its sender's name and its slot.

    def close_slot(self, bursts):
        """Take in the slot's bursts, each as its sender's name and its fields."""
        heard = list(dict(bursts).items())
        self.counted |= {(name, len(self.history) + 1) for name, _ in heard}
        before = arithmetic.window(self.rules, self.history)
        outcome = "01e"[min(len(heard), 2)]
        shown = [burst for burst in heard if "metric" in burst[1]]
        if SHOW and shown and shown == heard:
            outcome, heard = "1", sorted(shown, key=rank)
        if outcome == "1":
            self.selected += [name for name, _ in heard][: SELECT - len(self.selected)]
        elif outcome == "0" and self.patience and before[2] < before[3]:
            outcome = "r" if self.history.endswith("0" * (self.patience - 1)) else "0"
        self.history += outcome
        after = arithmetic.window(self.rules, self.history)
        if len(self.selected) == SELECT:
            self.status = "ok"
        elif after is None:
            self.status = "short"
        elif after == before:
            self.status = "aborted"

    def note_late(self, name, slot):
        self.suspect |= (name, slot) not in self.counted

    def lines(self, ends):
        codes = [*map("01er".index, self.history), 0]
        digits = "".join(f"{4 * codes[i] + codes[i + 1]:x}" for i in range(0, len(codes) - 1, 2))
        line = f"round={self.number} slot={len(codes)}"
        line += f" outcomes={digits}" * bool(digits) + " show=1" * SHOW
        if ends:
            line += " from={} to={}".format(*arithmetic.ends(self.rules, self.history))
        law = " ".join(f"{key}={value}" for key, value in self.rules.items())
        return [law, f"about={ABOUT} {line}" if ABOUT else line]

    def result(self, kind="result"):
        status = "suspect" if self.suspect else self.status
        about = f" about={ABOUT}" if ABOUT else ""
        return f"{kind}={self.number} status={status} selected={','.join(self.selected[:6])}{about}"


def rank(burst):
    return -float(burst[1]["metric"]), int(burst[1]["draw"])
