"""Cases for whom a sink admits and refuses."""

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Suite, require
from ..harness.stand_in import StandIn

CASES = Suite()
case = CASES.case

# Rounds after which a relay that answers every broadcast must have been admitted.
ROUNDS_TO_JOIN = 5


async def join(kit: AsRelays, *processes: StandIn) -> None:
    """Have the processes come as a round opens."""
    await kit.pass_roll_calls("a round")
    kit.fleet += processes


async def counts(kit: AsRelays, process: StandIn, name: str) -> bool:
    """Play a round to learn whether this process's burst, under this name, counts."""

    def answer(others: str) -> None:
        kit.say(name, "burst", kit.burst(process))
        kit.finish(process, 1)
        kit.answer(others, but=process)

    await kit.open()
    await kit.leeway()
    answer("")
    if not await kit.goes_on(f"the outcome of round {kit.round.round}'s slot"):
        kit.owe(kit.round.round, "ok", name)
        return True
    other = next(p.speaker for p in kit.fleet if name not in p.names and p is not process)
    answer(other)
    await kit.result("ok", other)
    return False


async def admitted(kit: AsRelays, process: StandIn, rounds: int = ROUNDS_TO_JOIN) -> None:
    """Play rounds until the process is a member."""
    for _ in range(rounds):
        if await counts(kit, process, process.speaker):
            return
    name = kit.spelling.get(process.speaker, process.speaker)
    raise Failure(f"relay {name} to be admitted", f"its burst ignored in {rounds} rounds")


async def admitted_at_last(kit: AsRelays, process: StandIn, name: str, seconds: float) -> None:
    """Play rounds until this name counts, where the sink may let some time pass first."""
    deadline = kit.clock() + seconds + kit.patience.answer
    while not await counts(kit, process, name):
        require(kit.clock() < deadline, f"relay {name} to be admitted", "its burst ignored")
        await kit.wait(lambda: False, 0.1)


async def awaited(kit: AsRelays, process: StandIn, why: str, clause: str | None = None) -> None:
    """Require that the open slot waits for the process, and that its burst then counts."""
    kit.answer("b" if "a" in process.names else "a", but=process)
    await kit.hold(why, clause)
    kit.say(process.speaker, "burst", kit.burst(process))
    kit.finish(process, 1)
    await kit.expect("e")


@case("members.join", "S2", "A relay that comes during a round counts only in a later one")
async def during_a_round(kit: AsRelays) -> None:
    await kit.opened()
    await kit.leeway()
    kit.say("x", "burst", kit.burst(StandIn("x")))  # It never says `done`.
    await join(kit, newcomer := StandIn("d"))
    for names, outcome in (("d", "0"), ("abd", "e"), ("d", "0"), ("abd", "e")):
        await kit.slot(names, outcome)
    await kit.win()
    await admitted(kit, newcomer)
    await kit.open()
    await awaited(kit, newcomer, "d is a member, and has not said `done`", "S3")


@case("members.phases", "S2", "Relays are admitted whenever they come, and however many")
async def phases(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    await join(kit, last_slot := StandIn("d"))
    await kit.win()
    kit.fleet.append(with_result := StandIn("e"))
    await admitted(kit, with_result)
    await admitted(kit, last_slot)
    crowd = [StandIn(chr(0x100 + index)) for index in range(70)]
    kit.spelling = {process.names: f"n{index}" for index, process in enumerate(crowd)}
    kit.fleet += crowd
    kit.retire()
    for process in (*crowd[:2], crowd[35], crowd[-1]):
        await admitted(kit, process)
    await kit.open()
    await awaited(kit, crowd[0], "n0 is a member, and has not said `done`", "S3")


@case("members.slow", "S2", "A newcomer that answers only ticks that have closed is admitted")
async def slow(kit: AsRelays) -> None:
    await kit.start()
    await join(kit, newcomer := StandIn("d"))
    kit.slow.add("d")
    await admitted(kit, newcomer)


@case("members.unproven", "S2", "Neither a `hello`, a burst nor another sink's `done` admits")
async def unproven(kit: AsRelays) -> None:
    await kit.opened()
    await join(kit, stranger := StandIn("d"))
    kit.shy.add("d")
    kit.send("relay/d/hello", f"v=1 id={stranger.id} of=1 can=none")
    kit.send("relay/d/burst", kit.burst(stranger))
    kit.send("relay/d/done", f"v=1 id={stranger.id} sink=other tick={kit.now.tick} bursts=0")
    await kit.win()
    await kit.open()
    await kit.leeway()
    if "d" in kit.shy:  # Otherwise the sink has waited for it, and it has finished a broadcast.
        kit.shy.clear()
        await kit.slot("d", "0")
    await kit.win()
    await admitted(kit, stranger)


async def _impostor(kit: AsRelays) -> StandIn:
    """Have a second process claim the name a."""
    await kit.start()
    await join(kit, impostor := StandIn("a"))
    for _ in range(ROUNDS_TO_JOIN):
        counted = await counts(kit, impostor, "a")
        expected = "no count of a burst from a second id named a"
        require(not counted, expected, "it won the round", "S11")
    return impostor


@case("members.name-taken", "S11", "A second process with a member's name is not admitted")
async def name_taken(kit: AsRelays) -> None:
    impostor = await _impostor(kit)
    await kit.open()
    await awaited(kit, kit.process("a"), "only the second id named a has said `done`")
    kit.leave(impostor)  # The sink may run the round again for that, but must keep the member.
    kit.answer("bc")
    await kit.goes_on("the round to go on")
    await awaited(kit, kit.process("a"), "only the second id named a has said `bye`", "S10")
    await kit.win()


@case("members.twins", "S11", "Of two newcomers with one name, only one is admitted")
async def twins(kit: AsRelays) -> None:
    await kit.start()
    await join(kit, *(both := (StandIn("d"), StandIn("d"))))
    winners = {twin.id for twin in both * 3 if await counts(kit, twin, "d")}
    require(len(winners) == 1, "one of the two ids named d to count", f"{len(winners)} counted")


@case("members.refused", "S11", "A process that is not admitted is told so", should=True)
async def refused(kit: AsRelays) -> None:
    impostor = await _impostor(kit)
    told = kit.record.has_listed("refused", impostor)
    require(told, "the second id in `refused`", f"not in {ROUNDS_TO_JOIN} rounds")
