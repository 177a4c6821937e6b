"""Cases for the policies and the subjects that a sink may offer."""

from typing import Any

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn

CASES = Suite()
case = CASES.case

# Each has the metric and the draw of a, b and c, and then the best two of them.
RANKINGS = (
    (("9.5", 1), ("1e1", 70), ("10", 8), "cb"),
    (("-70", 1), ("-8", 2), ("-inf", 0), "ba"),
    (("0.3", 1), ("0.30000000000000004", 2), ("inf", 3), "cb"),
    (("0", 2**53 - 1), ("-0.0", 2**53 - 2), ("0e0", 2**32), "cb"),
)


def _readings(ranking: tuple[Any, ...]) -> dict[str, str]:
    return {name: "metric={} draw={}".format(*ranking[k]) for k, name in enumerate("abc")}


@case("policies.polling", "S16", "Polling selects by metric, then by draw, among relays that can")
async def polling(kit: AsRelays) -> None:
    await kit.start(can="poll", policy="polling", select=2)
    kit.retire()
    kit.fleet.append(StandIn("d"))
    for ranking in RANKINGS:
        await _poll(kit, _readings(ranking), ranking[-1])


async def _poll(kit: AsRelays, readings: dict[str, str], best: str) -> None:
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
    kit.check_result(number, "ok", best)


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

    for ranking in RANKINGS:
        await kit.open()
        number = kit.round.round
        answer(**_readings(ranking))
        await kit.advance(f"the result of round {number}")
        if number in kit.now.rounds and kit.now.rounds[number].history == "e":
            raise Unsupported("the sink splits a slot in which every burst has a metric")
        kit.check_result(number, "ok", ranking[-1])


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
