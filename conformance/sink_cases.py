"""Cases that every sink must pass. With n = 3 and a load of 1.25 there are three fresh windows."""

import contextlib
import time
from typing import Any

from . import wire
from .as_relays import AsRelays, PlayedProcess
from .cases import Failure, Silence, Suite, require

CASES = Suite()
case = CASES.case

# Rounds after which a relay that answers every broadcast must have been admitted.
ROUNDS_TO_JOIN = 5


async def opened(kit: AsRelays, **settings: Any) -> None:
    await kit.start(**settings)
    await kit.open()


@case("members.discovery", "S2 G1 G2", "Roll calls go on until relays answer, then a round opens")
async def discovery(kit: AsRelays) -> None:
    kit.retire()
    await kit.start()
    calls = await kit.wait(lambda: len(kit.news) + kit.repeats >= 2, kit.patience.answer)
    require(calls, "a roll call at least once a second", "fewer, while nobody answered")
    rounds = any(broadcast.rounds for broadcast in (kit.now, *kit.news))
    require(not rounds, "only roll calls before there are members", "a round line")
    await kit.open()
    await kit.win()


@case("rounds.n", "S7", "n is the number of members", should=True)
async def announced_n(kit: AsRelays) -> None:
    await opened(kit)
    members, seen = sum(len(p.names) for p in kit.fleet), (kit.round.rules or {}).get("n")
    require(seen == str(members), f"n={members}", f"n={seen}")
    await kit.win()


@case("rounds.success", "S8 S9 S7 S1", "One burst ends a round, and the next has a new number")
async def success(kit: AsRelays) -> None:
    for name in "abc":
        await opened(kit)
        await kit.win(name)


@case("rounds.outcomes", "S5 S7", "No burst is idle, and two or three are a collision")
async def outcomes(kit: AsRelays) -> None:
    await opened(kit)
    for names, outcome in (("", "0"), ("abc", "e"), ("", "0"), ("bc", "e")):
        await kit.slot(names, outcome)
    await kit.win("c")


@case("rounds.duplicates", "S5", "A duplicate burst counts once")
async def duplicates(kit: AsRelays) -> None:
    await opened(kit)
    for _ in range(2):
        kit.say("b", "burst", kit.burst(kit.process("b")))
    await kit.win("b")


@case("rounds.deep", "S8 S7", "A round outlasts 140 collisions, which reach the draws")
async def deep(kit: AsRelays) -> None:
    await opened(kit)
    for _ in range(140):
        await kit.slot("ab", "e")
    await kit.win("b")


@case("rounds.equal-keys", "S8", "Two equal keys abort the round once the window cannot narrow")
async def equal_keys(kit: AsRelays) -> None:
    await opened(kit)
    # Each collision halves the window. It takes 33 to get through the cells, 63 to get through the
    # orders, 52 to narrow it to one draw, and one more to set `end` to `high`: 149 in all.
    for _ in range(149):
        await kit.slot("ab", "e")
    for _ in range(32):
        kit.answer("ab")
        await kit.advance("the next slot, or the result")
        if kit.round.round not in kit.now.rounds:
            break
        kit.round = kit.now.rounds[kit.round.round]
    kit.check_result(kit.round.round, "aborted", "")


@case(
    "lockstep.slow-relay", "S3 S4 S1", "A slot stays open, and is repeated, until the last `done`"
)
async def slow_relay(kit: AsRelays) -> None:
    await opened(kit)
    slow = kit.process("c")
    kit.answer("a", but=slow)
    kit.finish(kit.process("b"))  # A second `done` from b must not be taken for c's.
    await kit.hold("c has not said `done`")
    kit.say("c", "burst", kit.burst(slow))
    kit.finish(slow, 1)
    await kit.expect("e")
    await kit.win()


@case("lockstep.overtaken", "S3", "A `done` that overtakes its burst does not close the slot")
async def overtaken(kit: AsRelays) -> None:
    await opened(kit)
    slow = kit.process("c")
    kit.finish(slow, 1)
    kit.answer("a", but=slow)
    await kit.hold("c's `done` counts a burst that has not come")
    kit.say("c", "burst", kit.burst(slow))
    await kit.expect("e")
    await kit.win()


