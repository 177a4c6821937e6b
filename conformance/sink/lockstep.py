"""Cases for when a sink closes a lockstep slot."""

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, require
from ..harness.stand_in import StandIn

CASES = Suite()
case = CASES.case


# What the kit allows for "within a second".
SECOND = 1.4
# How long one slot is kept open, to outlast a sink that tires of waiting or of repeating.
LONG_SECONDS = 3


@case(
    "lockstep.slow-relay", "S3 S4 S1", "A slot stays open, and is repeated, until the last `done`"
)
async def slow_relay(kit: AsRelays) -> None:
    await kit.opened()
    slow = kit.process("c")
    kit.answer("a", but=slow)
    kit.finish(kit.process("b"))  # A second `done` from b must not be taken for c's.
    await kit.hold("c has not said `done`")
    kit.say("c", "burst", kit.burst(slow))
    kit.finish(slow, 1)
    await kit.expect("e")
    kit.answer("ab", but=slow)
    kit.say("c", "hello", f"v=1 id={slow.id} of=1")
    kit.say("c", "burst", kit.burst(slow))
    await kit.hold("c has not said `done`, though the slot is a collision whatever it does")
    kit.finish(slow, 1)
    await kit.expect("e")
    for slow in kit.fleet[:2]:
        kit.say(slow.speaker, "burst", kit.burst(slow))
        kit.answer("c", but=slow)
        await kit.hold(f"{slow.speaker} has burst, but has not said `done`")
        kit.finish(slow, 1)
        await kit.expect("e")
    await kit.win()


@case("lockstep.repeats", "S4 S3", "The first repeat comes within a second, and repeats go on")
async def repeats(kit: AsRelays) -> None:
    await kit.opened()
    slow = kit.process("c")

    async def soon(answered: bool) -> bool:
        await kit.slot("ab", "e")
        if answered:
            kit.answer("ab", but=slow)
        return await kit.wait(lambda: kit.repeats, SECOND)

    async def require_soon(answered: bool) -> None:
        # A busy machine may spoil a try.
        in_time = await soon(answered) or await soon(answered) or await soon(answered)
        require(in_time, "a repeat within a second", f"none in {SECOND:g} s, in three slots")

    await require_soon(answered=False)
    await require_soon(answered=True)
    await kit.hold("c has not said `done`", "S3", LONG_SECONDS)
    await kit.repeated("c has not said `done`")
    await require_soon(answered=False)  # The long wait must not have slowed it for good.
    await kit.win()


@case("lockstep.same-bytes", "S1 S4", "A repeat keeps its result, and gains nothing from answers")
async def same_bytes(kit: AsRelays) -> None:
    await kit.opened()
    await kit.win()
    await kit.repeated("nobody has said `done`")
    await kit.open()
    await kit.repeated("nobody has said `done`")
    await kit.slot("ab", "e")
    kit.fleet += [StandIn("pq"), StandIn("a"), StandIn("d")]
    kit.answer("ab", but=kit.process("c"))
    await kit.repeated("c has not said `done`")
    await kit.hold("c has not said `done`, and newcomers cannot say it for c", "S3")
    kit.finish(kit.process("c"))
    await kit.expect("e")


@case("lockstep.overtaken", "S3 S4", "A `done` that overtakes its burst does not close the slot")
async def overtaken(kit: AsRelays) -> None:
    await kit.opened()
    slow = kit.process("c")
    kit.finish(slow, 1)
    kit.answer("a", but=slow)
    kit.say("a", "burst", kit.burst(kit.process("a")))  # Neither of these stands in for c's.
    kit.say("x", "burst", kit.burst(StandIn("x")))
    await kit.hold("c's `done` counts a burst that has not come")
    await kit.repeated("c's burst may have been lost")
    kit.say("c", "burst", kit.burst(slow))
    await kit.expect("e")
    kit.finish(slow, 1)
    kit.answer(but=slow)
    await kit.hold("c's `done` counts a burst that has not come, as in the slot before")
    kit.say("c", "burst", kit.burst(slow))
    await kit.result("ok", "c")


@case("lockstep.failures", "S21", "A slot waits for a `failed` that a `done` counts", should=True)
async def failures(kit: AsRelays) -> None:
    await kit.opened()
    broken = kit.process("c")
    kit.say("c", "done", f"{kit.done(broken, 0)} failures=1")
    kit.answer("a", but=broken)
    await kit.hold("c's `done` counts a `failed` that has not come")
    kit.say("c", "failed", f"{kit.answering(broken)} round={kit.round.round}")
    await kit.result("ok", "a")


@case("lockstep.stale", "S6", "Bursts and `done`s of an earlier tick or another sink do not count")
async def stale(kit: AsRelays) -> None:
    await kit.opened()
    b = kit.process("b")
    old_burst, old_done = kit.burst(b), kit.done(b, 0)
    await kit.slot("ab", "e")
    kit.say("b", "burst", old_burst)
    kit.say("b", "done", old_done)
    id, tick = kit.now.header["sink"], kit.now.tick
    ids = {"other", f"{id[:-1]}x", f"{id[:-1]}y", id[:-1], f"{id}0", f"0{id}", id.swapcase()}
    ticks = {wire.words(old_burst)["tick"], tick + 2**16, tick + 2**32, f"{tick}000"}
    for key, right, others in (("sink", id, ids - {id, ""}), ("tick", tick, ticks)):
        for wrong in sorted(map(str, others)):
            for kind, text in (("burst", kit.burst(b)), ("done", kit.done(b, 0))):
                kit.say("b", kind, text.replace(f" {key}={right} ", f" {key}={wrong} "))
    kit.answer("a", but=b)
    await kit.hold("b's `done`s are for another tick and another sink")
    kit.finish(b)
    await kit.result("ok", "a")


@case("lockstep.other-slot", "S6", "A burst for another round or slot is dropped", should=True)
async def other_slot(kit: AsRelays) -> None:
    await kit.opened()
    line, start = kit.round, kit.answering(kit.process("b"))
    kit.say("b", "burst", f"{start} round={line.round} slot={line.slot + 1}")
    kit.say("b", "burst", f"{start} round={line.round ^ 1} slot={line.slot}")
    await kit.win()
