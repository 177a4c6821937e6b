"""Cases for how a relay reads a broadcast, in every way that the form allows it to be written."""

import time

from ..harness.as_sink import HEADER, AsSink, with_ends
from ..harness.cases import Suite, require
from .scene import HIGH, LOW, RULES, hold, kept

CASES = Suite()
case = CASES.case


async def _both_ways(kit: AsSink, *lines: str, header: str = HEADER) -> None:
    """Send the lines with a round line for `{}`, once inside the window and once outside it."""
    kit.new_round(HIGH)
    for history, burst in (("e", True), ("e0", False)):
        sent = kit.write(*(line.format(kit.line(history)) for line in lines), header=header)
        why = f"the metric {HIGH} is {'inside' if burst else 'outside'} the window"
        await kit.expect_of(sent, burst, why)


@case("format.unknown", "G5", "Unknown fields and lines, and lines of no concern, are passed over")
async def unknown(kit: AsSink) -> None:
    await kit.start()
    await _both_ways(kit, RULES, "{}", header=f"{HEADER} w=1")
    header = "rev=2 v=1 oldsink=x subtick=0 sink={sink} tick={tick} xclock=timed clock=lockstep"
    rules = "law=uniform:0,32 min=1 payload=99 substep=9/1 n=8 load=2 note=n"
    others = "roundup=1 round=7 slot=1", "lawn=0", "result=0 status=ok selected=x"
    await _both_ways(kit, others[0], rules, others[1], "{} task=1", others[2], header=header)
    # Keys that start like known ones, that differ only in case, or that belong in another line.
    extra = "ticks=0 sinks=x v2=0 clocks=timed TICK=0 Clock=timed send=1 ends=1 n=1 round=7 slot=9"
    rules = "law=uniform:0,32 nn=1 loads=99 steps=9/1 N=1 n=8 load=2 tick=0 slot=9 laws=x"
    fields = "slots=9 rounds=7 asked=* outcomes2=f tick=0 sink=x clock=timed v=2 n=1 load=99"
    for header in (f"{extra} {HEADER}", f"{HEADER} {extra}"):
        await _both_ways(kit, rules, f"{{}} {fields}", header=header)
    stray = "note=1 ask=* outcomes=f step=9/1 n=1 load=99 end=1 clock=timed law=uniform:0,1"
    await _both_ways(kit, stray, RULES, stray, "{}", stray)
    for value in ("", "a=b", "tick=0", "%s%n,:/\\\"'", "x" * 600):
        header = f"note={value} {HEADER}"
        await _both_ways(kit, f"{RULES} note={value}", f"{{}} note={value}", header=header)
    many = " ".join(f"x{index}=1" for index in range(70))
    rules = RULES.replace(" ", f" {many} ", 1)
    await _both_ways(kit, *["x=1"] * 300, rules, "{}", header=f"{many} {HEADER} {'k' * 80}=1")
    for history, burst in (("e", True), ("e0", False)):
        before = f" subslot=9 xoutcomes=f xfrom={'f' * 30} auto={'0' * 30} {many} slot="
        sent = kit.write(RULES, kit.line(history).replace(" slot=", before))
        await kit.expect_of(sent, burst, "the round line's own fields say so")
    for history, burst in (("e", True), ("e0", False)):
        sent = kit.write(*with_ends(RULES, kit.line(history)), ends=False)
        await kit.expect_of(sent, burst, "ends are sent for another relay's sake")


@case("format.order", "G5 G2", "Fields come in any order, and a last LF is allowed")
async def order(kit: AsSink) -> None:
    await kit.start()
    await _both_ways(kit, RULES, "{}", "")
    await kit.ask(kit.write(""))
    keys = HEADER.split()
    for turn in range(4):
        header = " ".join((keys[turn:] + keys[:turn])[:: (-1) ** turn])
        await _both_ways(kit, "law=uniform:0,32 load=2 step=1/4 n=8", "{}", header=header)
        await kit.ask(kit.write(header=header))
    for history, burst in (("e", True), ("e0", False)):
        law, line = with_ends(RULES, kit.line(history)) if kit.can("window") else (RULES, "")
        first, *rest = (line or kit.line(history)).split()
        sent = kit.write(law, " ".join([first, *reversed(rest)]), ends=False)
        await kit.expect_of(sent, burst, "the order of the fields does not matter")