@case("lockstep.failures", "S21", "A slot waits for a `failed` that a `done` counts", should=True)
async def failures(kit: AsRelays) -> None:
    await opened(kit)
    broken = kit.process("c")
    kit.say("c", "done", f"{kit.done(broken, 0)} failures=1")
    kit.answer("a", but=broken)
    await kit.hold("c's `done` counts a `failed` that has not come")
    kit.say("c", "failed", f"{kit.answering(broken)} round={kit.round.round}")
    await kit.result("ok", "a")


@case("lockstep.stale", "S6", "Bursts and `done`s of an earlier tick or another sink do not count")
async def stale(kit: AsRelays) -> None:
    await opened(kit)
    b, sink = kit.process("b"), f"sink={kit.now.header['sink']} "
    old_burst, old_done = kit.burst(b), kit.done(b, 0)
    await kit.slot("ab", "e")
    for burst, done in (
        (old_burst, old_done),
        (kit.burst(b).replace(sink, "sink=other "), kit.done(b, 0).replace(sink, "sink=other ")),
    ):
        kit.say("b", "burst", burst)
        kit.say("b", "done", done)
    kit.answer("a", but=b)
    await kit.hold("b's `done`s are for another tick and another sink")
    kit.finish(b)
    await kit.result("ok", "a")


@case("format.unknown", "G5", "Unknown fields and kinds are passed over, and fields have any order")
async def unknown(kit: AsRelays) -> None:
    await opened(kit)
    a, b = kit.process("a"), kit.process("b")
    for kind in ("probe", "bursts", "battery"):
        kit.say("b", kind, kit.burst(b))
    for kind, text in (("burst", kit.burst(a)), ("done", f"{kit.done(a, 1)} can=fly")):
        kit.say("a", kind, " ".join(["uuid=x", "subtick=0", *reversed(text.split()), "w=1\n"]))
    kit.answer(but=a)
    await kit.result("ok", "a")


@case("format.versions", "G6", "Other versions are dropped")
async def versions(kit: AsRelays) -> None:
    await opened(kit)
    for version in ("v=2", "v=10", "v=1.1", "w=1"):
        kit.say("b", "burst", kit.burst(kit.process("b")).replace("v=1", version))
    await kit.win()


@case("format.malformed", "G7", "Malformed messages do not stop the sink")
async def malformed(kit: AsRelays) -> None:
    await opened(kit)
    numbers = f"v=1 id=x sink={kit.now.header['sink']} tick=-1 round=x slot= bursts=1e9 of=0"
    for kind in wire.UPLINK_KINDS:
        for payload in (b"", b"\xff\xfe\x00", b"v=1", b"= =\n=", b"x" * 4000, numbers.encode()):
            kit.send(f"relay/x/{kind}", payload)
    await kit.win()


@case("link.not-retained", "G3", "The sink retains nothing")
async def not_retained(kit: AsRelays) -> None:
    await opened(kit)
    await kit.win()
    await kit.check_nothing_retained()


async def counts(kit: AsRelays, process: PlayedProcess, name: str) -> bool:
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


async def admitted(kit: AsRelays, process: PlayedProcess) -> None:
    """Play rounds until the last of the process's relays is a member."""
    name = process.names[-1]
    for _ in range(ROUNDS_TO_JOIN):
        if await counts(kit, process, name):
            return
    raise Failure(f"relay {name} to be admitted", f"its burst ignored in {ROUNDS_TO_JOIN} rounds")


@case("members.join", "S2", "A relay that comes during a round counts only in a later one")
async def join(kit: AsRelays) -> None:
    await opened(kit)
    kit.fleet.append(newcomer := PlayedProcess("d"))
    for names, outcome in (("d", "0"), ("abd", "e"), ("d", "0"), ("d", "0")):
        await kit.slot(names, outcome)
    await kit.win()
    await admitted(kit, newcomer)


@case("members.process", "S12", "A process of two relays is called, and both are admitted")
async def process(kit: AsRelays) -> None:
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(pair := PlayedProcess("pq"))
    await admitted(kit, pair)
    await kit.open()
    await kit.slot("pq", "e")
    await kit.win("p")


async def _impostor(kit: AsRelays) -> bool:
    """Have a second process claim the name a. Gives whether the sink told it `refused`."""
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(impostor := PlayedProcess("a"))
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


async def rerun(kit: AsRelays, seconds: float) -> None:
    """A member has left without answering the open slot. Require that the round starts again."""
    number = kit.round.round
    expected = f"round {number} again from slot 1, without the relay that left"
    kit.answer("a")
    await kit.advance(expected, seconds)
    await kit.pass_roll_calls(expected, number)
    again = kit.now.rounds.get(number)
    if again is None or again.slot != 1:
        raise Failure(expected, kit.describe(number))
    kit.round = again
    await kit.win("b")


