"""Cases for a relay's arithmetic: each topic of vectors/windows.json, and its random draw."""

from functools import partial
from typing import Any

from . import wire
from .as_sink import AsSink
from .cases import Case, Suite, require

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
    ("exponential", "laws.exponential", "K1", "The exponential law, to the cell"),
    ("normal", "laws.normal", "K1", "The normal law, to the cell"),
    ("lognormal", "laws.lognormal", "K1", "The lognormal law, to the cell"),
    ("table", "laws.table", "K1", "A table, to the cell"),
    ("discrete", "laws.discrete", "K2", "A table with repeated values"),
    ("step", "laws.step", "K2", "Laws with a step, on and off the grid"),
    ("out-of-range", "laws.out-of-range", "K3 K1", "Metrics beyond the law, and infinite ones"),
    ("orders", "ties.orders", "W8 K4", "Metrics in one cell are split by value"),
    ("negative-orders", "ties.negative", "K4", "Negative metrics in one cell"),
    ("zeros", "ties.zeros", "K4", "The two zeros are equal"),
    ("draws", "ties.other-metrics", "W2 W8", "A search of draws leaves other metrics out"),
    ("climb", "ties.climb", "W6", "The search climbs back from draws to orders to cells"),
)
VECTORS = wire.vectors("windows")

# After these outcomes the window is the lower half of the draws of the metric 5.
[_TIE] = [vector for vector in VECTORS if vector["topic"] == "draws"]
TIED_METRIC = 5
# With this many tosses, a fair coin shows the same face every time in only one of 2**39 tries.
TOSSES = 40


async def play_topic(topic: str, kit: AsSink) -> None:
    await kit.start()
    for vector in (vector for vector in VECTORS if vector["topic"] == topic):
        for side in ("inside", "outside"):
            for metric in vector[side]:
                kit.new_round(metric)
                why = f"the metric {metric} is {side} {_window(vector)}"
                await kit.expect(vector["rules"], vector["history"], side == "inside", why)


def _window(vector: dict[str, Any]) -> str:
    history, window = vector["history"], vector["window"]
    shown = history if len(history) <= 40 else f"{history[:8]}...{history[-8:]}"
    after = f"after `{shown}`" if history else "in slot 1"
    if window is None:
        return f"every window, as there is none {after}"
    low, high = int(window["low"]), int(window["high"])
    if window["prefix"]:
        return f"the window [{low}, {high}) with the prefix {', '.join(window['prefix'])} {after}"
    return f"y in [{low / 2**32:.12g}, {high / 2**32:.12g}), the cells [{low}, {high}), {after}"


CASES += [
    Case(id, tuple(clauses.split()), title, partial(play_topic, topic))
    for topic, id, clauses, title in TOPICS
]


async def read_draw(kit: AsSink) -> int:
    """Work out the relay's secret draw in a new round.

    The kit acts as if another relay had the same metric, and keeps halving the window of draws.
    Whether the relay bursts in each slot gives one bit of its draw.
    """
    kit.new_round(TIED_METRIC)
    history, draw = _TIE["history"], 0
    for _ in range(53):
        left = await kit.bursts(_TIE["rules"], history)
        draw = 2 * draw + (not left)
        history += "e" if left else "0"
    last = history[:-1] if draw % 2 == 0 else history[:-1] + "1"
    why = f"its bursts so far in this round leave only the draw {draw}, which this window holds"
    await kit.expect(_TIE["rules"], last, True, why)
    return draw


@case("ties.one-draw", "R5 W8", "Equal metrics are split by a draw that lasts the round")
async def one_draw(kit: AsSink) -> None:
    await kit.start()
    for _ in range(2):
        await read_draw(kit)


@case("ties.fair", "R7", "Draws differ between rounds, in their highest and their lowest bits")
async def fair(kit: AsSink) -> None:
    await kit.start()
    lower = 0
    for _ in range(TOSSES):
        kit.new_round(TIED_METRIC)
        lower += await kit.bursts(_TIE["rules"], _TIE["history"])
    require(0 < lower < TOSSES, "about half the draws below 2^52", f"{lower} of {TOSSES}")
    draws = [await read_draw(kit) for _ in range(3)]
    endings = {draw % 2**20 for draw in draws}
    require(len(endings) > 1, "draws whose low bits differ", ", ".join(map(hex, draws)))


@case("ties.expansion", "K3", "Proportional Expansion spreads a discrete metric over its bin")
async def expansion(kit: AsSink) -> None:
    await kit.start()
    # Under both laws the metric 2 has the bin [1, 3) of y.
    for law in ("table:1,1,1,0.75,2,0.75,2,0.25,3,0.25,3,0", "uniform:0,4 step=2/1"):
        rules, first = f"law={law} n=4 load=1", 0
        for _ in range(TOSSES):
            kit.new_round(2)
            early = await kit.bursts(rules, "0")
            why = f"the metric 2 is in just one of [1, 2) and [2, 3), and had {early:d} burst(s)"
            await kit.expect(rules, "00", not early, why)
            first += early
        expected = "the metric 2 in [1, 2) in about half the rounds, and in [2, 3) in the rest"
        require(0 < first < TOSSES, expected, f"in [1, 2) in {first} of {TOSSES}")
