"""Cases for a sink's timed clock."""

import contextlib
import time
from collections.abc import Awaitable, Callable

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Play, Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import TIMEOUT, dropped, restarted
from .lockstep import SECOND
from .members import admitted
from .parallel import in_flight, judged_step, step
from .rounds import prompt_result
from .searches import MOST_SLOTS, search

CASES = Suite()
case = CASES.case

# The longer slot is tried only if the machine was too busy for the shorter.
SLOTS_MS = (150, 1500)
BRIEF_MS = 20


async def _open(kit: AsRelays, clock: str, slot_ms: int, can: str = "", **settings: object) -> None:
    settings = {"clock": clock, "slot_ms": slot_ms, "relay_timeout": 4} | settings
    if "parallel" in settings:
        await in_flight(kit, **settings)
    else:
        await kit.opened(can, **settings)
    if not kit.now.timed:
        raise Unsupported(f"the sink opens lockstep slots with RELAYSPLIT_CLOCK={clock}")


def on_clock(
    clock: str, can: str = "", **settings: object
) -> Callable[[Callable[[AsRelays], Awaitable[None]]], Play]:
    """Make a case begin in the first slot of a round on the timed or the quiet clock.

    On a busy machine the kit's own bursts can be late, so a case that fails is played again with a
    longer slot. A roll call (S24) or a long broadcast (S33) cannot be blamed on the machine, and
    fails the case at once.
    """

    def wrap(scenario: Callable[[AsRelays], Awaitable[None]]) -> Play:
        async def play(kit: AsRelays) -> None:
            for slot_ms in SLOTS_MS:
                try:
                    await _open(kit, clock, slot_ms, can, **settings)
                    await scenario(kit)
                    await kit.conclude()
                    return
                except Failure as failure:
                    kit.retire()
                    if failure.clause in ("S24", "S33") or slot_ms == SLOTS_MS[-1]:
                        raise
                    if failure.clause == "S26":  # `rounds.result` may not have been chosen.
                        with contextlib.suppress(Failure, Unsupported):
                            await prompt_result(kit)

        return play

    return wrap


async def late_burst(kit: AsRelays, name: str, names: str, outcome: str) -> None:
    """Play a slot, and send a burst for it under `name` once it has closed."""
    if outcome != "e":
        await kit.leeway()
    delayed = kit.burst(kit.process(name))
    await kit.slot(names, outcome)
    kit.send(f"relay/{name}/burst", delayed)


async def long_delayed_burst(kit: AsRelays) -> None:
    old = kit.burst(kit.process("c"))
    for _ in range(2):
        await kit.slot("ab", "e")
    kit.send("relay/c/burst", old)  # It is two slots late, and the outcome would be the same.
    kit.answer("b")
    await kit.result("suspect", "b")


def no_bursts(kit: AsRelays, name: str) -> None:
    """Send messages for the open slot that must not be taken for this relay's burst."""
    burst = kit.burst(kit.process(name))
    kit.say(name, "burst", burst.replace(" sink=", " sink=x"))
    kit.say(name, "burst", burst.replace("v=1", "v=2"))
    kit.say(name, "bursts", burst)


async def best_two(kit: AsRelays) -> None:
    """With Q = 2, play rounds that are `ok`, `short`, `suspect` and run again."""
    kit.retire()
    await search(kit, "e11")
    await kit.open()
    await search(kit, "1")
    await kit.open()
    await late_burst(kit, "a", "bc", "e")
    await kit.slot("c", "1")
    kit.answer("b")
    await kit.result("suspect", "cb")
    await kit.open()
    await late_burst(kit, "a", "bc", "e")
    number = kit.round.round
    await kit.slot("c", "1")
    while kit.round.slot < MOST_SLOTS and await kit.goes_on(f"the end of round {number}"):
        pass
    kit.owe(number, "suspect", "c")
    await kit.conclude()  # A `bye` may make earlier rounds suspect (S35).
    await kit.open()
    await kit.slot("bc", "e")
    await kit.slot("c", "1")
    kit.leave(kit.process("c"), " will=1 breaks=0 keepalive=60")
    await restarted(kit, "")
    await search(kit, "e11", "ba")


async def several_rounds(kit: AsRelays) -> None:
    """Of the rounds in flight, only the one that has a late burst is suspect."""
    kit.retire()
    first, second, *others = kit.now.rounds
    delayed = kit.burst(kit.process("c"), kit.now.rounds[second])
    await judged_step(kit, dict.fromkeys(kit.now.rounds, "ab") | {first: "ac"})
    kit.send("relay/c/burst", delayed)  # c's burst in the other round does not make it a duplicate.
    await step(kit, dict.fromkeys(kit.now.rounds, "a") | {second: "b"})
    for number in (first, *others):
        kit.owe(number, "ok", "a")
    kit.owe(second, "suspect", "b")
    await kit.conclude()


@case("timed.slots", "S14 S5", "A timed slot closes by the clock, whatever arrives in it")
@on_clock("timed")
async def slots(kit: AsRelays) -> None:
    length = float(str(kit.asked_for["slot_ms"])) / 1e3
    for names, outcome in (("ab", "e"), ("", "0"), ("c", "1")):
        kit.answer(names)
        await kit.wait(lambda: kit.news, 0.7 * length)
        if outcome == "e":
            kit.answer(names)  # Copies of the bursts must not start the time afresh.
        await kit.wait(lambda: kit.news, kit.patience.answer)
        took = kit.news[0].heard_at - kit.now.heard_at if kit.news else kit.patience.answer
        # After a round's last slot, the sink may take its time.
        on_time = took > 0.75 * length and (took < 1.45 * length or outcome == "1")
        require(on_time, f"a slot of {1e3 * length:.0f} ms", f"{1e3 * took:.0f} ms")
        await (kit.result("ok", names) if outcome == "1" else kit.expect(outcome))


