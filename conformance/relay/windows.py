"""Cases for a relay's windows: each topic of vectors/windows.json, and every move of a search."""

import random
from functools import partial

from ..codec import wire
from ..codec.arithmetic import law_line, order_of
from ..harness.as_sink import AsSink
from ..harness.cases import Case, Suite
from .laws import PINNED
from .probes import edge_metrics, is_right, pin, probe, start_computing

CASES = Suite()
case = CASES.case

TOPICS = (
    ("first", "windows.first", "W1 R3", "Slot 1 is the window [0, load)"),
    ("move-on", "windows.move-on", "W6", "After an idle slot or a success, the next window"),
    ("collision", "windows.collision", "W3", "After a collision, the left half"),
    ("left-idle", "windows.left-idle", "W4", "After an idle left half, the right half is split"),
    ("left-success", "windows.left-success", "W5", "After a left success, the whole right half"),
    ("after-right", "windows.after-right", "W6", "After a right half, a fresh window at its end"),
    ("recheck", "windows.recheck", "W5", "After `r`, the whole right half"),
    ("clip", "windows.clip", "W7", "The last window is clipped at n before it is split"),
    ("exhausted", "windows.exhausted", "W7", "Past n nobody bursts"),
    ("edges", "windows.edges", "W2", "A metric on an edge is in the later window only"),
    ("rounding", "windows.rounding", "W1 W3", "Widths and halves are rounded as stated"),
    ("deep", "windows.deep", "W3 W4 K3", "Deep collisions, and a round of 701 slots"),
    ("uniform", "laws.uniform", "K1 K3", "The uniform law, to the cell"),
    ("cells", "laws.cells", "K3", "The cell for any n, up to 100,000"),
    ("orders", "ties.orders", "W8 K4", "Metrics in one cell are split by value"),
    ("negative-orders", "ties.negative", "K4", "Negative metrics in one cell"),
    ("zeros", "ties.zeros", "K4", "The two zeros are equal"),
    ("draws", "ties.other-metrics", "W2 W8", "A search of draws leaves other metrics out"),
    ("climb", "ties.climb", "W6", "The search climbs back from draws to orders to cells"),
    ("exponential", "laws.exponential", "K1", "The exponential law, to the cell"),
    ("normal", "laws.normal", "K1", "The normal law, to the cell"),
    ("lognormal", "laws.lognormal", "K1", "The lognormal law, to the cell"),
    ("table", "laws.table", "K1", "A table, to the cell"),
    ("discrete", "laws.discrete", "K2", "A table with repeated values"),
    ("step", "laws.step", "K2", "Laws with a step, on and off the grid"),
    ("out-of-range", "laws.out-of-range", "K3 K1", "Metrics beyond the law, and infinite ones"),
)
VECTORS = wire.vectors("windows")
# Each cell of this law is a whole number of doubles, however the tail is worked out.
EXACT = "law=uniform:0,8 n=8 load={}"


async def play_topic(topic: str, clause: str, kit: AsSink) -> None:
    await (kit.start() if clause == "K4" else start_computing(kit))
    for vector in (vector for vector in VECTORS if vector["topic"] == topic):
        rules, history = vector["rules"], vector["history"]
        for metric in map(float, vector["inside"] + vector["outside"]):
            await probe(kit, rules, history, metric, _clause(topic, rules, history, metric))
    for rules, metrics in PINNED.get(topic, ()):
        for metric in metrics:
            await pin(kit, rules, metric)


def _clause(topic: str, rules: str, history: str, metric: float) -> str | None:
    """The clause that a vector tests, where its topic has more than one."""
    if topic == "recheck":
        return rule_for(rules, history)
    if topic == "edges" and metric % 0.5:  # It lies inside a cell, which is to be rounded down.
        return "K3"
    if topic == "rounding" and "e" in history:
        return "W3"
    if topic == "out-of-range":  # Only the worst cell is capped, and the other is the law's own.
        return "K1" if law_line(rules).key(metric, 0)[0] == 0 else None
    return None


CASES += [
    Case(id, tuple(clauses.split()), title, partial(play_topic, topic, clauses))
    for topic, id, clauses, title in TOPICS
]


def rule_for(rules: str, history: str) -> str:
    """The clause that gives the window after the last of these outcomes."""
    if not history:
        return "W1"
    law, outcome = law_line(rules), history[-1]
    before, after = law.window(history[:-1]), law.window(history)
    if before is None or after is None:
        return "W7"
    if len(after.prefix) > len(before.prefix) or after == before:
        return "W8"
    if outcome == "e":
        return "W3"
    if before.high < before.end:
        return "W4" if outcome == "0" else "W5"
    return "W6"


async def _check_window(kit: AsSink, rules: str, history: str, anchor: float) -> None:
    """Try both sides of both ends. After a wrong answer, find the first window that is wrong."""

    def metrics(history: str) -> list[float]:
        return [kit.nearest(metric) for metric in (*edge_metrics(rules, history), anchor)]

    for metric in dict.fromkeys(metrics(history)):
        if not await is_right(kit, rules, history, metric):
            for earlier in (history[:slot] for slot in range(len(history) + 1)):
                for each in metrics(earlier):
                    await probe(kit, rules, earlier, each, rule_for(rules, earlier))
            await probe(kit, rules, history, metric)


@case("windows.moves", "W6 W3 W4 W5 W7 W8", "Every outcome in every kind of window")
async def moves(kit: AsSink) -> None:
    await start_computing(kit)
    chance, rules = random.Random(1), EXACT.format(2.3)
    law = law_line(rules)
    states = [(history, 5.0) for history in ("0", "e", "e1", "ee1", "000", "000e1", "0000")]
    for metric, level, width in (
        (5.0, 0, 3),
        (5.0, 0, 1),
        (-3.0, 0, 1),
        (20.0, 1, 2**55),
        (20.0, 1, 1),
        (-3.0, 1, 2**50),
        (-3.0, 1, 2),
    ):
        states.append((law.narrow(law.key(metric, 0), level, width), metric))
    # The last order of a cell, after which the search has to climb at once.
    states.append((law.narrow((0, 2**64 - 2, 0), 1), 20.0))
    states.append((law.narrow((0, order_of(20.0), 2**53 - 1), 2), 20.0))
    for history, anchor in states:
        for outcome in wire.OUTCOMES:
            await _check_window(kit, rules, history + outcome, anchor)
        further = "".join(chance.choices(wire.OUTCOMES, k=5))
        await _check_window(kit, rules, history + further, anchor)


@case("windows.loads", "W1 W7", "Loads from 0.001 to 100, and rounds of thousands of slots")
async def loads(kit: AsSink) -> None:
    await start_computing(kit)
    # The width of the fourth lies half-way between an even number of cells and the next.
    for load in ("0.001", "100", "8", repr(1 + 2.0**-33), "0.7", "7.9999999"):
        for history in ("", "0", "e"):
            await _check_window(kit, EXACT.format(load), history, 7)
    for slots in (255, 256, 1_025, 6_000):
        rules, history = EXACT.format(2.0**-10 * 1.25), "0" * (slots - 1) + "e"
        for metric in edge_metrics(rules, history):
            await probe(kit, rules, history, metric, "R4")
