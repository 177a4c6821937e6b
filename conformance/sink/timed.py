"""Cases for a sink's timed clock."""

from collections.abc import Awaitable, Callable

from ..harness.as_relays import AsRelays
from ..harness.cases import Failure, Play, Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import TIMEOUT, dropped, restarted
from .members import admitted
from .searches import MOST_SLOTS

CASES = Suite()
case = CASES.case

# The longer slot is tried only if the machine was too busy for the shorter.
SLOTS_MS = (150, 1500)
BRIEF_MS = 20


async def _open(kit: AsRelays, clock: str, slot_ms: int, can: str = "", **settings: object) -> None:
    await kit.opened(can, clock=clock, slot_ms=slot_ms, **{"relay_timeout": 4} | settings)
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


@case("timed.late-any", "S15", "`suspect` takes the place of `short` and of `aborted`")
async def late_any(kit: AsRelays) -> None:
    await _late_in_a_whole_round(kit, "", BRIEF_MS)
    for slot_ms in (BRIEF_MS, 4 * BRIEF_MS):  # On a busy machine, the collisions may come late.
        await _late_in_a_whole_round(kit, "ab", slot_ms)
        if (window := kit.round.window) and window.single_key:
            break


async def _late_in_a_whole_round(kit: AsRelays, names: str, slot_ms: int) -> None:
    await _open(kit, "timed", slot_ms, select=5)
    kit.retire()
    number, delayed = kit.round.round, kit.burst(kit.process("c"))
    kit.answer(names)
    await kit.wait(lambda: kit.news, kit.patience.answer)
    kit.send("relay/c/burst", delayed)
    while await kit.goes_on(f"the end of round {number}"):
        if kit.round.slot > MOST_SLOTS:
            raise Unsupported(f"the sink's round does not end in {MOST_SLOTS} slots")
        kit.answer(names)
    status = (await kit.result_of(number))["status"]
    require(status == "suspect", f"result={number} status=suspect", f"status={status}")


@case("timed.last", "S17 S9", "The last timed round has its result before or with `end=1`")
@on_clock("timed", rounds=1)
async def last(kit: AsRelays) -> None:
    kit.retire()
    await kit.win()


@case("timed.members", "S2 S10", "On the timed clock too, relays are admitted and dropped")
@on_clock("timed")
async def members(kit: AsRelays) -> None:
    kit.retire()
    kit.fleet.append(newcomer := StandIn("d"))
    await kit.slot("d", "0")
    await kit.win()
    await admitted(kit, newcomer, 20)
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
    kit.fleet.remove(kit.process("c"))
    kit.answer()
    await kit.advance("a new broadcast, once c is dropped", TIMEOUT + kit.patience.answer)
