"""One round as the stand-in sinks see it, and the lines that they write for it."""

import arithmetic
from words import escape, setting

SELECT, ROUNDS = int(setting("select")), int(setting("rounds"))
PAUSE = float(setting("pause", 0))
POLICY = setting("policy")
SHOW = POLICY == "poll-top"
# A relay must list one of these.
NEEDS = {"polling": {"poll"}, "best-timer": {"chosen", "window"}}.get(POLICY)
ABOUT = escape(setting("about", ""))
# Any law gives the right winner, so one that is too long is simply replaced.
LAW = setting("assume")
SHORT_LAW = LAW if len(LAW) < 1_000 else "table:0,1,999,0"


class Round:
    """With `patience`, it sends `r` after that many idle slots in a left half."""

    def __init__(self, number, nodes, patience=0, large=False):
        self.number, self.patience = number, patience
        nodes += number % 2 * (POLICY == "adaptive")
        self.rules = {"law": LAW if large else SHORT_LAW, "n": nodes, "load": setting("load")}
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

    def line(self):
        codes = [*map("01er".index, self.history), 0]
        digits = "".join(f"{4 * codes[i] + codes[i + 1]:x}" for i in range(0, len(codes) - 1, 2))
        line = f"round={self.number} slot={len(codes)}"
        return line + f" outcomes={digits}" * bool(digits)

    def lines(self, ends):
        line = self.line() + " show=1" * SHOW
        if ends:
            line += " from={} to={}".format(*arithmetic.ends(self.rules, self.history))
        law = " ".join(f"{key}={value}" for key, value in self.rules.items())
        return [law, f"about={ABOUT} {line}" if ABOUT else line]

    def result(self, kind="result"):
        status = "suspect" if self.suspect else self.status
        about = f" about={ABOUT}" if ABOUT else ""
        best = self.selected[: 3_000 // max(map(len, ["-", *self.selected]))]
        return f"{kind}={self.number} status={status} selected={','.join(best)}{about}"


class Poll(Round):
    def close_slot(self, bursts):
        self.selected = [name for name, _ in sorted(dict(bursts).items(), key=rank)][:SELECT]
        self.status = "ok" if self.selected[SELECT - 1 :] else "short"

    def lines(self, _):
        return [f"{self.line()} ask=*"]


class Chosen(Round):
    """For Q = 1. Nobody is before `first`, and after a collision somebody is before `bound`."""

    first, past, bound = 0, arithmetic.order(0.5) << 56, 16**30 - 1

    def close_slot(self, bursts):
        names = list(dict(bursts))
        self.history += "e" if names else "0"
        if len(names) == 1:
            self.selected, self.status = names, "ok"
        elif names:
            self.bound, self.past = self.past, (self.first + self.past) // 2
        else:
            self.first, self.past = self.past, self.bound

    def lines(self, _):
        return [f"{self.line()} from={self.first:030x} to={self.past:030x}"]


KIND = {"polling": Poll, "best-timer": Chosen}.get(POLICY, Round)


def rank(burst):
    return -float(burst[1]["metric"]), int(burst[1]["draw"])
