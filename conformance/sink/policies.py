"""Cases for the policies and the subjects that a sink may offer."""

from typing import Any

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import later_round, miss_result, restarted
from .members import join
from .searches import search
from .timed import late_burst, on_clock

CASES = Suite()
case = CASES.case

# Each has the metric and the draw of a, b and c, and then the best two of them.
RANKINGS = (
    (("9.5", 1), ("1e1", 70), ("10", 8), "cb"),
    (("-70", 1), ("-8", 2), ("-inf", 0), "ba"),
    (("0.3", 1), ("0.30000000000000004", 2), ("inf", 3), "cb"),
    (("0", 2**53 - 1), ("-0.0", 2**53 - 2), ("0e0", 2**32), "cb"),
    (("-1e-300", 5), ("-1e-300", 2**32 + 1), ("-1e300", 0), "ab"),
    (("-3", 9), ("-inf", 2), ("-inf", 1), "ac"),
)


def _readings(ranking: tuple[Any, ...]) -> dict[str, str]:
    return {name: "metric={} draw={}".format(*ranking[k]) for k, name in enumerate("abc")}


@case("policies.polling", "S16", "Polling selects by metric, then by draw, among relays that can")
async def polling(kit: AsRelays) -> None:
    await kit.start(can="poll", policy="polling", select=2)
    kit.retire()
    await join(kit, StandIn("d", "polls"))
    for ranking in RANKINGS:
        await _poll(kit, _readings(ranking), "ok", ranking[-1])
    await _poll(kit, {"c": "metric=-1 draw=1"}, "short", "c")  # The others sit the round out.
    await _poll(kit, {}, "short", "")
    await kit.open()
    for _ in range(2):
        if kit.round.ask not in ("*", "c"):
            await kit.slot("", "0")
    kit.say("c", "burst", f"{kit.burst(kit.process('c'))} metric=9 draw=1")
    kit.leave(kit.process("c"))  # Its answer must not outlive the round's first run.
    await restarted(kit, "")
    await _poll(kit, {"a": "metric=1 draw=1", "b": "metric=2 draw=1"}, "ok", "ba")


async def _poll(kit: AsRelays, readings: dict[str, str], status: str, best: str) -> None:
    await kit.open()
    if kit.round.ask is None:
        raise Unsupported("the sink does not poll with RELAYSPLIT_POLICY=polling")
    readings, going = readings | {"d": "metric=inf draw=0"}, True
    while going:
        ask, slot = kit.round.ask, kit.round.slot
        expected = "a few polls, and none of d, which does not list `poll`"
        require(ask != "d" and slot <= 12, expected, f"ask={ask} in slot {slot}")
        _show(kit, shown := {name: text for name, text in readings.items() if ask in ("*", name)})
        if going := await kit.goes_on("the next poll, or the result"):
            outcome = "01e"[min(len(shown.keys() - {"d"}), 2)]
            right = kit.round.history.endswith(outcome)
            require(right, f"the outcome `{outcome}`", kit.describe(kit.round.round))
    kit.owe(kit.round.round, status, best)


def _show(kit: AsRelays, shown: dict[str, str]) -> None:
    """Have these relays burst, each with these further fields."""
    if not (kit.round.ask or kit.round.show):
        raise Unsupported("the sink does not send `show=1` with RELAYSPLIT_POLICY=poll-top")
    kit.say("x", "burst", f"{kit.burst(StandIn('x'))} metric=inf draw=0")  # It is no member.
    for process in kit.fleet:
        if (name := process.names) in shown:
            for _ in range(2):  # A duplicate counts once.
                kit.say(name, "burst", f"{kit.burst(process)} {shown[name]}".strip())
        kit.finish(process, int(name in shown))


async def _ranked(kit: AsRelays, shown: dict[str, str]) -> bool:
    """Play a slot in which every burst has a metric. Gives whether the round goes on."""
    _show(kit, shown)
    going = await kit.goes_on("the next slot, or the result")
    if going and kit.round.history.endswith("e"):
        raise Unsupported("the sink splits a slot in which every burst has a metric")
    return going


@case("policies.poll-top", "S22", "Shown metrics are ranked, and a hidden one means a collision")
async def poll_top(kit: AsRelays) -> None:
    await kit.opened(can="poll", policy="poll-top", select=2)
    kit.retire()
    high, low = "metric=0.9 draw=1", "metric=0.8 draw=1"
    for shown in ({"a": high, "b": low, "c": ""}, {"a": "", "b": high}, {"a": "", "b": ""}):
        _show(kit, shown)
        await kit.expect("e")
    _show(kit, {"c": ""})
    await kit.expect("1")
    _show(kit, {"a": high})
    await kit.result("ok", "ca")

    for ranking in RANKINGS:
        await kit.open()
        await _ranked(kit, _readings(ranking))
        kit.owe(kit.round.round, "ok", ranking[-1])
    await kit.open()
    await kit.leeway()
    _show(kit, {"c": low})
    await kit.expect("1")
    await _ranked(kit, {"a": "metric=0.1 draw=1", "b": "metric=0.2 draw=1"})
    kit.owe(kit.round.round, "ok", "cb")  # Only one place was left.


@case("policies.poll-top-few", "S22", "A slot that shows fewer than Q selects them all")
async def poll_top_few(kit: AsRelays) -> None:
    await kit.opened(can="poll", policy="poll-top", select=3)
    kit.retire()
    await kit.leeway()
    going = await _ranked(kit, {"a": "metric=0.8 draw=1", "c": "metric=0.9 draw=1"})
    expected = "the round to go on with the outcome `1`"
    require(going and kit.round.history.endswith("1"), expected, kit.describe(kit.round.round))
    _show(kit, {"b": "metric=0.1 draw=1"})
    await kit.result("ok", "cab")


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
    await later_round(kit, "about", about="beacon 7/é")
    kit.retire()
    if not any(b"about=" in broadcast.payload for broadcast in kit.record.broadcasts):
        raise Unsupported("the sink names no subject with RELAYSPLIT_ABOUT")
    expected, seen = "about=beacon%207%2F%C3%A9", f"about={kit.round.about}"
    require(seen == expected, f"a line that starts with {expected}", seen)
    # The kit holds every later slot, result and reminder of a round to its subject.
    for script in ("", "A"):  # The round ends as `short`, and then as `aborted`.
        await search(kit, script, names="")
        await kit.open()
    await kit.slot("ab", "e")
    kit.leave(kit.process("c"))
    await restarted(kit)
    number = kit.round.round
    await kit.win()
    await miss_result(kit, number, kit.process("a"))
    for _ in range(4):
        kit.answer("b")
        await kit.advance("the next broadcast")


async def _subject_and_late_burst(kit: AsRelays) -> None:
    kit.retire()
    if kit.round.about is None:
        raise Unsupported("the sink names no subject with RELAYSPLIT_ABOUT")
    await kit.win("c")
    await kit.open()
    await late_burst(kit, "c", "ab", "e")
    kit.answer("a")
    await kit.result("suspect", "a")
    await kit.conclude()
    kit.send("relay/c/hello", f"v=1 id={kit.process('c').id} of=1 can=about")  # For a reminder.
    for _ in range(3):
        kit.answer("b")
        await kit.advance("the next broadcast")


for _clock in ("timed", "quiet"):
    case(f"subjects.{_clock}", "S23", f"A subject is named on the {_clock} clock, in any result")(
        on_clock(_clock, "about", about="beacon")(_subject_and_late_burst)
    )
