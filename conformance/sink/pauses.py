"""Cases for a sink that is idle between its rounds."""

import time

from ..harness import link_checks
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require

CASES = Suite()
case = CASES.case

PAUSE_SECONDS = 3


async def _pause(kit: AsRelays, **settings: object) -> float:
    """Play a round and the pause after it. Gives the sink's longest silence on its connection."""
    await kit.opened("", pause=PAUSE_SECONDS, **settings)
    kit.retire()
    began, dialogue, longest = time.monotonic(), link_checks.connection(kit), 0.0
    if not kit.now.timed:  # On a busy machine, a timed slot may miss the burst.
        kit.owe(kit.round.round, "ok", "a")
    seconds = PAUSE_SECONDS + kit.patience.answer
    deadline = kit.clock() + seconds
    while not kit.now.rounds.keys() - {kit.round.round}:
        kit.answer("a")
        while not await kit.wait(lambda: kit.news, 0.1) and kit.clock() < deadline:
            longest = max(longest, time.monotonic() - dialogue.spoke_at)
        require(kit.clock() < deadline, "another round", f"none in {seconds:g} s")
        await kit.advance("another round")
    if kit.now.heard_at - began < PAUSE_SECONDS - 1:
        raise Unsupported("the sink does not wait between rounds with RELAYSPLIT_PAUSE")
    return longest


@case("idle.roll-call", "S20", "After a pause, a roll call comes before the next round")
async def roll_call(kit: AsRelays) -> None:
    await _pause(kit)
    _require_roll_call(kit)


@case("idle.timed", "S20", "On the timed clock too, a roll call follows a pause")
async def timed(kit: AsRelays) -> None:
    await _pause(kit, clock="timed", slot_ms=150)
    if not kit.now.timed:
        raise Unsupported("the sink opens lockstep slots with RELAYSPLIT_CLOCK=timed")
    _require_roll_call(kit)


def _require_roll_call(kit: AsRelays) -> None:
    before = next(each for each in reversed(kit.record.broadcasts) if each.tick < kit.now.tick)
    # The clause allows one second. The rest is for a busy machine.
    silence = kit.now.heard_at - before.heard_at
    called = silence < 2 and not before.timed
    require(called, "a roll call just before the round", f"none for {silence:.1f} s")


@case("link.keep-alive", "G11", "An idle sink pings as often as it promised")
async def keep_alive(kit: AsRelays) -> None:
    silence = await _pause(kit, keepalive=link_checks.KEEPALIVE)
    if (seconds := link_checks.connection(kit).keepalive) != link_checks.KEEPALIVE:
        raise Unsupported("the sink ignores RELAYSPLIT_KEEPALIVE")
    expected = f"a packet within its keep-alive of {seconds} s"
    require(silence < 1.5 * seconds + 1, expected, f"none for {silence:.1f} s")
