"""Cases that tempt a sink to send over 4,096 bytes. The kit measures every broadcast."""

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .quiet import quietly

CASES = Suite()
case = CASES.case


# About 5,500 bytes, however the numbers are written.
LONG_LAW = "table:" + ",".join(f"{k * 1.001:.3f},{1 - k / 400:.4f}" for k in range(401))


@case("sizes.roll-calls", "S33", "Small roll calls come between large slots", should=True)
async def roll_calls(kit: AsRelays) -> None:
    await kit.opened(can="large", assume=LONG_LAW)
    if len(kit.now.payload) <= wire.SMALL_BYTES:
        await kit.win()
        raise Unsupported("the sink keeps to 4,096 bytes even among `large` relays")
    deadline = kit.clock() + 3
    while len(kit.now.payload) > wire.SMALL_BYTES:
        require(kit.clock() < deadline, "a small roll call once a second", "none in 3 s")
        await kit.wait(lambda: False, 0.1)
        kit.round = kit.now.rounds[kit.round.round]
        kit.answer("ab")
        await kit.advance("the next broadcast")
    await kit.play_until(lambda: kit.now.results, "a", "a result")


@case("sizes.law", "S33", "A long law is shortened as soon as a relay does not list `large`")
async def law(kit: AsRelays) -> None:
    await kit.start(can="large", assume=LONG_LAW)
    kit.retire()
    await kit.open()
    await kit.slot("ab", "e")
    kit.fleet.append(small := StandIn("d"))
    kit.say("d", "hello", f"v=1 id={small.id} of=1 can=none")
    for _ in range(3):
        await kit.play_until(lambda: kit.now.results, "a", "a result")
        await kit.play_until(lambda: not kit.now.results, "", "another slot")


@case("sizes.quiet", "S33", "A quiet sink keeps to 4,096 bytes even among `large` relays")
@quietly(can="large", assume=LONG_LAW)
async def quiet(kit: AsRelays) -> None:
    kit.retire()
    await kit.win()


@case("sizes.rounds", "S33", "No more rounds are in flight than fit")
async def rounds(kit: AsRelays) -> None:
    await kit.start(can="parallel", parallel=256)
    kit.retire()
    await kit.pass_roll_calls("a round")
    for _ in range(8):  # Every round is idle, so they all end together.
        kit.answer()
        await kit.advance("the next broadcast")


@case("sizes.results", "S33", "A result with many long names is cut to its best")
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
    number = kit.round.round
    await kit.play_until(lambda: number in kit.now.results, "", "the result", 15)
    selected = wire.listed(kit.now.results.get(number, {}), "selected")
    best = list(kit.spelling.values())[: len(selected)]
    require(
        selected and selected == best, "the best of the selected, in order", kit.describe(number)
    )


@case("sizes.header", "S33", "Long lists of ids are spread over several broadcasts")
async def header(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    twins = [StandIn("a", id=f"{index:032}") for index in range(130)]
    for _ in range(4):
        # They answer each broadcast once, and not its repeats, as there are so many.
        for twin in twins:
            kit.repeat("relay/a/done", kit.done(twin, 0))
        kit.round = next(iter(kit.now.rounds.values()), kit.round)
        kit.answer("b" if kit.now.rounds else "")
        await kit.advance("the next broadcast")