@case("timed.harmless", "S15 S2 S6", "A late duplicate, a stranger and another sink do no harm")
@on_clock("timed")
async def harmless(kit: AsRelays) -> None:
    foreign = kit.burst(kit.process("c")).replace(" sink=", " sink=x")
    await late_burst(kit, "a", "ab", "e")
    kit.send("relay/c/burst", foreign)
    kit.say("x", "burst", kit.burst(StandIn("x")))
    no_bursts(kit, "c")
    duplicate = kit.burst(kit.process("b"))
    kit.answer("b")
    await kit.wait(lambda: kit.news, kit.patience.answer)
    kit.send("relay/b/burst", duplicate)
    await kit.result("ok", "b")


@case("timed.late", "S15", "A late burst makes the round suspect, though it had ended")
@on_clock("timed")
async def late(kit: AsRelays) -> None:
    delayed = kit.burst(kit.process("b"))
    kit.answer("a")
    await kit.wait(lambda: kit.news, kit.patience.answer)
    kit.send("relay/b/burst", delayed)
    await kit.result("suspect", "a")
    await kit.open()
    await kit.win("c")  # The next round is not to blame.


@case("timed.late-slot", "S15 S6", "A late burst makes an open round suspect, and counts nowhere")
@on_clock("timed")
async def late_slot(kit: AsRelays) -> None:
    await kit.slot("ab", "e")
    await late_burst(kit, "b", "", "0")  # b has burst in this round before, but not in this slot.
    kit.answer("a")
    await kit.result("suspect", "a")
    await kit.open()
    await long_delayed_burst(kit)


@case("timed.late-any", "S15", "`suspect` takes the place of `aborted`")
async def late_any(kit: AsRelays) -> None:
    await late_and_aborted(kit, "timed")


async def late_and_aborted(kit: AsRelays, clock: str) -> None:
    # On a busy machine, the collisions may come late.
    for slot_ms in (BRIEF_MS, 4 * BRIEF_MS, 10 * BRIEF_MS):
        await _collide_to_the_end(kit, clock, slot_ms)
        if (window := kit.round.window) and window.single_key:
            status = (await kit.result_of(number := kit.round.round))["status"]
            require(status == "suspect", f"result={number} status=suspect", f"status={status}")
            return
    raise Unsupported("the round ended before its collisions had reached a single key")


async def _collide_to_the_end(kit: AsRelays, clock: str, slot_ms: int) -> None:
    await _open(kit, clock, slot_ms)
    kit.retire()
    number, delayed = kit.round.round, kit.burst(kit.process("c"))
    kit.answer("ab")
    await kit.wait(lambda: kit.news, kit.patience.answer)
    kit.send("relay/c/burst", delayed)
    while await kit.goes_on(f"the end of round {number}"):
        if kit.round.slot > MOST_SLOTS:
            raise Unsupported(f"the sink's round does not end in {MOST_SLOTS} slots")
        kit.answer("ab")


case("timed.best-q", "S8 S15 S10", "Timed rounds with Q = 2 end with each status, or run again")(
    on_clock("timed", select=2)(best_two)
)
case("timed.parallel", "S15 S13", "Timed rounds in flight together are judged apart")(
    on_clock("timed", parallel=4)(several_rounds)
)


@case("timed.last", "S17 S9", "The last timed round has its result before or with `end=1`")
@on_clock("timed", rounds=1)
async def last(kit: AsRelays) -> None:
    kit.retire()
    await kit.win()


@case("timed.members", "S2 S10 S40", "On the timed clock too, relays are admitted and dropped")
@on_clock("timed")
async def members(kit: AsRelays) -> None:
    kit.retire()
    kit.fleet.append(newcomer := StandIn("de"))
    await kit.slot("d", "0")
    await kit.win()
    await admitted(kit, newcomer, 30)
    await kit.open()
    await kit.slot("de", "e")
    await late_burst(kit, "e", "ad", "e")  # Its process has burst in the slot, but it has not.
    kit.answer("a")
    await kit.result("suspect", "a")
    await kit.conclude()  # A `bye` may make earlier rounds suspect (S35).
    await kit.play_until(lambda: kit.now.rounds, "", "a round")
    [kit.round] = kit.now.rounds.values()
    await kit.slot("ad", "e")
    kit.leave(newcomer)
    await restarted(kit)
    await dropped(kit, newcomer)


@case("timed.roll-calls", "S14", "A timed run takes roll calls", should=True)
async def roll_calls(kit: AsRelays) -> None:
    await _open(kit, "timed", BRIEF_MS, relay_timeout=TIMEOUT)
    expected = "a lockstep roll call about once a second"
    await kit.play_until(lambda: not kit.now.timed, "", expected, 3_000 // BRIEF_MS)


@case("timed.silent", "S10", "A member that leaves a roll call unfinished is dropped")
async def silent(kit: AsRelays) -> None:
    await _open(kit, "timed", BRIEF_MS, relay_timeout=TIMEOUT)
    await kit.play_until(lambda: not kit.now.timed, "a", "a roll call", 1_000)
    kit.fleet.remove(gone := kit.process("c"))
    deadline = time.monotonic() + TIMEOUT + SECOND
    while kit.now.heard_at < deadline:
        kit.answer("a")
        await kit.advance("a new broadcast, once c is dropped", TIMEOUT + kit.patience.answer)
    for _ in range(12):
        for line in kit.now.rounds.values():
            expected = "no collision of a with c, which has been dropped"
            require("e" not in line.history, expected, kit.describe(line.round))
            kit.say("c", "burst", kit.burst(gone, line))
        kit.answer("a")
        await kit.advance("the next broadcast")
