"""Cases for a relay that is told the two ends of a window."""

import math

from ..codec import wire
from ..codec.arithmetic import order_of
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Suite, Unsupported, require
from .probes import edge_metrics, probe
from .scene import EVERYONE, FIRST, HIGH, LOW, RULES, begin, hold, kept

CASES = Suite()
case = CASES.case


@case("optional.window", "O13", "A relay bursts from `from` up to, but not at, `to`")
async def window(kit: AsSink) -> None:
    await kit.start_able("window")
    for rules, histories in (
        (RULES, ("", "0", "0e", "000", "0000")),
        (EVERYONE, ("", "e", "e1")),
        ("law=normal:-70,8 n=6 load=1.2", ("", "00", "0ee1")),
    ):
        for history in histories:
            for metric in (HIGH, LOW, 20, -70, math.inf, -math.inf, *edge_metrics(rules, history)):
                await probe(kit, rules, history, metric)


@case("optional.no-ends", "O14", "A round line without ends gets a `hello`, and nothing else")
async def no_ends(kit: AsSink) -> None:
    await kit.start_able("window")
    for header in (HEADER, TIMED_HEADER):
        await begin(kit)  # The ends of this round must not serve for the next.
        for metric in ("NA", LOW, HIGH):
            kit.new_round(metric)
            kit.announcement = {}
            answer = kit.tell(kit.write(RULES, kit.line(), header=header, ends=False))
            await kit.eventually(lambda: kit.announcement)
            require(not answer, "no burst and no `done` for a round line without ends", str(answer))
            hello = kit.announcement
            said = "window" in wire.listed(hello, "can") and hello["of"] == "1"
            require(said, "a `hello` with of=1 and `window` in `can`", str(hello or "none"))
        await kit.expect(RULES, "", True, FIRST)
    delayed = kit.write(RULES, kit.line(), header=TIMED_HEADER, ends=False)
    await hold(kit)
    answer = kit.tell(delayed)
    await kept(kit, "a stale round line without ends", "R5")
    require(not answer, "no answer to a stale round line without ends", str(answer))


@case("optional.chosen", "O16 O13", "Ends with no law line open a window, whatever the outcomes")
async def chosen(kit: AsSink) -> None:
    await kit.start()
    if not (kit.can("chosen") or kit.can("window")):
        raise Unsupported("the relay lists neither `chosen` nor `window`")
    clause = "O16" if kit.can("chosen") else "O13"
    for metric in (HIGH, -70):
        kit.new_round(metric)
        history = ""
        for upper, lower in ((40, HIGH), (HIGH, LOW), (math.inf, -71), (-70, -math.inf), (0, 0)):
            ends = f"from={order_of(upper):016x}{0:014} to={order_of(lower):016x}{0:014}"
            sent = kit.write(f"{kit.line(history)} {ends}", ends=False)
            why = f"the metric is {metric}, and the window is above {lower} and up to {upper}"
            await kit.expect_of(sent, lower < metric <= upper, why, clause)
            history += "1" if lower < metric <= upper else "0"
