"""Cases for a sink's rounds. With n = 3 and a load of 1.25 there are three fresh windows."""

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, require
from .lockstep import SECOND

CASES = Suite()
case = CASES.case


@case("members.discovery", "S2 G1 G2", "Roll calls go on until relays answer, then a round opens")
async def discovery(kit: AsRelays) -> None:
    kit.retire()
    await kit.start()
    for _ in range(3):  # A busy machine may spoil a try.
        heard = len(kit.news), kit.repeats
        if calls := await kit.wait(lambda: (len(kit.news), kit.repeats) != heard, SECOND):  # noqa: B023
            break
        await kit.wait(lambda: (len(kit.news), kit.repeats) != heard, kit.patience.answer)  # noqa: B023
    require(calls, "a roll call at least once a second", "fewer, while nobody answered")
    rounds = any(broadcast.rounds for broadcast in (kit.now, *kit.news))
    require(not rounds, "only roll calls before there are members", "a round line")
    await kit.open()
    await kit.win()


@case("rounds.n", "S7", "n is the number of members", should=True)
async def announced_n(kit: AsRelays) -> None:
    await kit.opened()
    members, seen = sum(len(p.names) for p in kit.fleet), (kit.round.rules or {}).get("n")
    require(seen == str(members), f"n={members}", f"n={seen}")
    await kit.win()


@case("rounds.success", "S8 S9 S7 S1 S17", "One burst ends a round, and the next has a new number")
async def success(kit: AsRelays) -> None:
    for name in "abc":
        await kit.opened()
        await kit.win(name)


@case("rounds.outcomes", "S5 S7", "No burst is idle, and two or three are a collision")
async def outcomes(kit: AsRelays) -> None:
    await kit.opened()
    for names, outcome in (("", "0"), ("abc", "e"), ("", "0"), ("bc", "e")):
        await kit.slot(names, outcome)
    await kit.win("c")


@case("rounds.duplicates", "S5", "A duplicate burst counts once")
async def duplicates(kit: AsRelays) -> None:
    await kit.opened()
    for _ in range(2):
        kit.say("b", "burst", kit.burst(kit.process("b")))
    await kit.win("b")


@case("rounds.deep", "S8 S7", "A round outlasts 140 collisions, which reach the draws")
async def deep(kit: AsRelays) -> None:
    await kit.opened()
    for _ in range(140):
        await kit.slot("ab", "e")
    await kit.win("b")


@case("rounds.equal-keys", "S8", "Two equal keys abort the round once the window cannot narrow")
async def equal_keys(kit: AsRelays) -> None:
    await kit.opened()
    # Each collision halves the window. It takes 33 to get through the cells, 63 to get through the
    # orders, 52 to narrow it to one draw, and one more to set `end` to `high`: 149 in all.
    for _ in range(149):
        await kit.slot("ab", "e")
    for _ in range(32):
        kit.answer("ab")
        await kit.advance("the next slot, or the result")
        if kit.round.round not in kit.now.rounds:
            break
        kit.round = kit.now.rounds[kit.round.round]
    kit.check_result(kit.round.round, "aborted", "")
