"""Cases for whom a sink admits, refuses and drops."""

import time

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Suite, require
from ..harness.stand_in import StandIn

CASES = Suite()
case = CASES.case


# Rounds after which a relay that answers every broadcast must have been admitted.
ROUNDS_TO_JOIN = 5


async def counts(kit: AsRelays, process: StandIn, name: str) -> bool:
    """Play a round to learn whether this process's burst, under this name, counts."""
    await kit.open()
    number = kit.round.round
    kit.say(name, "burst", kit.burst(process))
    kit.finish(process, 1)
    kit.answer(but=process)
    await kit.advance(f"the outcome of round {number}'s first slot")
    await kit.pass_roll_calls(f"the outcome of round {number}'s first slot", number)
    if number not in kit.now.rounds:
        kit.check_result(number, "ok", name)
        return True
    kit.round = kit.now.rounds[number]
    await kit.win("b")
    return False


async def admitted(kit: AsRelays, process: StandIn) -> None:
    """Play rounds until the last of the process's relays is a member."""
    name = process.names[-1]
    for _ in range(ROUNDS_TO_JOIN):
        if await counts(kit, process, name):
            return
    raise Failure(f"relay {name} to be admitted", f"its burst ignored in {ROUNDS_TO_JOIN} rounds")


@case("members.join", "S2", "A relay that comes during a round counts only in a later one")
async def join(kit: AsRelays) -> None:
    await kit.opened()
    kit.say("x", "burst", kit.burst(StandIn("x")))  # It never says `done`.
    kit.fleet.append(newcomer := StandIn("d"))
    for names, outcome in (("d", "0"), ("abd", "e"), ("d", "0"), ("d", "0")):
        await kit.slot(names, outcome)
    await kit.win()
    await admitted(kit, newcomer)


@case("members.process", "S12", "A process of two relays is called, and both are admitted")
async def process(kit: AsRelays) -> None:
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(pair := StandIn("pq"))
    await admitted(kit, pair)
    await kit.open()
    await kit.slot("pq", "e")
    burst = kit.burst(pair)
    for _ in range(2):
        kit.say("p", "burst", burst)
    kit.finish(pair, 2)
    kit.answer(but=pair)
    await kit.hold("the `done` of p and q counts two bursts, and only p's has come, twice", "S3")
    kit.say("q", "burst", burst)
    await kit.expect("e")
    await kit.win("p")


async def _impostor(kit: AsRelays) -> bool:
    """Have a second process claim the name a. Gives whether the sink told it `refused`."""
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(impostor := StandIn("a"))
    kit.refused.clear()
    for _ in range(ROUNDS_TO_JOIN):
        counted = await counts(kit, impostor, "a")
        require(not counted, "no count of a burst from a second id named a", "it won the round")
    kit.fleet.remove(impostor)
    kit.send("relay/a/bye", f"v=1 id={impostor.id}")
    return impostor.id in kit.refused


@case("members.name-taken", "S11", "A second process with a member's name is not admitted")
async def name_taken(kit: AsRelays) -> None:
    await _impostor(kit)


@case("members.refused", "S11", "A process that is not admitted is told so", should=True)
async def refused(kit: AsRelays) -> None:
    require(await _impostor(kit), "the second id in `refused`", f"not in {ROUNDS_TO_JOIN} rounds")


async def restarted(kit: AsRelays, seconds: float, bursting: str = "a") -> None:
    """The members have changed during the open slot. Require that the round starts again."""
    number = kit.round.round
    expected = f"round {number} again from slot 1"
    kit.answer(bursting)
    await kit.advance(expected, seconds)
    await kit.pass_roll_calls(expected, number)
    again = kit.now.rounds.get(number)
    if again is None or again.slot != 1:
        raise Failure(expected, kit.describe(number))
    kit.round = again


@case("members.bye", "S10", "After a `bye`, the open round is run again")
async def bye(kit: AsRelays) -> None:
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(leaver := StandIn("e"))
    await admitted(kit, leaver)
    await kit.open()
    await kit.slot("ae", "e")
    kit.leave(leaver)
    await restarted(kit, kit.patience.answer)
    await kit.win("b")


@case("members.other-bye", "S10", "A `bye` with another id, as from an earlier life, drops nobody")
async def other_bye(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    kit.send("relay/a/bye", f"v=1 id={kit.process('a').id}0")
    kit.answer("ab")
    await kit.expect("e", clause="S10")
    await kit.win("a")


@case("members.return", "S2 S11", "A relay that left is admitted again, with its id or a new one")
async def comes_back(kit: AsRelays) -> None:
    await kit.opened()
    for process in (kit.process("c"), StandIn("c")):
        await kit.slot("ab", "e")
        kit.leave(kit.process("c"))
        await restarted(kit, kit.patience.answer)
        kit.fleet.append(process)
        await kit.win("b")
        await admitted(kit, process)
        await kit.open()
    await kit.win()


@case("members.reminder", "S18", "A winner that missed its result is reminded", should=True)
async def reminder(kit: AsRelays) -> None:
    await kit.opened()
    number, winner = kit.round.round, kit.process("a")
    await kit.win("a")
    kit.send("relay/a/bye", f"v=1 id={winner.id}")
    kit.answer(but=winner)
    await kit.advance("the next broadcast, without the relay that left")
    await kit.reminded(number, "a")
    await admitted(kit, winner)


@case("members.busy", "S21", "A member that says `busy` outlasts the time-out", should=True)
async def busy(kit: AsRelays) -> None:
    await kit.opened(relay_timeout=2)
    slow, deadline = kit.process("c"), time.monotonic() + 3
    kit.answer("a", but=slow)
    while time.monotonic() < deadline:
        kit.repeat("relay/c/busy", kit.answering(slow))
        went_on = await kit.wait(lambda: kit.news, 0.1)
        expected = f"tick {kit.now.tick} to stay open, as c says `busy` ten times a second"
        require(not went_on, expected, "a new broadcast")
    kit.finish(slow)
    await kit.result("ok", "a")


@case("members.silent", "S10", "A silent member is dropped, and the open round is run again")
async def silent(kit: AsRelays) -> None:
    await kit.opened(relay_timeout=2)
    kit.retire()
    began = time.monotonic()
    await kit.slot("ac", "e")
    kit.fleet.remove(kit.process("c"))
    await restarted(kit, 2 + kit.patience.answer)
    took = time.monotonic() - began
    require(took > 1.5, "patience for the time-out of 2 s", f"a rerun after {took:.1f} s")
    await kit.win("b")
