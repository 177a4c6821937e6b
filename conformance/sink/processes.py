"""Cases for a process that serves several relays."""

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, require
from ..harness.stand_in import StandIn
from .leaving import TIMEOUT, dropped, restarted
from .members import ROUNDS_TO_JOIN, admitted, admitted_at_last, awaited, counts, join

CASES = Suite()
case = CASES.case


async def _member(kit: AsRelays, names: str, **settings: object) -> StandIn:
    """Have a process of these relays admitted, and open a round."""
    await kit.start("", **settings)
    await join(kit, process := StandIn(names))
    await admitted(kit, process)
    await kit.open()
    return process


@case("members.process", "S12", "A process of two relays is called, and both are admitted")
async def called(kit: AsRelays) -> None:
    pair = await _member(kit, "pq")
    expected = "the id of p and q in `call`, as only p had been named"
    require(kit.record.has_listed("call", pair), expected, "it was admitted without a call")
    await kit.win("q")


@case("members.one-done", "S40 S3", "One `done` answers for a process, whose bursts count apart")
async def one_done(kit: AsRelays) -> None:
    dozen = await _member(kit, "pqrstuvwxyzk")
    await kit.slot("pq", "e")
    await kit.slot(dozen.names, "e")
    dozen.speaker = "q"
    await awaited(kit, dozen, "the process has not said `done`")
    for name in "pp" + dozen.names[2:]:
        kit.say(name, "burst", kit.burst(dozen))
    kit.finish(dozen, len(dozen.names))
    kit.answer(but=dozen)
    await kit.hold("the `done` counts twelve bursts, and p's has come twice but q's has not", "S3")
    kit.say("q", "burst", kit.burst(dozen))
    await kit.expect("e")
    await kit.win("r")


@case("members.process-bye", "S40 S10", "A `bye` under any name drops the whole process")
async def process_bye(kit: AsRelays) -> None:
    pair = await _member(kit, "pq")
    await kit.slot("pq", "e")
    pair.speaker = "q"
    kit.leave(pair)
    await restarted(kit)
    await dropped(kit, pair)
    kit.fleet.append(heir := StandIn("qp"))  # Both names are free again.
    await admitted(kit, heir)


@case("members.process-name", "S11 S12", "A process is not admitted if any of its names is taken")
async def process_name(kit: AsRelays) -> None:
    await kit.start()
    await join(kit, owner := StandIn("pq"))
    await admitted(kit, owner)
    for process, name in ((StandIn("xc"), "x"), (StandIn("q"), "q")):
        kit.fleet.append(process)
        for _ in range(ROUNDS_TO_JOIN):
            expected = f"no count of {name}'s burst, as a member is named {process.names[-1]}"
            require(not await counts(kit, process, name), expected, "it won the round")


@case("members.unnamed", "S12", "A process is called until all its relays are named, and waits")
async def unnamed(kit: AsRelays) -> None:
    await kit.start(relay_timeout=TIMEOUT)
    await join(kit, trio := StandIn("pqr"))
    kit.shy.add("r")  # Its `hello` is lost.
    for _ in range(ROUNDS_TO_JOIN):
        was_called = kit.record.has_listed("call", trio)
        early = await counts(kit, trio, "p") and "r" in kit.shy
        require(not early, "no count of p's burst until r has been named", "p won the round")
        if was_called:
            break
    kit.shy.clear()
    await admitted_at_last(kit, trio, "r", TIMEOUT)  # The sink may call it only so often.


@case("members.process-silent", "S40 S10", "A time-out drops the whole process")
async def process_silent(kit: AsRelays) -> None:
    pair = await _member(kit, "pq", relay_timeout=TIMEOUT)
    await kit.slot("pq", "e")
    kit.fleet.remove(pair)
    await restarted(kit, seconds=TIMEOUT + kit.patience.answer)
    await dropped(kit, pair)
