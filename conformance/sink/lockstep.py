"""Cases for when a sink closes a lockstep slot."""

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, require

CASES = Suite()
case = CASES.case


# What the kit allows for "within a second".
SECOND = 1.5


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
    await kit.win()


@case("lockstep.repeats", "S4", "The first repeat comes within a second, and repeats go on")
async def repeats(kit: AsRelays) -> None:
    await kit.opened()
    for _ in range(3):  # A busy machine may spoil a try.
        await kit.slot("ab", "e")
        if soon := await kit.wait(lambda: kit.repeats, SECOND):
            break
    require(soon, "a repeat within a second", f"none in {SECOND:g} s, in each of three slots")
    for _ in range(2):
        await kit.hold("nobody has said `done`")
    await kit.win()


@case("lockstep.overtaken", "S3", "A `done` that overtakes its burst does not close the slot")
async def overtaken(kit: AsRelays) -> None:
    await kit.opened()
    slow = kit.process("c")
    kit.finish(slow, 1)
    kit.answer("a", but=slow)
    await kit.hold("c's `done` counts a burst that has not come")
    kit.say("c", "burst", kit.burst(slow))
    await kit.expect("e")
    await kit.win()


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
    b, sink = kit.process("b"), f"sink={kit.now.header['sink']} "
    old_burst, old_done = kit.burst(b), kit.done(b, 0)
    await kit.slot("ab", "e")
    kit.say("b", "burst", old_burst)
    kit.say("b", "done", old_done)
    tick = f"tick={kit.now.tick} "
    for right, wrong in (
        (sink, "sink=other "),
        (sink, f"{sink[:-2]}{'x' if sink[-2] != 'x' else 'y'} "),
        (sink, f"{sink[:-1]}0 "),
        (tick, f"tick={kit.now.tick + 1_000} "),
        (tick, f"tick={kit.now.tick + 2**32} "),
    ):
        kit.say("b", "burst", kit.burst(b).replace(right, wrong))
        kit.say("b", "done", kit.done(b, 0).replace(right, wrong))
    kit.answer("a", but=b)
    await kit.hold("b's `done`s are for another tick and another sink")
    kit.finish(b)
    await kit.result("ok", "a")
