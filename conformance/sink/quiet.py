"""Cases for a sink's quiet clock.

Its slots close whether or not the kit has answered. So most cases follow one another on the same
running sink, and each of them ends just as a new round opens.
"""

import time
from functools import partial

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import restarted
from .parallel import step
from .timed import (
    best_two,
    late_and_aborted,
    late_burst,
    long_delayed_burst,
    no_bursts,
    on_clock,
    several_rounds,
)

CASES = Suite()
case = CASES.case

# Longer than the second within which a sink on another clock takes a roll call.
WATCH_SECONDS = 1.5


quietly = partial(on_clock, "quiet")


@case("quiet.no-roll-calls", "S24", "No roll call follows the start, in a round or in a pause")
@quietly(pause=WATCH_SECONDS)
async def no_roll_calls(kit: AsRelays) -> None:
    """The kit checks each broadcast as it arrives, so this only has to keep the sink going."""
    kit.retire()
    first, deadline = kit.round.round, time.monotonic() + WATCH_SECONDS
    while time.monotonic() < deadline or not kit.now.rounds.keys() - {first}:
        kit.answer("a")
        await kit.advance("another round", WATCH_SECONDS + kit.patience.answer)
        late = time.monotonic() > deadline + 2 * kit.patience.start
        require(not late, "another round", "none")


@case("quiet.stranger", "S25", "The burst of a relay that was never heard before counts")
@quietly()
async def stranger(kit: AsRelays) -> None:
    kit.fleet += [StandIn("d"), StandIn("f"), StandIn("pq")]
    await kit.slot("ad", "e")
    await kit.slot("pq", "e")
    kit.say("f", "burst", kit.burst(kit.process("f")))  # A duplicate counts once.
    no_bursts(kit, "b")
    await kit.win("f")


@case("quiet.late", "S27", "A late burst makes an open round suspect, and a duplicate does not")
@quietly()
async def late(kit: AsRelays) -> None:
    kit.fleet += [StandIn("g"), StandIn("rs")]
    slots = ("b", "", "0"), ("g", "ab", "e"), ("b", "ab", "e"), ("s", "ar", "e")
    for name, names, outcome in slots:
        await kit.slot("ab", "e")
        await late_burst(kit, name, names, outcome)
        kit.answer("a")
        await kit.result("ok" if name in names else "suspect", "a")
        await kit.open()
    await long_delayed_burst(kit)
    await kit.open()
    delayed = kit.burst(kit.process("b"))
    await kit.win()
    await kit.open()
    kit.send("relay/b/burst", delayed)  # Its round has ended, and the open one is not to blame.
    await kit.slot("ac", "e")
    await kit.win("c")


@case("quiet.busy", "S31", "A round whose slot a busy relay missed is suspect", should=True)
@quietly()
async def busy(kit: AsRelays) -> None:
    behind = kit.answering(kit.process("b"))
    await kit.slot("", "0")
    kit.send("relay/b/busy", behind)
    kit.answer("a")
    await kit.result("suspect", "a")


@case("quiet.bye", "S28 S25", "After a `bye`, the open round is run again")
@quietly()
async def bye(kit: AsRelays) -> None:
    kit.fleet.append(leaver := StandIn("eh"))
    await kit.slot("eh", "e")
    leaver.speaker = "h"
    kit.leave(leaver)
    await restarted(kit)
    await kit.win("b")
    await kit.open()
    kit.fleet.append(leaver)  # It has left, but was not refused, so it counts at once (S25).
    await kit.win("h")


@case("quiet.dead-relay", "S28", "A collision that only idle slots follow is doubted", should=True)
@quietly()
async def dead_relay(kit: AsRelays) -> None:
    def doubted() -> bool:
        return any(line.history.endswith("r") for line in kit.now.rounds.values())

    await kit.slot("ab", "e")
    await kit.play_until(doubted, "", "the outcome `r`", 10)
    await kit.win()