@case("members.bye", "S10", "After a `bye`, the open round is run again")
async def bye(kit: AsRelays) -> None:
    await kit.start()
    await kit.pass_roll_calls("a round")
    kit.fleet.append(leaver := PlayedProcess("e"))
    await admitted(kit, leaver)
    await kit.open()
    await kit.slot("ae", "e")
    kit.fleet.remove(leaver)
    kit.send("relay/e/bye", f"v=1 id={leaver.id}")
    await rerun(kit, kit.patience.answer)


@case("members.reminder", "S18", "A winner that missed its result is reminded", should=True)
async def reminder(kit: AsRelays) -> None:
    await opened(kit)
    number, winner = kit.round.round, kit.process("a")
    await kit.win("a")
    kit.send("relay/a/bye", f"v=1 id={winner.id}")
    kit.answer(but=winner)
    await kit.advance("the next broadcast, without the relay that left")
    await kit.reminded(number, "a")
    await admitted(kit, winner)


@case("link.reconnect", "G9", "The sink comes back with its id and its round")
async def reconnect(kit: AsRelays) -> None:
    await opened(kit)
    await kit.slot("ab", "e")
    kit.cable.cut()
    kit.answer("ab")
    await kit.expect("e", kit.patience.start)
    await kit.win()


@case("link.retained", "G4", "A retained burst is ignored")
async def retained(kit: AsRelays) -> None:
    await opened(kit)
    kit.retire()
    with kit.cable.unplugged():
        kit.send("relay/b/burst", kit.burst(kit.process("b")), retain=True)
        await kit.tap.flush()
    kit.answer("a")
    await kit.result("ok", "a", kit.patience.start)


@case("members.busy", "S21", "A member that says `busy` outlasts the time-out", should=True)
async def busy(kit: AsRelays) -> None:
    await opened(kit, relay_timeout=2)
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
    await opened(kit, relay_timeout=2)
    kit.retire()
    await kit.slot("ac", "e")
    kit.fleet.remove(kit.process("c"))
    await rerun(kit, 2 + kit.patience.answer)


@case("best-q.order", "S8", "With Q = 2 the round ends at the second success, best first")
async def best_two(kit: AsRelays) -> None:
    await opened(kit, select=2)
    for names, outcome in (("ac", "e"), ("", "0"), ("ac", "e"), ("c", "1")):
        await kit.slot(names, outcome)
    kit.answer("a")
    await kit.result("ok", "ca")


@case("best-q.nobody", "S8", "When every window is idle the round is short")
async def nobody(kit: AsRelays) -> None:
    await opened(kit, select=5)
    await kit.slot("", "0")
    await kit.slot("", "0")
    kit.answer()
    await kit.result("short", "")


@case("best-q.more-than-n", "S8", "With Q > n all three are selected, and the round is short")
async def more_than_n(kit: AsRelays) -> None:
    await opened(kit, select=5)
    await kit.slot("c", "1")
    await kit.slot("a", "1")
    kit.answer("b")
    await kit.result("short", "cab")


@case("best-q.clip", "S8 W7", "The clipped last window decides when a round is short")
async def clip(kit: AsRelays) -> None:
    await opened(kit, select=5)
    # [2.5, 3) is split twice, so [2.75, 3) is still to be searched after a and b.
    for names, outcome in zip(("", "", "ab", "ab", "a", "b"), "00ee11", strict=True):
        await kit.slot(names, outcome)
    kit.answer()
    await kit.result("short", "ab")


@case("restart.id", "G8", "Each start has a fresh id")
async def fresh_id(kit: AsRelays) -> None:
    await kit.start(select=5)
    before = kit.now.header["sink"]
    await kit.start(rounds=1)
    require(kit.now.header["sink"] != before, "another id after a restart", f"sink={before} again")


@case("rounds.end", "S17", "After the last round comes `end=1`", should=True)
async def end(kit: AsRelays) -> None:
    await opened(kit, rounds=1)
    kit.retire()
    await kit.win()
    deadline = time.monotonic() + kit.patience.answer
    with contextlib.suppress(Silence):
        while "end" not in kit.now.header and time.monotonic() < deadline:
            kit.answer()
            await kit.advance("end=1")
    require("end" in kit.now.header, "end=1 after RELAYSPLIT_ROUNDS rounds", "none")
