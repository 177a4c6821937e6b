"""Cases for what a relay remembers: each row of the record's table, under R4, R5 and R6."""

import random

from ..codec.arithmetic import law_line
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Suite, require
from .probes import inside
from .scene import EVERYONE, HIGH, KEPT, LOW, RULES, begin, from_another_sink, hold, kept

CASES = Suite()
case = CASES.case

HEADERS = HEADER, TIMED_HEADER


@case("rounds.missed", "R4", "A relay that missed broadcasts is in step at the next")
async def missed(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(19)
    await kit.expect(RULES, "", False, "y = 3.25 is not in [0, 2)")
    kit.tick += 3
    await kit.expect(RULES, "0e0e", False, "y = 3.25 is not in [3, 3.25)")
    await kit.expect(RULES, "0e0e1", True, "y = 3.25 is in [3.25, 3.5)")
    kit.tick += 1
    await kit.expect(RULES, "0e0e1ee", True, "y = 3.25 is in [3.25, 3.3125)")
    # The relay misses the start of a rerun, whose outcomes are others.
    kit.tick += 8
    await kit.expect(RULES, "000eeeee", False, "y = 3.25 is not in this window")
    kit.tick += 8
    await kit.expect(RULES, "0e0e1eee", True, "y = 3.25 is in [3.25, 3.28125)")


@case("rounds.changing-rules", "R4 K2", "The table, its step and n change from round to round")
async def changing_rules(kit: AsSink) -> None:
    await kit.start()
    table, other = "table:-90,1,-70,0.5,-50,0", "table:-90,1,-70,0.9,-50,0"
    for rules in (
        f"{table} n=2 load=1",
        f"{table} n=18 load=1",
        f"{other} n=18 load=1",
        f"{other} n=18 load=3",
        f"{table} step=10/1 n=18 load=1",
        f"{table} step=4/1 n=18 load=1",
        f"{table} n=18 load=1",
        "table:-90,1,-50,0 n=18 load=1",
        "uniform:-70,-50 n=18 load=1",
    ):
        kit.new_round(-59)
        await _reach(kit, f"law={rules}", -59)


async def _reach(kit: AsSink, rules: str, metric: float) -> None:
    """Play idle slots from slot 1 until the window holds the metric."""
    law = law_line(rules)
    cell = law.key(metric, 0)[0]
    slot = cell // law.width + 1
    why = (
        f"the metric {metric} is now at y = {cell / 2**32:.4g}, which slot {slot} is first to reach"
    )
    for idle in range(slot):
        await kit.expect(rules, "0" * idle, idle == slot - 1, why)


@case("rounds.rerun", "R4", "A round starts again from slot 1, under the same or other rules")
async def rerun(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(20)
    for rules in (
        RULES,
        RULES,
        "law=uniform:0,32 n=4 load=2",
        "law=uniform:0,32 n=4 load=0.4",
        "law=uniform:0,24 n=4 load=0.4",
    ):
        await _reach(kit, rules, 20)
        await kit.bursts(
            rules, "0" * (law_line(rules).key(20, 0)[0] // law_line(rules).width) + "1"
        )
    await kit.expect(RULES, "0000", False, "there is no window")
    await kit.expect(RULES, "0", True, "the round has started again, and y = 3 is in [2, 4)")


@case("rounds.one-metric", "R5", "The metric is taken once a round, and anew for the next")
async def one_metric(kit: AsSink) -> None:
    await kit.start()
    await hold(kit)
    await kept(kit, "a further slot")
    await kit.expect(RULES, "", True, f"{KEPT}, even if the round starts again")
    await kit.expect("law=uniform:0,32 n=4 load=1", "", True, f"{KEPT}, even under other rules")
    kit.set_metric("NA")
    await kept(kit, "the loss of its reading")
    for history in ("e", "0000"):
        kit.new_round(LOW)
        await kit.expect(RULES, "", False, f"a new round takes the new metric, {LOW}")
        kit.new_round(HIGH)
        await kit.bursts(RULES, history)
        kit.set_metric(LOW)
        await kept(kit, f"having first been heard after `{history}`")


@case("rounds.repeated", "R5 R2", "A repeat does not take the metric again")
async def repeated(kit: AsSink) -> None:
    await kit.start()
    for header in HEADERS:
        kit.new_round(HIGH)
        answer = kit.tell(kit.write(RULES, kit.line(), header=header))
        await kit.wait(lambda: answer.bursts, kit.patience.answer)  # noqa: B023
        kit.set_metric(LOW)
        kit.tick -= 1  # A device is told its new metric in the repeat.
        sent = kit.write(RULES, kit.line(), header=header)
        kit.tell(sent)
        kit.tell(sent.repeated(2))
        await kept(kit, "a repeat")


@case("rounds.sat-out", "R5 R3", "A metric that turns up in mid-round waits for the next round")
async def sat_out(kit: AsSink) -> None:
    await kit.start()
    kit.new_round("NA")
    await kit.bursts(EVERYONE)
    kit.set_metric(HIGH)
    for history in ("e", "ee", ""):
        await kit.expect(RULES, history, False, "the round began with no metric")
    await begin(kit)


@case("rounds.stale", "R5", "A stale broadcast does not disturb the round")
async def stale(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(LOW)
    await kit.bursts(RULES)
    delayed = [kit.write(RULES, kit.line("e"), header=header) for header in HEADERS * 2]
    kit.new_round(LOW)  # The relay never hears this round until it is stale.
    delayed += [kit.write(RULES, kit.line(), header=header) for header in HEADERS]
    delayed.insert(0, kit.write())
    await hold(kit)
    # They come in rising order, so a relay that takes a stale tick finds the next one new.
    answers = [kit.tell(sent) for sent in sorted(delayed, key=lambda sent: sent.tick)]
    await kept(kit, "a stale broadcast")
    expected = f"no burst for an earlier round, whose metric was {LOW}"
    require(not any(answer.bursts for answer in answers), expected, "a burst")
    kit.tell(delayed[0]._replace(tick=0, text=HEADER.format(sink=kit.sink, tick=0)))
    kit.tell(delayed[-1])
    await kept(kit, "a stale roll call")
    outside = kit.write(RULES, kit.line("0"), header=TIMED_HEADER)
    await kept(kit, "a missed slot")
    answer = kit.tell(outside)
    await kept(kit, "a stale slot of its own")
    require(not answer, "no burst for a stale slot whose window is another", str(answer), "R3")


@case("rounds.highest-tick", "R5", "Every broadcast of the record's sink raises its tick")
async def highest_tick(kit: AsSink) -> None:
    await kit.start()
    for header in HEADERS:
        for with_round in (False, True):
            await hold(kit)
            delayed = kit.write(RULES, kit.line("", kit.round + 1_000))
            lines = (RULES, kit.line("e")) * with_round
            kit.tell(kit.write(*lines, header=header))
            kit.tell(delayed)
            await kept(kit, "a broadcast that a later one has made stale")


@case("rounds.roll-calls", "R5", "Roll calls, from this sink or another, do not disturb the round")
async def roll_calls(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(LOW)
    delayed = kit.write(RULES, kit.line())
    await hold(kit)
    for lines in ((), (RULES,), (f"result={kit.round} status=ok selected=x",)):
        for header in HEADERS:
            kit.tell(kit.write(*lines, header=header))
            await kept(kit, "a broadcast with no round line")
    for tick in (1, kit.tick + 1_000):
        await kit.ask(from_another_sink(tick))
        kit.tell(delayed)
        answer = kit.tell(kit.write(RULES, kit.line("e")))
        await kit.wait(lambda: answer.complete, kit.patience.answer)  # noqa: B023
        require(
            answer.bursts, f"a burst: {KEPT}, whatever another sink's roll call says", str(answer)
        )
    for tick in (1, kit.tick + 2_000):
        kit.tell(from_another_sink(tick, f"{TIMED_HEADER} rival={kit.sink} age=1200"))
        kit.tell(kit.write(header=f"{TIMED_HEADER} rival=b0b0b0b0 age=900"))
        await kept(kit, "a claim")


@case("rounds.numbers", "R5", "A round with a lower number, or an earlier number, is a new round")
async def numbers(kit: AsSink) -> None:
    await kit.start()
    kit.become()
    for index, number in enumerate((12, 120, 1, 0, 11, 10)):
        kit.round, metric = number - 1, (HIGH, LOW)[index % 2]
        kit.new_round(metric)
        await kit.expect(
            RULES, "", metric == HIGH, f"round {number} takes the new metric, {metric}"
        )
    kit.become()


@case("rounds.mixed", "R3 R4 R5", "A long run with losses, repeats, delays and both clocks")
async def mixed(kit: AsSink) -> None:
    await kit.start()
    chance, sent = random.Random(4), []
    for _ in range(25):
        if chance.random() < 0.15:
            kit.become()
        rules = f"law=uniform:0,32 n={chance.choice((2, 4, 8))} load={chance.choice((1, 2))}"
        law, metric, history = law_line(rules), chance.randrange(32), ""
        kit.new_round(metric)
        for slot in range(chance.randrange(2, 9)):
            burst = bool(inside(law, history, metric))
            why = f"the round began with the metric {metric}"
            if slot and chance.random() < 0.4:
                sent.append(kit.write(rules, kit.line(history), header=TIMED_HEADER))
                answer = kit.tell(sent[-1])
                await kit.eventually(lambda: answer.bursts or not burst)  # noqa: B023
                require(bool(answer.bursts) == burst, f"{burst:d} burst(s): {why}", str(answer))
            else:
                sent.append(kit.write(rules, kit.line(history)))
                await kit.expect_of(sent[-1], burst, why)
            kit.set_metric(chance.randrange(32))
            if (old := chance.choice(sent[-4:])).sink == kit.sink:
                kit.repeat("sink/slot", old.text)
            history += chance.choice("e1" if burst else "0001r")
            if chance.random() < 0.1:
                history = ""
