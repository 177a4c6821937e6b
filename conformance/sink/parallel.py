"""Cases for a sink that keeps several rounds in flight."""

from collections.abc import Callable

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import TIMEOUT
from .members import ROUNDS_TO_JOIN

CASES = Suite()
case = CASES.case

# Who bursts in each slot. The rounds take these scripts in turn.
SCRIPTS = (["a"], ["ab", "b"], ["ac", "", "c"], ["bc", "abc", "", "a"])


async def in_flight(kit: AsRelays, parallel: object = 4, **settings: object) -> None:
    """Go on to a broadcast with several rounds. They may have been left by an earlier case."""
    await kit.start("parallel", parallel=parallel, **settings)
    if "clock" in settings:  # A quiet sink may learn of abilities in no other way.
        for process in kit.fleet:
            kit.say(process.names, "hello", f"v=1 id={process.id} of=1 can=parallel")
    for _ in range(4):
        await kit.pass_roll_calls("a round")
        if len(kit.now.rounds) > 1:
            return
        await step(kit, "a" if kit.now.timed else "ab")
    raise Unsupported(f"the sink keeps one round in flight with RELAYSPLIT_PARALLEL={parallel}")


async def step(kit: AsRelays, names: str | dict[int, str], seconds: float | None = None) -> None:
    kit.answer(names)
    await kit.advance("the next slot of each round", seconds)
    await kit.pass_roll_calls("the next slot of each round")


async def judged_step(kit: AsRelays, bursts: dict[int, str], ignored: str = "") -> None:
    """Play a slot of each round, and require that each round gets its own outcome."""
    slots = {number: line.slot for number, line in kit.now.rounds.items()}
    await step(kit, bursts)
    for number, slot in slots.items():
        names, line = bursts[number].strip(ignored), kit.now.rounds.get(number)
        outcome = "01e"[min(len(names), 2)]
        if outcome == "1":
            right, expected = not line, f"round {number} to end with {names} selected"
            kit.owe(number, "ok", names)
        else:
            right = bool(line and line.history[slot - 1 :].replace("r", "0") == outcome)
            expected = f"round {number} to go on with the outcome `{outcome}`"
        require(right, expected, kit.describe(number))


@case("parallel.rounds", "S13 S3 S5", "Rounds in flight together are counted apart")
async def counted_apart(kit: AsRelays) -> None:
    await in_flight(kit)
    scripts: dict[int, list[str]] = {}
    while len(scripts) < 16:
        for number in kit.now.rounds:
            scripts.setdefault(number, list(SCRIPTS[len(scripts) % len(SCRIPTS)]))
        await judged_step(kit, {number: scripts[number].pop(0) for number in kit.now.rounds})


@case("parallel.overtaken", "S3", "A slot waits for a relay's burst in each of the rounds")
async def overtaken(kit: AsRelays) -> None:
    await in_flight(kit)
    slow, (first, second, *_) = kit.process("c"), kit.now.rounds.values()
    kit.finish(slow, 2)
    for _ in range(2):
        kit.say("c", "burst", kit.burst(slow, first))
    kit.answer("a", but=slow)
    await kit.hold("c's `done` counts two bursts, and the same one has come twice")
    kit.say("c", "burst", kit.burst(slow, second))
    kit.round = second
    await kit.expect("e")


@case("parallel.best-q", "S8 S13", "With Q = 2, each round in flight has winners of its own")
async def best_two(kit: AsRelays) -> None:
    await in_flight(kit, select=2)
    kit.retire()
    first, second, *_ = kit.now.rounds
    for one, other in (("ac", "ab"), ("a", "b"), ("c", "a")):
        await step(kit, {first: one, second: other})
    kit.owe(first, "ok", "ac")
    kit.owe(second, "ok", "ba")


@case("parallel.rerun", "S10", "After a `bye`, every round in flight is run again")
async def after_bye(kit: AsRelays) -> None:
    await in_flight(kit)
    await rerun_all(kit, kit.leave)


@case("parallel.silent", "S10", "After a time-out, every round in flight is run again")
async def after_time_out(kit: AsRelays) -> None:
    await in_flight(kit, relay_timeout=TIMEOUT)
    await rerun_all(kit, kit.fleet.remove)


async def rerun_all(kit: AsRelays, lose: Callable[[StandIn], None]) -> None:
    await step(kit, "a")  # Only the first round waits for RELAYSPLIT_NODES members.
    for _ in range(3):
        await step(kit, "ab")
    flying = set(kit.now.rounds)
    lose(kit.process("c"))
    await step(kit, "ab", TIMEOUT + kit.patience.answer)
    expected = f"the rounds {sorted(flying)} again from slot 1"
    for _ in range(len(flying)):
        again = all(line.slot == 1 for line in kit.now.rounds.values())
        require(again, expected, ", ".join(map(kit.describe, kit.now.rounds)))
        flying -= kit.now.rounds.keys()
        await judged_step(kit, dict.fromkeys(kit.now.rounds, "b"))
    require(not flying, expected, f"nothing more of the rounds {sorted(flying)}")


@case("parallel.join", "S2", "A newcomer does not count while any round stays open")
async def newcomer(kit: AsRelays) -> None:
    await in_flight(kit)
    lasting = next(iter(kit.now.rounds))
    kit.retire()
    kit.fleet.append(StandIn("d", "parallel"))
    for _ in range(4):
        await judged_step(kit, dict.fromkeys(kit.now.rounds, "ad") | {lasting: "ab"}, "d")


@case("parallel.last", "S17 S9", "No `end=1` comes while any of the last rounds is in flight")
async def last(kit: AsRelays) -> None:
    await in_flight(kit, rounds=4)
    kit.retire()
    while len(kit.now.rounds) > 1:  # The rounds end one by one, the last to open first.
        *_, ending = kit.now.rounds
        await judged_step(kit, dict.fromkeys(kit.now.rounds, "ab") | {ending: "a"})
    [kit.round] = kit.now.rounds.values()
    await kit.win()


@case("parallel.simple-relay", "S13", "One relay without `parallel` keeps it to one round")
async def simple_relay(kit: AsRelays) -> None:
    await in_flight(kit)
    kit.retire()
    await kit.start(can="parallel", parallel=4)
    kit.retire()
    kit.process("b").can = "nonparallel,parallels"
    for _ in range(3):
        await kit.open()
        await kit.slot("ab", "e")
        await kit.win()


@case("parallel.simple-newcomer", "S13 S2", "A newcomer without `parallel` ends parallel rounds")
async def simple_newcomer(kit: AsRelays) -> None:
    await in_flight(kit)
    kit.retire()
    kit.fleet.append(StandIn("d"))
    for _ in range(2 * ROUNDS_TO_JOIN):  # The rounds all end together, so it can be admitted.
        await step(kit, "a")
    count = len(kit.now.rounds)
    require(count == 1, "one round in flight, with d a member", f"{count} round lines")
