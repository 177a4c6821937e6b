"""Cases for how a sink follows the window, which shows only in when it ends a round.

The kit works each window out from the law line and the outcomes that the sink itself announces.
"""

import random
from collections.abc import Callable

from ..codec import wire
from ..codec.arithmetic import LawLine, Span
from ..harness.as_relays import SETTINGS, AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn

CASES = Suite()
case = CASES.case

MOST_SLOTS, MOST_COLLISIONS_IN_A_KEY = 400, 33
# The steps of a script that repeat: each has its outcome, and where it stops.
RUNS: dict[str, tuple[str, Callable[[LawLine, Span], bool]]] = {
    "L": ("0", lambda law, window: law.after(window, "1") is None),  # To the last window.
    "R": ("0", lambda law, window: not window.left_half),  # Down the right halves.
    "O": ("e", lambda law, window: len(window.prefix) >= 1),  # To the orders.
    "D": ("e", lambda law, window: len(window.prefix) == 2),  # To the draws.
    "K": ("e", lambda law, window: window.single_key),
    "A": ("e", lambda law, window: False),  # Until the sink aborts.
}


async def search(kit: AsRelays, script: str, names: str = "cab") -> str:
    """Play the open round to its end, and require the right result. Gives who had a success.

    The script has outcomes and the steps of RUNS, and `names` have its successes in turn. After
    the script, a left half has a success if anyone is left, and every other slot is idle.
    """
    law, number, won, stuck = kit.round.law, kit.round.round, "", 0
    while True:
        if not (law and (window := kit.round.window)) or kit.round.slot > MOST_SLOTS:
            kit.retire()
            raise Unsupported(f"the sink's windows cannot be searched in {MOST_SLOTS} slots")
        while script[:1] in RUNS and RUNS[script[0]][1](law, window):
            script = script[1:]
        if script[:1] in RUNS:
            outcome = RUNS[script[0]][0]
        else:
            outcome, script = script[:1] or "01"[window.left_half], script[1:]
        waiting = names[len(won) :]
        outcome = "0" if outcome == "1" and not waiting else outcome
        won += waiting[0] if outcome == "1" else ""
        stuck = stuck + 1 if outcome == "e" and window.single_key else 0
        others = (name for process in kit.fleet for name in process.names if name not in waiting)
        colliding = (waiting + "".join(sorted(others, key=lambda name: name in won)))[:2]
        kit.answer({"0": "", "1": won[-1:], "e": colliding}[outcome])
        if len(won) == (SETTINGS | kit.asked_for)["select"]:
            await kit.result("ok", won)
        elif not law.after(window, outcome):
            await kit.result("short", won)
        elif not stuck:
            await kit.expect(outcome)
            continue
        elif await kit.goes_on("the next slot, or the result"):
            expected = f"`aborted` by collision {MOST_COLLISIONS_IN_A_KEY} in a single key"
            going = stuck < MOST_COLLISIONS_IN_A_KEY and kit.round.history.endswith("e")
            require(going, expected, kit.describe(number))
            continue
        else:
            kit.owe(number, "aborted", *(won[:count] for count in range(len(won), -1, -1)))
        return won


async def _searches(kit: AsRelays, scripts: str, **settings: object) -> None:
    for script in scripts.split():
        await kit.opened("", **{"select": 5} | settings)
        await search(kit, script)


@case("best-q.clip", "S8 W7", "The clipped last window decides when a round is short")
async def clip(kit: AsRelays) -> None:
    await _searches(kit, "Lee11 Le1 Leee11 Le1e1")


@case("windows.collision", "S8 W3 W5", "After a collision come the left half and the right half")
async def collision(kit: AsRelays) -> None:
    await _searches(kit, "e11 e10 ee11 e1e11 eee11 0ee11 eeee11")


@case("windows.idle-half", "S8 W4", "After an idle left half, the right half is halved")
async def idle_half(kit: AsRelays) -> None:
    await _searches(kit, "e011 e0011 Le011 Le0e11 ee011 Le1e01 eR LeR")


@case("best-q.climb", "S8 W6 W8", "A search climbs back from the orders before the round is short")
async def climb(kit: AsRelays) -> None:
    await _searches(kit, "O11 LOe11 LO0011 D11 LDe11 LK0")


@case("best-q.aborted", "S8", "An aborted round lists those that it had selected", should=True)
async def aborted(kit: AsRelays) -> None:
    await kit.opened(select=5)
    number, won = kit.round.round, await search(kit, "e1A")
    selected = wire.listed(await kit.result_of(number), "selected")
    require(selected == list(won), f"selected={won}", f"selected={','.join(selected)}")


@case("rounds.deep", "S8 W8", "A round outlasts the collisions that lead to a single key")
async def deep(kit: AsRelays) -> None:
    await _searches(kit, "K1 e0e00K1", select=1)


@case("rounds.last-window", "S8", "A round that finds its last relay in the last window is ok")
async def last_window(kit: AsRelays) -> None:
    await _searches(kit, "L1 L0", select=1)


@case("rounds.equal-keys", "S8", "Two equal keys abort the round, by the 33rd collision")
async def equal_keys(kit: AsRelays) -> None:
    await _searches(kit, "A De0A Ke1 e1", select=1)


@case("windows.loads", "S8 W1 W7", "The load and n decide how many windows there are")
async def loads(kit: AsRelays) -> None:
    # With n = 3: windows that end just at n, a width that is rounded up, one that is rounded down,
    # and a first window that is clipped.
    for load in (1, 0.6, 0.2, 7):
        await _searches(kit, "0 ee11", load=load)


@case("windows.walks", "S8 W3 W4 W5 W6", "Searches of many shapes end just when no window is left")
async def walks(kit: AsRelays) -> None:
    await kit.start(select=9, nodes=8)
    kit.retire()
    kit.fleet.append(StandIn("defgh"))
    chance = random.Random(8)
    for _ in range(40):
        await kit.open()
        steps = chance.choices(["0", "e1", "e0", "e", "1"], k=chance.randint(2, 5))
        await search(kit, chance.choice(["", "L"]) + "".join(steps), "hcdafb")
