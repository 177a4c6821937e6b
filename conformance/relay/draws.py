"""Cases for a relay's secret draw, which the kit works out from its bursts."""

import random
from collections import Counter
from itertools import pairwise

from ..codec import wire
from ..codec.arithmetic import DRAWS, law_line, order_of
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Failure, Suite, require
from .probes import start_computing
from .windows import rule_for

CASES = Suite()
case = CASES.case

TIED_RULES, TIED = "law=uniform:0,1 n=2 load=1", 5
_LAW = law_line(TIED_RULES)
# After these outcomes the window is the lower half of the draws of the metric TIED.
LOWER_HALF = _LAW.narrow(_LAW.key(TIED, 0), 2, DRAWS // 2)
# With this many tosses, a fair coin shows the same face every time in only one of 2**39 tries.
TOSSES = 40


def only(draw: int) -> str:
    """The outcomes after which the window holds this draw of the metric TIED, and no other."""
    return _LAW.narrow(_LAW.key(TIED, draw), 2)


async def read_draw(kit: AsSink, new_round: bool = True) -> int:
    """Work out the relay's draw, and require that it is none that the kit has seen before.

    The kit acts as if another relay had the same metric, and keeps halving the window of draws.
    Whether the relay bursts in each slot gives one bit of its draw.
    """
    if new_round:
        kit.new_round(TIED)
    history, draw = LOWER_HALF, 0
    for _ in range(53):
        left = await kit.bursts(TIED_RULES, history)
        draw = 2 * draw + (not left)
        history += "e" if left else "0"
    if kit.can("window") and draw % 2**32 == 2**32 - 1:
        await _blame_for_position(kit, draw)
    if not await kit.bursts(TIED_RULES, only(draw)):
        expected = f"a burst: its bursts so far leave only the draw {draw}, which this window holds"
        raise Failure(expected, "no burst", await _blame_for_draw(kit, draw))
    if draw in kit.draws:
        expected = "a draw that no other round, relay or start has had"
        raise Failure(expected, f"{draw} again", await _blame_for_twins(kit, draw))
    kit.draws.append(draw)
    return draw


async def _blame_for_draw(kit: AsSink, draw: int) -> str:
    with kit.aside():
        halves = {await kit.bursts(TIED_RULES, LOWER_HALF + "e" * (k % 2)) for k in range(TOSSES)}
        same = {await kit.bursts(TIED_RULES, LOWER_HALF) for _ in range(TOSSES)}
    if len(same) > 1 or (len(halves) > 1 and draw >> 51 != 1):
        return "R5"
    # A draw of 2^53 or more is in no window, so it reads as the highest.
    return "O13" if kit.can("window") else "R7" if draw == DRAWS - 1 else "W8"


async def _blame_for_position(kit: AsSink, draw: int) -> None:
    """A position that is miswritten falls between two right ones, so it reads as ...ffff."""
    order = f"{order_of(TIED):016x}"
    with kit.aside():
        line = f"{kit.line(LOWER_HALF)} from={order}{'0' * 14} to={order}{'f' * 14}"
        compares = (await kit.ask(kit.write(TIED_RULES, line, ends=False))).bursts
    expected = "a draw below 2^53, compared in 14 lower-case hex digits"
    clause = "R7" if compares and draw == DRAWS - 1 else "O13"
    raise Failure(expected, f"bursts as if its draw were {draw:014x}", clause)


async def _blame_for_twins(kit: AsSink, draw: int) -> str:
    """A relay that never searches the draws seems to draw 0, though its ties are spread."""
    with kit.aside():
        searchless = draw == 0 and not kit.can("window") and await _spreads(kit, SPREAD[0])
    return "W8" if searchless else "R7"


async def same_draw(kit: AsSink, draw: int, despite: str) -> None:
    why = f"the round's draw is {draw}, and {despite} does not change it"
    await kit.expect(TIED_RULES, only(draw), True, why)


@case("ties.one-draw", "R5 W8", "Equal metrics are split by a draw that lasts the round")
async def one_draw(kit: AsSink) -> None:
    await kit.start()
    draw = await read_draw(kit)
    for header in (HEADER, TIMED_HEADER):
        sent = kit.write(TIED_RULES, kit.line(only(draw)), header=header)
        for copy in (sent, sent, sent.repeated(2)):
            kit.tell(copy)
        await same_draw(kit, draw, "a repeat")
    await kit.roll_call()
    await same_draw(kit, draw, "a roll call")
    await kit.bursts(TIED_RULES)
    await same_draw(kit, draw, "a new start from slot 1")
    await kit.bursts("law=normal:0,9 step=1/1 n=3 load=2")
    await same_draw(kit, draw, "a new start under other rules")


@case("ties.draws", "W8 W2", "Windows of draws hold exactly their own, down to a single draw")
async def draws(kit: AsSink) -> None:
    await kit.start()
    chance = random.Random(3)
    for _ in range(2):
        key = _LAW.key(TIED, draw := await read_draw(kit))
        histories = [only(max(draw - 1, 0)), only(min(draw + 1, DRAWS - 1)), only(draw) + "e" * 12]
        for width in (2**40, 2**20, 2, 1):
            for near in (draw, max(draw - width, 0)):
                history = _LAW.narrow(_LAW.key(TIED, near), 2, width)
                histories += [history + outcome for outcome in wire.OUTCOMES]
                histories.append(history + "".join(chance.choices(wire.OUTCOMES, k=3)))
        for history in histories:
            window = _LAW.window(history)
            inside = window is not None and window.holds(key)
            why = f"the draw {draw} is {'inside' if inside else 'outside'} {window}"
            clause = "O13" if kit.can("window") else rule_for(TIED_RULES, history)
            await kit.expect(TIED_RULES, history, inside, why, clause)


@case("ties.fair", "R7", "Draws are spread evenly, and do not follow from the round before")
async def fair(kit: AsSink) -> None:
    """Tosses go on until they look fair. A fair source then fails once in 10^10 runs."""
    await kit.start()
    quarters: list[int] = []
    while len(quarters) < 1_024:
        for _ in range(32):
            kit.new_round(TIED)
            left = await kit.bursts(TIED_RULES, LOWER_HALF)
            second = await kit.bursts(TIED_RULES, LOWER_HALF + "0e"[left])
            quarters.append(2 * (not left) + (not second))
        changes = [(b - a) % 4 for a, b in pairwise(quarters)]
        unfairness = max(map(_chi_squared, (quarters, changes)))
        seen = f"{[quarters.count(k) for k in range(4)]} in the four quarters, beginning with "
        seen += " ".join(map(str, quarters[:16]))
        if unfairness > 60:
            clause = await _blame_for_twins(kit, max(quarters))
            raise Failure("independent draws, spread evenly from 0 to 2^53", seen, clause)
        if unfairness < 4 and len(quarters) >= 64:
            return


def _chi_squared(quarters: list[int]) -> float:
    counts, mean = Counter(quarters), len(quarters) / 4
    return sum((counts[k] - mean) ** 2 / mean for k in range(4))


@case("ties.new-sink", "R7 R6", "Another sink's round of the same number has another draw")
async def new_sink(kit: AsSink) -> None:
    await kit.start()
    for _ in range(2):
        kit.become()
        await read_draw(kit)


# Under both laws the metric 2 has the bin [1, 3) of y.
SPREAD = (
    "law=table:1,1,1,0.75,2,0.75,2,0.25,3,0.25,3,0 n=4 load=1",
    "law=uniform:0,4 step=2/1 n=4 load=1",
)


async def _spreads(kit: AsSink, rules: str) -> bool:
    seen = set()
    for _ in range(TOSSES):
        kit.new_round(2)
        seen.add(await kit.bursts(rules, "0"))
        if len(seen) == 2:
            return True
    return False


@case("ties.bits", "R7", "Each of a draw's 53 bits varies, and none copies another")
async def bits(kit: AsSink) -> None:
    """Draws are read until no two bits have always agreed or always differed: about a dozen."""
    await kit.start()
    read = kit.draws
    for count in range(max(TOSSES - len(read), 3)):
        await read_draw(kit)
        # Bit 53 is always 0, so a bit that never varies is a copy of that one.
        columns = {tuple((draw ^ read[0]) >> bit & 1 for draw in read) for bit in range(54)}
        steps = [(b - a) % DRAWS for a, b in pairwise(read)]
        require(len(set(steps)) == len(steps), "independent draws", "draws with a fixed step")
        if len(columns) == 54 and count >= 2:
            return
    raise Failure("53 independent bits", f"{len(columns) - 1}, in {', '.join(map(hex, read[:4]))}")


@case("ties.expansion", "K3", "Proportional Expansion spreads a discrete metric by its draw")
async def expansion(kit: AsSink) -> None:
    await start_computing(kit)
    spread = [await _spreads(kit, rules) for rules in SPREAD]
    expected = "the metric 2 in [1, 2) in about half the rounds, and in [2, 3) in the rest"
    seen = f"always the same under {SPREAD[spread[0]]}"
    require(all(spread), expected, seen, "K2" if any(spread) else None)
    for _ in range(2):
        draw = await read_draw(kit)
        for rules, clause in (
            ("law=uniform:0,8 step=5/1 n=4 load=1", "K3"),
            ("law=table:1,1,5,0.9,5,0.2,8,0 n=100000 load=100", "K3"),
            ("law=table:1,1,5,0.9,5,0.6,5,0.5,5,0.2,8,0 n=4 load=1", "K2"),
            ("law=table:5,1,5,0.3,8,0 n=4 load=1", "K2"),
            ("law=table:1,1,5,0.3,5,0 n=4 load=1", "K2"),
            ("law=table:1,1,4.5,0.9,4.5,0.6,5.5,0.5,5.5,0.2,8,0 step=1/1 n=4 load=1", "K2"),
        ):
            key = law_line(rules).key(TIED, draw)
            why = f"with the draw {draw}, the metric {TIED} is in the cell {key[0]}"
            await kit.expect(rules, law_line(rules).narrow(key, 0), True, why, clause)
        history = law_line(rules).narrow((key[0] + 1, *key[1:]), 2)
        why = f"the window has the relay's order and draw, but not its cell, {key[0]}"
        await kit.expect(rules, history, False, why, "W2")


@case("ties.on-grid", "K2", "A metric is on the grid just if it is (i * NUM) / DEN")
async def on_grid(kit: AsSink) -> None:
    """A metric that is taken to be off the grid is in the first or the last cell of its bin."""
    await start_computing(kit)
    for step, metrics in (
        ("1/10", (0.3, 0.7, -0.6, 1.2, 2.3, 3)),
        ("1/100", (0.07, 0.57, -1.15)),
        ("3/10", (0.9, 1.8, 2.1, 27)),
        ("1/49", (1, 2, -4)),
        ("7/100", (7, 21, -28)),
    ):
        rules = f"law=uniform:-30,30 step={step} n=1000 load=100"
        law = law_line(rules)
        for metric in (each for each in metrics if kit.nearest(each) == each):
            for draw in (0, DRAWS - 1):
                key = law.key(metric, draw)
                why = f"the metric {metric} is on the grid, so its draw spreads it over its bin"
                # A right relay is in this cell once in 10^8 rounds, so it has a second try.
                kit.new_round(metric)
                if await kit.bursts(rules, law.narrow(key, 0, 4)):
                    kit.new_round(metric)
                    await kit.expect(rules, law.narrow(key, 0, 4), False, why)