@case("format.spaces", "G5", "Extra spaces, empty lines and words with no `=` are passed over")
async def spaces(kit: AsSink) -> None:
    await kit.start()
    await _both_ways(kit, "", RULES, "", "", "{}", "", "")
    await _both_ways(kit, " ", "word", RULES, "two words", "{}", "  ")
    for gap, end in (("  ", ""), (" ", " "), ("     ", "  "), (" word ", " word")):
        kit.new_round(HIGH)
        for history, burst in (("e", True), ("e0", False)):
            sent = kit.write(RULES, kit.line(history))
            text = "\n".join(line.replace(" ", gap) + end for line in sent.text.split("\n"))
            await kit.expect_of(sent._replace(text=text), burst, "the spaces change nothing")
    await _both_ways(kit, RULES, "{}", header=f" {HEADER}")


@case("format.law-lines", "R4 G2", "A round line takes the nearest law line above it")
async def law_lines(kit: AsSink) -> None:
    await kit.start()
    other = "law=uniform:0,999 step=500/1 n=9 load=1"
    await _both_ways(kit, other, RULES, "{}")
    await _both_ways(kit, RULES, "{}", other)
    await _both_ways(kit, RULES, "result=0 status=ok selected=x", "{}")


@case("format.numbers", "G2", "Numbers in any spelling, a large n and a late slot")
async def numbers(kit: AsSink) -> None:
    await kit.start()
    for a, b, load in (
        ("-0.0", "32.0", "2.0"),
        ("0e0", "3.2e1", "2e0"),
        ("1e-05", "3.2E+01", "20e-1"),
        ("+0", "+32.", ".2e1"),
        ("-2.2250738585072014e-308", "0." + "0" * 40 + "32e42", "2." + "0" * 40),
    ):
        await _both_ways(kit, rules := f"law=uniform:{a},{b} n=8 load={load}", "{}")
        kit.new_round(LOW)
        await kit.expect(rules, "000", True, f"the metric {LOW} is inside the window")
    for n, slot in ((300, 1), (40_000, 1), (100_000, 1), (600, 257), (12_002, 6_000)):
        rules, history = f"law=uniform:{32 - n},32 n={n} load=2", "0" * (slot - 1)
        for y, burst in ((2 * slot - 1, True), (2 * slot + 1, False)):
            kit.new_round(32 - y)
            why = f"with n={n}, the metric {32 - y} is at y = {y}, and this is slot {slot}"
            await kit.expect(rules, history, burst, why)


@case("format.ids", "G2 R6", "A sink's id is any 1 to 32 letters, digits, `_` and `-`")
async def ids(kit: AsSink) -> None:
    await kit.start()
    now = int(time.time())  # A device may remember these ids from an earlier run of the kit.
    long = f"{kit.sink}_Sink-of_the-NORTH_hall"
    for index, sink in enumerate(
        ("z", "0", "00", "-", "007", long + "a", long + "b", long + "B", long, f"x{long[1:]}")
    ):
        metric = (HIGH, LOW)[index % 2]
        kit.become(tick=now + index, sink=sink)
        kit.new_round(metric)
        answer = kit.tell(kit.write(RULES, kit.line()))
        await kit.wait(lambda: answer.complete, kit.patience.answer)  # noqa: B023
        require(answer.complete, f"an answer with sink={sink}", str(answer))
        why = f"{metric == HIGH:d} burst(s): sink={sink} is a new sink, and the metric is {metric}"
        require(bool(answer.bursts) == (metric == HIGH), why, str(answer), "R6")
    kit.become()


@case("format.far-apart", "G2 R5", "Every bit of a tick and of a round counts")
async def far_apart(kit: AsSink) -> None:
    await kit.start()
    kit.become(2**52, 2**52)
    for metric in (HIGH, LOW, HIGH, LOW):
        kit.new_round(metric)
        await kit.expect(RULES, "", metric == HIGH, f"the new round has the metric {metric}")
    for gap in (2**8, 2**16, 2**31 + 5, 2**32, 2**52):
        kit.become()
        kit.new_round(LOW)
        await kit.bursts(RULES)
        delayed = kit.write(RULES, kit.line("e"))
        kit.tick, kit.round = kit.tick + gap - 1, kit.round + gap - 1
        await hold(kit)
        kit.tell(delayed)
        await kept(kit, f"a broadcast that is stale by {gap} ticks")
    # The longest answer that a relay may have to write.
    kit.become(2**53 - 3, 2**53 - 2, kit.sink * 4)
    await hold(kit)
    await kept(kit, "the highest tick")
    kit.become()
