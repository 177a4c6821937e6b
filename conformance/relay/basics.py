"""The first cases, which test what all the others rely on."""

from ..harness.as_sink import AsSink
from ..harness.cases import Failure, Silence, Suite, require
from .scene import FIRST, HIGH, LOW, RULES, begin

CASES = Suite()
case = CASES.case


@case("answers.done", "R1 G1 G2", "Roll calls and slots get a `done` that counts the bursts")
async def done(kit: AsSink) -> None:
    await kit.start()
    await kit.roll_call()
    of = kit.greeting.get("of", "1")
    require(of == "1", "of=1 or no `of` from a process with one relay", f"of={of}", "O3")
    kit.new_round(HIGH)
    await kit.expect(RULES, "", True, FIRST, "R3")


@case("answers.new-metric", "R5", "Each round takes the metric as it is when the round opens")
async def new_metric(kit: AsSink) -> None:
    await kit.start()
    for metric, before in ((HIGH, HIGH), (LOW, HIGH), (HIGH, LOW), (HIGH, LOW), (LOW, HIGH)):
        kit.set_metric(before)
        try:
            await kit.roll_call()
            kit.new_round(metric)
            inside = await kit.bursts(RULES)
        except Silence as silence:
            raise Silence(silence.expected, silence.seen, "R1") from None
        if inside != (metric == HIGH):
            expected = f"{metric == HIGH:d} burst(s), as the new round has the metric {metric}"
            raise Failure(expected, f"{inside:d}", await _blame_for_metric(kit, metric))


async def _blame_for_metric(kit: AsSink, metric: int) -> str:
    """R5 if the relay gets this metric right when it has known no other, and otherwise R3."""
    with kit.aside():
        kit.launch()
        kit.set_metric(metric)
        await kit.greet()
        kit.new_round(metric)
        return "R5" if await kit.bursts(RULES) == (metric == HIGH) else "R3"


@case("rounds.new-sink", "R6", "A new sink's ticks and rounds start afresh")
async def new_sink(kit: AsSink) -> None:
    await kit.start()
    for roll_calls, tick in ((0, 0), (2, 0), (0, 100), (0, 5_000)):
        kit.become(tick=100)
        await begin(kit)
        first = kit.tick, kit.round, kit.sink
        kit.become(tick)
        for _ in range(roll_calls):
            await kit.roll_call()
        kit.new_round(LOW)
        await kit.expect(RULES, "", False, f"another sink's round takes the new metric, {LOW}")
        await begin(kit)
    kit.become(*first)  # The earlier sink has won after all.
    await kit.roll_call()
    await begin(kit)


@case("format.64-bit", "G2 R1", "Ticks and rounds from 0 to 2^53 - 1 are answered")
async def large_numbers(kit: AsSink) -> None:
    await kit.start()
    kit.become(tick=-1)
    for edge in (0, 10, 100, *(2**bits for bits in (8, 15, 16, 24, 31, 32, 52)), 2**53 - 1):
        kit.tick = kit.round = max(kit.tick, edge - 3)
        for _ in range(3):
            kit.new_round(HIGH)
            await kit.expect(RULES, "", True, FIRST)
    kit.become()