@case("quiet.reminder", "S30", "A winner that announces itself is reminded", should=True)
@quietly()
async def reminder(kit: AsRelays) -> None:
    number = kit.round.round
    await kit.win("c")
    await kit.open()
    await kit.win("b")
    kit.send("relay/c/hello", f"v=1 id={kit.process('c').id} of=1 can=none")
    await kit.reminded(number, "c")


@case("quiet.names", "S29", "A new id takes over a name, unless the old one lives", should=True)
@quietly()
async def names(kit: AsRelays) -> None:
    def won() -> bool:
        return any(result["selected"] == "a" for result in kit.now.results.values())

    kit.retire()
    await kit.slot("ab", "e")
    kit.fleet.insert(0, twin := StandIn("a"))
    await kit.play_until(won, "a", "a win for the new id named a")
    kit.fleet.remove(twin)
    refused = partial(kit.record.has_listed, "refused", twin)
    await kit.play_until(refused, "a", "the new id in `refused`")


@case("quiet.silence", "S28", "Nobody is dropped for silence")
@quietly(relay_timeout=1)
async def silence(kit: AsRelays) -> None:
    await kit.slot("abc", "e")
    deadline = time.monotonic() + WATCH_SECONDS
    while time.monotonic() < deadline:
        await kit.slot("ab", "e")
    await kit.win()


@case("quiet.late-any", "S27", "`suspect` takes the place of `aborted`")
async def late_any(kit: AsRelays) -> None:
    await late_and_aborted(kit, "quiet")


case("quiet.best-q", "S8 S27 S28", "Quiet rounds with Q = 2 end with each status, or run again")(
    quietly(select=2)(best_two)
)
case("quiet.parallel", "S27 S13", "Quiet rounds in flight together are judged apart")(
    quietly(parallel=4)(several_rounds)
)


@case("quiet.simple-relay", "S25 S13", "After a stranger's burst, no round opens beside another")
@quietly(parallel=4)
async def simple_relay(kit: AsRelays) -> None:
    kit.retire()
    kit.fleet.append(StandIn("d"))
    await step(kit, dict.fromkeys(kit.now.rounds, "ab") | {next(iter(kit.now.rounds)): "ad"})
    for _ in range(6):
        begun = {
            number
            for each in kit.record.broadcasts
            if each.tick <= kit.now.tick
            for number in each.rounds
        }
        await step(kit, "a")
        alone = len(kit.now.rounds) == 1 or kit.now.rounds.keys() <= begun
        expected = "no new round beside another, as d has not listed `parallel`"
        require(alone, expected, f"the rounds {sorted(kit.now.rounds)}")


@case("quiet.pause", "S26", "A result is not kept for the round after a pause")
@quietly(pause=WATCH_SECONDS)
async def pause(kit: AsRelays) -> None:
    kit.retire()
    began, slot = kit.now.heard_at, float(str(kit.asked_for["slot_ms"])) / 1e3
    kit.answer("a")
    await kit.result("ok", "a", WATCH_SECONDS + kit.patience.answer)
    took, kept = kit.now.heard_at - began - slot, bool(kit.now.rounds)
    if kept and took < WATCH_SECONDS / 2:
        raise Unsupported("the sink does not wait between rounds with RELAYSPLIT_PAUSE")
    expected = "the result before the pause, in a broadcast with no round line"
    require(not kept and took < 0.9 * WATCH_SECONDS, expected, f"it came after {took:.1f} s")


@case("quiet.result", "S26", "The last result is sent without a roll call or a further round")
@quietly(rounds=1)
async def result(kit: AsRelays) -> None:
    kit.retire()
    await kit.win()


@case("quiet.end", "S17 S26", "After the last round comes a timed `end=1`", should=True)
@quietly(rounds=1)
async def end(kit: AsRelays) -> None:
    kit.retire()
    await kit.play_until(lambda: "end" in kit.now.header, "a", "end=1")
