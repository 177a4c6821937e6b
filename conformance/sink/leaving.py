"""Cases for members that leave or fall silent, and for the rounds that are then run again."""

import time

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .lockstep import SECOND
from .members import admitted, admitted_at_last, awaited, join
from .rounds import calls_the_roll, check_n

CASES = Suite()
case = CASES.case

TIMEOUT = 2


async def restarted(kit: AsRelays, bursting: str = "a", seconds: float | None = None) -> None:
    """The members have changed during the open slot. Require that the round starts again."""
    number = kit.round.round
    expected = f"round {number} again from slot 1"
    kit.answer(bursting)
    again = await kit.goes_on(expected, seconds) and kit.round.slot == 1
    require(again, expected, kit.describe(number))


async def dropped(kit: AsRelays, process: StandIn) -> None:
    """Require that the round is won without the process, although its relays burst."""
    for name in process.names:
        kit.say(name, "burst", kit.burst(process))
    await kit.win("b")


async def later_round(kit: AsRelays, can: str = "", **settings: object) -> None:
    """Open a round that is not the first, as only that one waits for RELAYSPLIT_NODES members."""
    await kit.opened(can, **settings)
    await kit.win()
    await kit.open()


@case("members.bye", "S10", "After a `bye`, the open round is run again")
async def bye(kit: AsRelays) -> None:
    await kit.start()
    await join(kit, *(leavers := [StandIn(name) for name in "defg"]))
    for leaver in leavers:
        await admitted(kit, leaver)
    d, e, f, g = leavers
    await kit.open()
    await kit.slot("ad", "e")
    kit.leave(d)
    await restarted(kit)
    await dropped(kit, d)

    await kit.open()
    kit.leave(e, " will=1 breaks=0 keepalive=60")  # In slot 1, with a collision to carry over.
    await restarted(kit, "ab")
    await kit.slot("ab", "e")
    kit.finish(f)  # It has finished the slot when it leaves, and the round has been run again once.
    kit.leave(f)
    await restarted(kit, "ab")
    await kit.slot("ag", "e")
    kit.say("g", "burst", kit.burst(g))  # It would have won.
    kit.finish(g, 1)
    kit.leave(g)
    await restarted(kit, "")
    await dropped(kit, g)
    await kit.open()
    await kit.win()


