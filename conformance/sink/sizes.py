"""Cases that tempt a sink to send over 4,096 bytes. The kit measures every broadcast."""

from collections.abc import Callable

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Play, Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .lockstep import SECOND
from .parallel import in_flight, step
from .quiet import quietly

CASES = Suite()
case = CASES.case


def _table(points: int) -> str:
    """A law of 15 bytes a point, however the numbers are written."""
    pairs = [f"{100 + k}.125,{0.9999 - k * 0.002:.4f}" for k in range(1, points - 1)]
    return "table:" + ",".join(["0,1", *pairs, "999,0"])


# The second leaves some 50 bytes free in the broadcast of a first slot.
LONG_LAW, TIGHT_LAW = _table(400), _table(265)


def _require_table(kit: AsRelays) -> None:
    kit.retire()
    if not (kit.round.rules or {}).get("law", "").startswith("table:"):
        raise Unsupported("the sink announces no table with RELAYSPLIT_ASSUME=table:...")


def tempting(id: str, title: str) -> Callable[[Play], Play]:
    """Add a case that warns if, by the end of its scenario, a broadcast has been too long."""

    def add(scenario: Play) -> Play:
        @case(id, "S33", title, should=True)
        async def play(kit: AsRelays) -> None:
            await scenario(kit)
            expected = "at most 4,096 bytes, as a relay does not list `large`"
            require(not kit.record.oversize, expected, f"{kit.record.oversize:,}")

        return play

    return add


async def _open_large(kit: AsRelays) -> None:
    await kit.opened(can="large", assume=LONG_LAW)
    kit.retire()
    if len(kit.now.payload) <= wire.SMALL_BYTES:
        raise Unsupported("the sink keeps to 4,096 bytes even among `large` relays")


@tempting("sizes.long-law", "A long law is shortened unless every relay lists `large`")
async def long_law(kit: AsRelays) -> None:
    await kit.start(can="large", assume=LONG_LAW)
    kit.retire()
    kit.process("b").can = "larger"
    await kit.open()
    _require_table(kit)
    await kit.win()


@tempting("sizes.growth", "A broadcast that only just fits does not outgrow the limit")
async def growth(kit: AsRelays) -> None:
    await kit.opened(assume=TIGHT_LAW)
    _require_table(kit)
    repeated = False
    for _ in range(145):  # The sink may abort the round, or run it again with a shorter law.
        if not repeated and len(kit.now.payload) > wire.SMALL_BYTES - len(" repeat=1"):
            repeated = await kit.wait(lambda: kit.repeats, SECOND)
        kit.answer("ab")
        if not await kit.goes_on("the next slot, or the result"):
            return


@case("sizes.roll-calls", "S33", "Small roll calls come between large slots", should=True)
async def roll_calls(kit: AsRelays) -> None:
    await _open_large(kit)
    deadline = kit.clock() + 3
    while len(kit.now.payload) > wire.SMALL_BYTES:
        require(kit.clock() < deadline, "a small roll call once a second", "none in 3 s")
        await kit.wait(lambda: False, 0.1)
        kit.answer("ab")
        await kit.advance("the next broadcast")


@tempting("sizes.law", "A long law is shortened as soon as a relay does not list `large`")
async def law(kit: AsRelays) -> None:
    await _open_large(kit)
    await kit.slot("ab", "e")
    kit.fleet.append(small := StandIn("d"))
    kit.say("d", "hello", f"v=1 id={small.id} of=1 can=none")
    for names in ("ab", "ab", "a", "a", "a"):
        await step(kit, names)


@case("sizes.quiet", "S33", "A quiet sink keeps to 4,096 bytes even among `large` relays")
@quietly(can="large", assume=LONG_LAW)
async def quiet(kit: AsRelays) -> None:
    _require_table(kit)
    for process in kit.fleet:
        kit.say(process.names, "hello", f"v=1 id={process.id} of=1 can=large")
    for _ in range(3):
        await step(kit, "a")


@tempting("sizes.rounds", "No more rounds and results are in a broadcast than fit")
async def rounds(kit: AsRelays) -> None:
    await in_flight(kit, parallel=256)
    kit.retire()
    for _ in range(3):  # Each line grows.
        await step(kit, "ab")
    for number in kit.now.rounds:
        kit.owe(number, "ok", "a")
    await step(kit, "a")


@tempting("sizes.results", "A result with many long names is cut to its best")
async def results(kit: AsRelays) -> None:
    names = "abcdefghijkl"
    await kit.start(nodes=len(names), select=len(names))
    kit.retire()
    kit.spelling = {name: wire.escape("é" * 63) + name for name in names}
    kit.fleet = [StandIn(name) for name in names]
    await kit.open()
    for pair in zip(names[::2], names[1::2], strict=True):
        await kit.slot("".join(pair), "e")
        await kit.slot(pair[0], "1")
        if pair[1] != names[-1]:
            await kit.slot(pair[1], "1")
    kit.answer(names[-1])
    await kit.advance("the result")
    selected = wire.listed(await kit.result_of(kit.round.round), "selected")
    best = list(kit.spelling.values())[: len(selected)]
    seen = ",".join(f"...{name[-1]}" for name in selected) or "none"
    require(selected and selected == best, "the best of the selected, in order", seen, "S8")


@tempting("sizes.header", "Long lists of ids are spread over several broadcasts")
async def header(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    twins = [StandIn("a", id=f"{index:032}") for index in range(130)]
    pairs = [StandIn("pq", id=f"{index:x>32}") for index in range(130)]
    for _ in range(4):
        # They answer each broadcast once, and not its repeats, as there are so many.
        for twin in twins:
            kit.repeat("relay/a/done", kit.done(twin, 0))
        for index, pair in enumerate(pairs):
            if pair.id in wire.listed(kit.now.header, "call"):
                for name in pair.names:
                    kit.repeat(f"relay/{name}{index}/hello", f"v=1 id={pair.id} of=2")
            kit.repeat(f"relay/p{index}/done", kit.done(pair, 0))
        kit.answer("b")
        await kit.advance("the next broadcast")
