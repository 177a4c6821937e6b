"""Cases for what a sink may offer: parallel rounds, the timed clock, policies and subjects."""

import time

from .as_relays import AsRelays, PlayedProcess
from .cases import Failure, Suite, Unsupported, require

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


@case("parallel.simple-relay", "S13", "One relay without `parallel` keeps it to one round")
async def simple_relay(kit: AsRelays) -> None:
    await kit.start(can="parallel", parallel=4)
    kit.retire()
    kit.process("b").can = ""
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
    await kit.win()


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
    deadline = time.monotonic() + kit.patience.start
    while number not in kit.now.results and time.monotonic() < deadline:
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


@case("policies.polling", "S16", "Polling selects by metric, then by draw, among relays that can")
async def polling(kit: AsRelays) -> None:
    await kit.start(can="poll", policy="polling", select=2)
    kit.retire()
    kit.fleet.append(PlayedProcess("d"))
    readings = {"a": "metric=9.5 draw=1", "b": "metric=1e1 draw=70", "c": "metric=10 draw=8"}
    await kit.open()
    if kit.round.ask is None:
        raise Unsupported("the sink does not poll with RELAYSPLIT_POLICY=polling")
    number, unasked = kit.round.round, set(readings)
    while opening := kit.now.rounds.get(number):
        asked = set(readings) if opening.ask == "*" else {str(opening.ask)}
        require(opening.ask != "d", "no poll of d, which does not list `poll`", "ask=d")
        require(opening.slot <= 4, "a slot for each relay at most", f"slot {opening.slot}")
        for process in kit.fleet:
            if (name := process.names) in asked:
                kit.say(name, "burst", f"{kit.burst(process, opening)} {readings[name]}")
            kit.finish(process, int(name in asked))
        unasked -= asked
        await kit.advance("the next poll, or the result")
    require(not unasked, "a poll of every member", f"none of {', '.join(sorted(unasked))}")
    kit.check_result(number, "ok", "cb")


@case("policies.poll-top", "S22", "Shown metrics are ranked, and a hidden one means a collision")
async def poll_top(kit: AsRelays) -> None:
    def answer(**shown: str) -> None:
        for process in kit.fleet:
            if (name := process.names) in shown:
                kit.say(name, "burst", f"{kit.burst(process)} {shown[name]}".strip())
            kit.finish(process, int(name in shown))

    await kit.start(can="poll", policy="poll-top", select=2)
    kit.retire()
    await kit.open()
    if not kit.round.show:
        raise Unsupported("the sink does not send `show=1` with RELAYSPLIT_POLICY=poll-top")
    answer(a="metric=0.9 draw=1", b="metric=0.8 draw=1", c="")
    await kit.expect("e")
    answer(c="")
    await kit.expect("1")
    answer(a="metric=0.9 draw=1")
    await kit.result("ok", "ca")

    await kit.open()
    number = kit.round.round
    answer(a="metric=9.5 draw=1", b="metric=1e1 draw=70", c="metric=10 draw=8")
    await kit.advance(f"the result of round {number}")
    if number in kit.now.rounds and kit.now.rounds[number].history == "e":
        raise Unsupported("the sink splits a slot in which every burst has a metric")
    kit.check_result(number, "ok", "cb")


@case("policies.adaptive", "S7 G2", "An adaptive sink's law changes only between rounds")
async def adaptive(kit: AsRelays) -> None:
    await kit.start(policy="adaptive")
    kit.retire()
    announced = []
    for number in range(30):
        await kit.open()
        announced.append(kit.round.rules)
        for _ in range(number % 4):
            await kit.slot("ab", "e")
        await kit.win()
    if all(rules == announced[0] for rules in announced):
        raise Unsupported("the sink keeps one law with RELAYSPLIT_POLICY=adaptive")


@case("subjects.lines", "S23", "Every slot of a round about a subject names it, as does the result")
async def subject(kit: AsRelays) -> None:
    await kit.start(can="about", about="beacon 7")
    kit.retire()
    await kit.open()
    first = kit.round
    await kit.slot("ab", "e")
    await kit.win()
    named = {
        "slot 1": first.about,
        "slot 2": kit.round.about,
        "the result": kit.now.results[first.round].get("about"),
    }
    if not any(named.values()):
        raise Unsupported("the sink names no subject with RELAYSPLIT_ABOUT")
    for where, seen in named.items():
        require(seen == "beacon%207", f"about=beacon%207 in {where}", seen or "no subject")


@case("idle.roll-call", "S20", "After a pause, a roll call comes before the next round")
async def pause(kit: AsRelays) -> None:
    await kit.start(pause=PAUSE_SECONDS)
    kit.retire()
    await kit.open()
    await kit.win()
    began = called = time.monotonic()
    seconds = PAUSE_SECONDS + kit.patience.answer
    while not kit.now.rounds:
        called = time.monotonic()
        require(called < began + seconds, "another round", f"none in {seconds:g} s")
        kit.answer()
        await kit.advance("a roll call, and then another round", seconds)
    # The clause allows one second. The second one is for a busy machine.
    if time.monotonic() - began < 2:
        raise Unsupported("the sink does not wait between rounds with RELAYSPLIT_PAUSE")
    silence = time.monotonic() - called
    require(silence < 2, "a roll call just before the round", f"none for {silence:.1f} s")
