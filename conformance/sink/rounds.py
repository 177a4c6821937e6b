"""Cases for a sink's rounds, their outcomes and their results."""

import contextlib
from collections import Counter

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Silence, Suite, Unsupported, require
from .lockstep import SECOND

CASES = Suite()
case = CASES.case


async def _another(kit: AsRelays, seconds: float) -> bool:
    """Whether a broadcast comes in time, be it new or a repeat."""
    heard = len(kit.news), kit.repeats
    return await kit.wait(lambda: (len(kit.news), kit.repeats) != heard, seconds)


async def calls_the_roll(kit: AsRelays, why: str) -> None:
    """Require four roll calls in a row that are each on time, while nobody answers."""
    on_time = late = 0
    while on_time < 4 and late < 3:  # A busy machine may spoil a try.
        if await _another(kit, SECOND):
            on_time += 1
        else:
            on_time, late = 0, late + 1
            await _another(kit, SECOND)
    require(on_time, f"a roll call at least once a second {why}", "fewer")
    rounds = any(broadcast.rounds for broadcast in (kit.now, *kit.news))
    require(not rounds, f"only roll calls {why}", "a round line")


@case("members.discovery", "S2 G1 G2", "Roll calls go on until relays answer, then a round opens")
async def discovery(kit: AsRelays) -> None:
    kit.retire()
    await kit.start()
    await calls_the_roll(kit, "before there are members")
    late = kit.fleet.pop()
    for _ in range(3):
        while kit.news:
            await kit.advance("the newest roll call")
        kit.answer("ab")
        expected = "more roll calls, while two of three relays answer"
        require(await _another(kit, 2 * SECOND), expected, f"none in {2 * SECOND:g} s")
    kit.fleet.append(late)
    if kit.news:
        await kit.advance("the next roll call")
    await kit.open()


@case("rounds.n", "S7", "n is the number of members", should=True)
async def announced_n(kit: AsRelays) -> None:
    await kit.opened()
    check_n(kit)


def check_n(kit: AsRelays) -> None:
    members, seen = sum(len(p.names) for p in kit.fleet), (kit.round.rules or {}).get("n")
    require(seen == str(members), f"n={members}", f"n={seen}")


@case("rounds.success", "S8 S9 S7 S1 S17", "One burst ends a round, and the next has a new number")
async def success(kit: AsRelays) -> None:
    for name in "abcca":
        await kit.opened()
        await kit.win(name)


@case("rounds.result", "S9", "A result is in the next new broadcast")
async def prompt_result(kit: AsRelays) -> None:
    await kit.opened()
    number = kit.round.round
    kit.answer("a")
    await kit.advance(f"the result of round {number}")
    kit.owe(number, "ok", "a")
    if number not in kit.now.results:
        await kit.conclude()
        kit.stores = True
        raise Unsupported("the sink holds results back, which is right only if it stores them")


@case("rounds.one-result", "S18", "A result is sent again only as a reminder", should=True)
async def one_result(kit: AsRelays) -> None:
    for name in "abc":
        await kit.opened()
        await kit.win(name)
    told = Counter(number for each in kit.record.broadcasts for number in each.results)
    again = [number for number, times in told.items() if times > 1]
    require(not again, "one result line for each round", f"several for the rounds {again[:3]}")


@case("rounds.outcomes", "S5 S7", "No burst is idle, and two or three are a collision")
async def outcomes(kit: AsRelays) -> None:
    await kit.opened()
    for names, outcome in (("", "0"), ("abc", "e"), ("", "0"), ("bc", "e")):
        await kit.slot(names, outcome)
    for name, metric in (("a", 0.9), ("b", 0.1)):  # Metrics settle nothing without `show=1`.
        kit.say(name, "burst", f"{kit.burst(kit.process(name))} metric={metric} draw=1")
    for process in kit.fleet:
        kit.finish(process, int(process.names in "ab"))
    await kit.expect("e")
    await kit.win("c")


@case("rounds.duplicates", "S5", "A duplicate burst counts once")
async def duplicates(kit: AsRelays) -> None:
    await kit.opened()
    b = kit.process("b")
    for more in ("", "", " copy=2"):
        kit.say("b", "burst", kit.burst(b) + more)
    kit.finish(b, 1)
    kit.say("b", "burst", kit.burst(b))
    kit.answer(but=b)
    await kit.result("ok", "b")


@case("rounds.only-bursts", "S5", "`failed`, `busy` and `hello` are not bursts")
async def only_bursts(kit: AsRelays) -> None:
    await kit.opened()
    b, c = kit.process("b"), kit.process("c")
    kit.say("b", "busy", kit.answering(b))
    kit.say("b", "hello", f"v=1 id={b.id} of=1")
    kit.say("c", "failed", f"{kit.answering(c)} round={kit.round.round}")
    kit.say("c", "done", f"{kit.done(c, 0)} failures=1")
    kit.answer("a", but=c)
    await kit.result("ok", "a")


@case("rounds.many", "S7 S1", "Three hundred rounds have as many numbers")
async def many(kit: AsRelays) -> None:
    for index in range(300):
        await kit.opened()
        await kit.win("abc"[index % 3])


@case("format.leading-zeros", "G2", "No number has a leading zero", should=True)
async def leading_zeros(kit: AsRelays) -> None:
    await kit.opened()
    await kit.win()
    wire.check_no_leading_zeros(broadcast.payload for broadcast in kit.record.broadcasts)


@case("rounds.last", "S17 S9", "The last round has its result, and no `end=1` comes before that")
async def last(kit: AsRelays) -> None:
    await kit.start(rounds=3)
    kit.retire()
    for _ in range(2):
        await kit.open()
        await kit.win()
    await kit.open()
    await kit.slot("ab", "e")
    kit.leave(kit.process("c"))  # A round that waits to be run again has not ended.
    kit.answer("ab")
    await kit.goes_on("the last round again")
    await kit.win()


@case("rounds.end", "S17", "After the last round comes `end=1`", should=True)
async def end(kit: AsRelays) -> None:
    await kit.opened(rounds=1)
    kit.retire()
    await kit.win()
    deadline = kit.clock() + kit.patience.answer
    with contextlib.suppress(Silence):
        while not kit.record.ended and kit.clock() < deadline:
            kit.answer()
            await kit.advance("end=1")
    require(kit.record.ended, "end=1 after RELAYSPLIT_ROUNDS rounds", "none")
