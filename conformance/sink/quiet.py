"""Cases for a sink's quiet clock.

Its slots close whether or not the kit has answered. So most cases follow one another on the same
running sink, and each of them ends just as a new round opens.
"""

import time
from collections.abc import Awaitable, Callable

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Play, Suite, Unsupported
from ..harness.stand_in import StandIn
from . import options
from .members import restarted

CASES = Suite()
case = CASES.case

# Longer than the second within which a sink on another clock takes a roll call.
WATCH_SECONDS = 1.5


async def _open(kit: AsRelays, slot_ms: int, can: str, **settings: object) -> None:
    await kit.opened(can, clock="quiet", slot_ms=slot_ms, relay_timeout=4, **settings)
    if not kit.now.timed:
        kit.retire()
        raise Unsupported("the sink opens lockstep slots with RELAYSPLIT_CLOCK=quiet")


def quietly(
    can: str = "", **settings: object
) -> Callable[[Callable[[AsRelays], Awaitable[None]]], Play]:
    """Make a case begin in the first slot of a quiet round.

    On a busy machine the kit's own bursts can be late, so a case that fails is played again with a
    longer slot. A roll call (S24) or a long broadcast (S33) cannot be blamed on the machine, and
    fails the case at once.
    """

    def wrap(scenario: Callable[[AsRelays], Awaitable[None]]) -> Play:
        async def play(kit: AsRelays) -> None:
            for slot_ms in options.SLOTS_MS:
                try:
                    await _open(kit, slot_ms, can, **settings)
                    await scenario(kit)
                    return
                except Failure as failure:
                    kit.retire()
                    if failure.clause in ("S24", "S33") or slot_ms == options.SLOTS_MS[-1]:
                        raise

        return play

    return wrap


@case("quiet.no-roll-calls", "S24", "No roll call follows the start, in a round or in a pause")
@quietly(pause=WATCH_SECONDS)
async def no_roll_calls(kit: AsRelays) -> None:
    """Nobody bursts. The kit checks each broadcast as it arrives, so this only has to listen."""
    kit.retire()
    first, deadline = kit.round.round, time.monotonic() + WATCH_SECONDS
    limit = WATCH_SECONDS + kit.patience.answer
    while time.monotonic() < deadline:
        await kit.advance("the next broadcast", limit)
    for _ in range(10):
        if kit.now.rounds.keys() - {first}:
            return
        await kit.advance("another round", limit)
    raise Failure("another round", "none in 10 broadcasts")


@case("quiet.stranger", "S25", "The burst of a relay that was never heard before counts")
@quietly()
async def stranger(kit: AsRelays) -> None:
    kit.fleet += [StandIn("d"), StandIn("f")]
    await kit.slot("ad", "e")
    kit.say("f", "burst", kit.burst(kit.process("f")))  # A duplicate counts once.
    await kit.win("f")


@case("quiet.late", "S27", "A late burst makes an open round suspect, and a duplicate does not")
@quietly()
async def late(kit: AsRelays) -> None:
    for bursting, outcome, status in (("ab", "e", "ok"), ("", "0", "suspect")):
        if status == "suspect":
            await kit.open()
        delayed = kit.burst(kit.process("b"))
        await kit.slot(bursting, outcome)
        kit.send("relay/b/burst", delayed)
        kit.answer("a")
        await kit.result(status, "a")


@case("quiet.busy", "S31", "A round whose slot a busy relay missed is suspect", should=True)
@quietly()
async def busy(kit: AsRelays) -> None:
    behind = kit.answering(kit.process("b"))
    await kit.slot("", "0")
    kit.send("relay/b/busy", behind)
    kit.answer("a")
    await kit.result("suspect", "a")


@case("quiet.bye", "S28", "After a `bye`, the open round is run again")
@quietly()
async def bye(kit: AsRelays) -> None:
    kit.fleet.append(leaver := StandIn("e"))
    await kit.slot("ae", "e")
    kit.leave(leaver)
    await restarted(kit, kit.patience.answer)
    await kit.win("b")


@case("quiet.dead-relay", "S28", "A collision that only idle slots follow is doubted", should=True)
@quietly()
async def dead_relay(kit: AsRelays) -> None:
    def doubted() -> bool:
        return any(line.history.endswith("r") for line in kit.now.rounds.values())

    await kit.slot("ab", "e")
    await kit.play_until(doubted, "", "the outcome `r`", 10)
    await kit.play_until(lambda: kit.now.results, "a", "a result")


@case("quiet.reminder", "S30", "A winner that announces itself is reminded", should=True)
@quietly()
async def reminder(kit: AsRelays) -> None:
    number = kit.round.round
    await kit.win("c")
    await kit.open()
    await kit.win("b")
    kit.send("relay/c/hello", f"v=1 id={kit.process('c').id} of=1 can=none")
    await kit.reminded(number, "c")


@case("quiet.names", "S29", "A new id takes over a name, unless the old one lives", should=True)
@quietly()
async def names(kit: AsRelays) -> None:
    def won() -> bool:
        return any(result["selected"] == "a" for result in kit.now.results.values())

    kit.retire()
    await kit.slot("ab", "e")
    kit.fleet.insert(0, twin := StandIn("a"))
    await kit.play_until(won, "a", "a win for the new id named a")
    kit.fleet.remove(twin)
    await kit.play_until(lambda: twin.id in kit.refused, "a", "the new id in `refused`")


@case("quiet.result", "S26", "The last result is sent without a roll call or a further round")
@quietly(rounds=1)
async def result(kit: AsRelays) -> None:
    kit.retire()
    await kit.win()


@case("quiet.end", "S17 S26", "After the last round comes a timed `end=1`", should=True)
@quietly(rounds=1)
async def end(kit: AsRelays) -> None:
    kit.retire()
    await kit.play_until(lambda: "end" in kit.now.header, "a", "end=1")