@case("members.other-bye", "S10", "A `bye` with another id, as from an earlier life, drops nobody")
async def other_bye(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    id = kit.process("a").id
    for other in (f"{id}0", f"0{id}", id[:-1], id[1:]):
        kit.send("relay/a/bye", f"v=1 id={other}")
    await kit.slot("ab", "e")
    await kit.win("a")


@case("members.visitor", "S10 S2", "A newcomer that says `bye` is neither awaited nor admitted")
async def visitor(kit: AsRelays) -> None:
    await kit.opened()
    await join(kit, newcomer := StandIn("d"))
    await kit.slot("ab", "e")
    kit.leave(newcomer)
    kit.answer("ab")
    await kit.goes_on("the round to go on, or to be run again")
    await kit.win()
    await kit.open()
    await dropped(kit, newcomer)


@case("members.early-bye", "S10", "A `bye` in a roll call drops a member too")
async def early_bye(kit: AsRelays) -> None:
    await kit.start(nodes=4)
    kit.retire()
    for _ in range(3):
        kit.answer()
        await kit.wait(lambda: kit.news, 0.3)
        while kit.news:
            await kit.advance("the newest roll call")
    if kit.record.lines:
        raise Unsupported("the sink does not wait for RELAYSPLIT_NODES members")
    kit.leave(gone := kit.process("c"))
    kit.fleet += [StandIn(name) for name in "de"]
    await kit.open()
    await dropped(kit, gone)


@case("members.return", "S2 S11", "A relay that left is admitted again, with its id or a new one")
async def comes_back(kit: AsRelays) -> None:
    await later_round(kit)
    for process in (kit.process("c"), StandIn("c")):
        await kit.slot("ab", "e")
        kit.leave(kit.process("c"))
        await restarted(kit)
        kit.fleet.append(process)
        await kit.slot("abc", "e")
        await kit.slot("c", "0")
        await kit.win("b")
        await admitted(kit, process)
        await kit.open()
    await kit.win()


@case("members.n", "S7", "n follows the members as they come and go", should=True)
async def n_follows(kit: AsRelays) -> None:
    await kit.start()
    await join(kit, pair := StandIn("pq"))
    await admitted(kit, pair)
    await kit.open()
    check_n(kit)
    kit.leave(pair)
    await restarted(kit)
    check_n(kit)


async def _all_leave(kit: AsRelays) -> bool:
    """Gives whether the sink then opens a slot."""
    await later_round(kit)
    for name in "cb":
        kit.leave(kit.process(name))
        await restarted(kit, "")
    kit.leave(kit.process("a"))
    if not await kit.wait(lambda: kit.news, SECOND):
        return False
    await kit.advance("a roll call")
    await kit.wait(lambda: kit.news, 0.1)
    return any(broadcast.rounds for broadcast in (kit.now, *kit.news))


@case("members.all-leave", "S10 S2", "When every member has left, newcomers take the round over")
async def all_leave(kit: AsRelays) -> None:
    if await _all_leave(kit):
        raise Unsupported("the sink runs rounds without members")
    kit.fleet = [StandIn(name) for name in "def"]
    await restarted(kit, "")


@case("members.nobody", "S10", "With no member left, the round waits for one", should=True)
async def nobody(kit: AsRelays) -> None:
    await _all_leave(kit)
    await calls_the_roll(kit, "while no member is left")
    kit.fleet = [StandIn("d")]
    await restarted(kit, "")


@case("members.reminder", "S18", "A winner that missed its result is reminded", should=True)
async def reminder(kit: AsRelays) -> None:
    await later_round(kit)
    number, winner = kit.round.round, kit.process("a")
    await kit.win("a")
    await miss_result(kit, number, winner)
    kit.retire()
    await kit.reminded(number, "a")


async def miss_result(kit: AsRelays, number: int, winner: StandIn) -> None:
    """Have the winner's connection break just as its result is sent."""
    await kit.result_of(number)
    kit.send(kit.topic(winner.speaker, "bye"), f"v=1 id={winner.id}")
    kit.answer(but=winner)
    await kit.advance("the next broadcast, without the relay that left")


@case("members.patient", "S3 S10", "The time-out starts afresh with each broadcast")
async def patient(kit: AsRelays) -> None:
    await kit.opened(relay_timeout=TIMEOUT)
    for _ in range(4):
        kit.answer("ab", but=kit.process("c"))
        await kit.wait(lambda: kit.news, TIMEOUT / 3)
        kit.finish(kit.process("c"))
        await kit.tap.flush()
        if time.monotonic() > kit.now.heard_at + 0.75 * TIMEOUT:
            kit.retire()
            raise Unsupported("the machine is too busy for the kit to answer within the time-out")
        await kit.expect("e")
    await kit.win()


@case("members.busy", "S21", "A member that says `busy` outlasts the time-out", should=True)
async def busy(kit: AsRelays) -> None:
    await kit.opened(relay_timeout=TIMEOUT)
    slow, deadline = kit.process("c"), time.monotonic() + TIMEOUT + 1
    kit.answer("a", but=slow)
    while time.monotonic() < deadline:
        kit.repeat("relay/c/busy", kit.answering(slow))
        await kit.hold("c says `busy` ten times a second", seconds=0.1)
    kit.finish(slow)
    await kit.result("ok", "a")


@case("members.vanished", "S10", "A newcomer that falls silent does not hold the sink up for good")
async def vanished(kit: AsRelays) -> None:
    await kit.opened(relay_timeout=TIMEOUT)
    await join(kit, newcomer := StandIn("d"))
    await kit.slot("ab", "e")
    kit.fleet.remove(newcomer)
    for _ in range(6):  # The sink may wait for it in this round, or admit it for the next.
        kit.answer("a")
        await kit.advance("a new broadcast, once d is dropped", TIMEOUT + kit.patience.answer)


@case("members.silent", "S10", "A silent member is dropped, and the open round is run again")
async def silent(kit: AsRelays) -> None:
    await later_round(kit, relay_timeout=TIMEOUT)
    began = time.monotonic()
    await kit.slot("ac", "e")
    kit.fleet.remove(gone := kit.process("c"))
    await restarted(kit, seconds=TIMEOUT + kit.patience.answer)
    took, expected = time.monotonic() - began, f"patience for the time-out of {TIMEOUT} s"
    require(took > 0.75 * TIMEOUT, expected, f"a rerun after {took:.1f} s")
    await dropped(kit, gone)
    await kit.pass_roll_calls("a round")
    kit.fleet.append(gone)
    await admitted_at_last(kit, gone, "c", TIMEOUT)  # The sink may distrust it for a while.


@case("members.unfinished", "S10", "A member whose burst never arrives is dropped, though it talks")
async def unfinished(kit: AsRelays) -> None:
    await later_round(kit, relay_timeout=TIMEOUT)
    await kit.slot("ac", "e")
    kit.retire()
    kit.finish(kit.process("c"), 1)  # This is said again on each repeat.
    kit.fleet.remove(gone := kit.process("c"))
    kit.answer("a")
    await kit.wait(lambda: kit.news, TIMEOUT + kit.patience.answer)
    kit.fleet.append(gone)  # Its `done` may have made it a newcomer.
    require(kit.news, f"c to be dropped after {TIMEOUT} s", "no new broadcast")
    await restarted(kit)


@case("members.restart", "S2 S11 S10", "A member that restarts without a `bye` gets its name back")
async def restart(kit: AsRelays) -> None:
    await later_round(kit, relay_timeout=TIMEOUT)
    await kit.win()
    kit.fleet[-1] = reborn = StandIn("c")  # The old process is silent from the result on.
    expected = "a new broadcast, once the old process has been dropped"
    kit.answer()
    await kit.advance(expected, TIMEOUT + kit.patience.answer)
    await admitted(kit, reborn)
    await kit.open()
    await awaited(kit, reborn, "the new process has not said `done`", "S3")
