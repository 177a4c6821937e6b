"""Cases for what a sink may offer: parallel rounds, the timed clock and pauses."""

import time

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Suite, Unsupported, require

CASES = Suite()
case = CASES.case

# Round r follows script r % 3. A script lists who bursts in each slot, and then the outcomes that
# the sink must announce for all slots but the last.
SCRIPTS = ((["a"], ""), (["ab", "b"], "e"), (["", "ac", "", "c"], "0e0"))
# The longer slot is tried only if the machine was too busy for the shorter.
SLOTS_MS = (150, 1500)
PAUSE_SECONDS = 3


@case("parallel.rounds", "S13 S3 S5", "Rounds in flight together are counted apart")
async def parallel(kit: AsRelays) -> None:
    await kit.start(can="parallel", parallel=4)
    kit.retire()
    flying: dict[int, int] = {}  # The slot that each round was last in.
    most = ended = 0
    await kit.pass_roll_calls("a round")
    while ended < 12:
        for number, slot in list(flying.items()):
            script, _ = SCRIPTS[number % 3]
            if slot == len(script):
                kit.check_result(number, "ok", script[-1])
                del flying[number]
                ended += 1
        await kit.pass_roll_calls("more rounds")
        most = max(most, len(kit.now.rounds))
        bursts = []
        for number, opening in kit.now.rounds.items():
            script, outcomes = SCRIPTS[number % 3]
            history = outcomes[: flying.get(number, 0)]
            require(opening.history == history, f"the outcomes `{history}`", kit.describe(number))
            flying[number] = opening.slot
            bursts += [(name, opening) for name in script[opening.slot - 1]]
        for process in kit.fleet:  # Every `done` overtakes its bursts.
            kit.finish(process, sum(name == process.names for name, _ in bursts))
        for name, opening in bursts:
            kit.say(name, "burst", kit.burst(kit.process(name), opening))
        await kit.advance("the next slot of each round")
    if most == 1:
        raise Unsupported("the sink keeps one round in flight with RELAYSPLIT_PARALLEL=4")


@case("parallel.rerun", "S10", "After a `bye`, every round in flight is run again")
async def rerun_all(kit: AsRelays) -> None:
    await kit.start(can="parallel", parallel=4)
    kit.retire()
    await kit.pass_roll_calls("a round")
    kit.answer()
    await kit.advance("the next slot of each round")
    flying = set(kit.now.rounds)
    kit.leave(kit.process("c"))
    kit.answer()
    await kit.advance(expected := f"rounds {sorted(flying)} again from slot 1")
    await kit.pass_roll_calls(expected)
    slots = {number: line.slot for number, line in kit.now.rounds.items()}
    again = set(slots.values()) == {1} and flying & slots.keys() and not kit.now.results
    require(again, expected, ", ".join(map(kit.describe, sorted(flying))))


@case("parallel.simple-relay", "S13", "One relay without `parallel` keeps it to one round")
async def simple_relay(kit: AsRelays) -> None:
    await kit.start(can="parallel", parallel=4)
    kit.retire()
    kit.process("b").can = "nonparallel,parallels"
    for _ in range(3):
        await kit.open()
        await kit.slot("ab", "e")
        await kit.win()


async def _open_timed(kit: AsRelays, slot_ms: int, rounds: int = 1) -> None:
    await kit.start(clock="timed", slot_ms=slot_ms, rounds=rounds, relay_timeout=4)
    kit.retire()
    await kit.open()
    if not kit.now.timed:
        raise Unsupported("the sink opens lockstep slots with RELAYSPLIT_CLOCK=timed")


async def _timed_round(kit: AsRelays, slot_ms: int) -> None:
    await _open_timed(kit, slot_ms)
    began = time.monotonic()
    duplicate = kit.burst(kit.process("a"))
    await kit.slot("ab", "e")
    kit.send("relay/a/burst", duplicate)  # Late, but a copy of one that was counted.
    await kit.slot("", "0")
    took = 1e3 * (time.monotonic() - began)
    require(1.5 < took / slot_ms < 3, f"two slots of {slot_ms} ms", f"{took:.0f} ms in all")
    try:
        await kit.win()
    except Failure as failure:
        failure.clause = "S15" if "status=suspect" in failure.seen else failure.clause
        raise


@case("timed.slots", "S14 S15", "Timed slots close by the clock, and a late duplicate does no harm")
async def timed_slots(kit: AsRelays) -> None:
    try:
        await _timed_round(kit, SLOTS_MS[0])
    except Failure:
        await _timed_round(kit, SLOTS_MS[1])


@case("timed.late", "S15", "A late burst makes the round suspect, though it had ended")
async def late(kit: AsRelays) -> None:
    await _open_timed(kit, SLOTS_MS[0])
    number, delayed = kit.round.round, kit.burst(kit.process("b"))
    kit.answer("a")
    await kit.advance("the slot to close")
    kit.send("relay/b/burst", delayed)
    deadline = kit.clock() + kit.patience.start
    while number not in kit.now.results and kit.clock() < deadline:
        kit.answer()  # If a's burst was late too, the round goes on through idle slots.
        await kit.advance(f"the result of round {number}")
    status = kit.now.results.get(number, {}).get("status")
    require(status == "suspect", f"result={number} status=suspect", kit.describe(number))


@case("timed.roll-calls", "S14", "A timed run takes roll calls", should=True)
async def roll_calls(kit: AsRelays) -> None:
    await _open_timed(kit, 20, rounds=100_000)
    slots = 0
    while kit.now.timed:
        slots += 1
        require(slots <= 150, "a lockstep roll call about once a second", "none in 3 s of slots")
        await kit.advance("the next slot")


@case("idle.roll-call", "S20", "After a pause, a roll call comes before the next round")
async def pause(kit: AsRelays) -> None:
    await kit.start(pause=PAUSE_SECONDS)
    kit.retire()
    await kit.open()
    await kit.win()
    began = called = time.monotonic()
    seconds = PAUSE_SECONDS + kit.patience.answer
    deadline = kit.clock() + seconds
    while not kit.now.rounds:
        called = time.monotonic()
        require(kit.clock() < deadline, "another round", f"none in {seconds:g} s")
        kit.answer()
        await kit.advance("a roll call, and then another round", seconds)
    # The clause allows one second. The second one is for a busy machine.
    if time.monotonic() - began < 2:
        raise Unsupported("the sink does not wait between rounds with RELAYSPLIT_PAUSE")
    silence = time.monotonic() - called
    require(silence < 2, "a roll call just before the round", f"none for {silence:.1f} s")
