"""Cases for broadcasts with several round lines, and for rounds about a subject."""

from ..codec.wire import MOST_ROUNDS, SMALL_BYTES
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Failure, Suite, require
from .draws import LOWER_HALF, TIED, TIED_RULES, TOSSES
from .scene import EVERYONE, HIGH, LOW, RULES, hold, kept

CASES = Suite()
case = CASES.case


async def _expect(kit: AsSink, lines: list[str], rounds: set[int], why: str) -> None:
    seen = (await kit.ask(kit.write(*lines))).rounds
    require(seen == sorted(rounds), f"bursts for rounds {sorted(rounds)}: {why}", f"for {seen}")


@case("optional.first-line", "R3", "Without `parallel`, only the first round line is handled")
async def first_line(kit: AsSink) -> None:
    await kit.start_able("parallel", False)
    why = "the first round line alone is handled"
    for history, extra, burst in (("", "", True), ("0", "", False), ("", " ask=x", False)):
        second, first = kit.new_round(HIGH), kit.new_round(HIGH)
        lines = [RULES, kit.line(history, first) + extra, kit.line("", second)]
        await _expect(kit, lines, {first} if burst else set(), why)
    await hold(kit)
    other = ["law=uniform:0,999 n=9 load=1", kit.line("0e1", kit.round + 1)]
    await _expect(kit, [RULES, kit.line("e"), *other], {kit.round}, why)
    await kept(kit, "a second round line", "R5")


@case("optional.parallel", "O1", "Several rounds in one broadcast, each with its metric and law")
async def parallel(kit: AsSink) -> None:
    await kit.start_able("parallel")
    why = "each round has its own metric and law line"
    # The rounds are opened one by one, so that each can be given its metric.
    a = kit.new_round(HIGH)
    await _expect(kit, [RULES, kit.line()], {a}, why)
    b = kit.new_round(20)
    await _expect(kit, [RULES, kit.line("e", a), kit.line("", b)], {a}, why)
    c, halved = kit.new_round(LOW), "law=uniform:0,4 n=2 load=1"
    lines = [RULES, kit.line("ee", a), kit.line("0", b), halved, kit.line("", c)]
    await _expect(kit, lines, {a, b}, why)
    await kit.roll_call()
    kit.round += 255  # A table that is indexed by the low bits of a round puts d where c is.
    d = kit.new_round("NA")
    lines = [EVERYONE, kit.line("", d), halved, kit.line("0", c), RULES, kit.line("0e0", b)]
    await _expect(kit, lines, {b, c}, why)
    kit.set_metric(HIGH)
    lines[1:2] = f"{kit.line('', d + 1)} ask=x", kit.line("", d)
    kit.round += 1
    await _expect(kit, lines, {b, c}, why)
    for header in (HEADER, TIMED_HEADER):
        sent = kit.write(*lines, header=header)
        for _ in range(2):
            answer = kit.tell(sent)
            await kit.wait(lambda: len(answer.bursts) >= 2, kit.patience.answer)  # noqa: B023
            require(answer.rounds == [b, c], f"bursts for rounds {[b, c]}", f"for {answer.rounds}")


@case("optional.many-rounds", "O1", "As many rounds as a broadcast holds, each with its own draw")
async def many_rounds(kit: AsSink) -> None:
    await kit.start_able("parallel")

    def fitting(rules: str, history: str, metric: int) -> list[int]:
        kit.become()
        numbers = [kit.new_round(metric) for _ in range(MOST_ROUNDS)]
        text = kit.write(rules, *(kit.line(history, number) for number in numbers)).text
        return numbers if kit.can("large") else numbers[: text[: SMALL_BYTES - 9].count("\n") - 2]

    many = fitting(RULES, "e", HIGH)
    for history in ("", "e"):
        lines = [RULES, *(kit.line(history, number) for number in many)]
        await _expect(kit, lines, set(many), f"each of them began with the metric {HIGH}")
        kit.set_metric(LOW)
    for _ in range(TOSSES):
        many = fitting(TIED_RULES, LOWER_HALF, TIED)[:TOSSES]
        answer = await kit.ask(kit.write(TIED_RULES, *(kit.line(LOWER_HALF, k) for k in many)))
        if 0 < len(answer.bursts) < len(many):
            return
    raise Failure("a draw for each round", "rounds that open together and always draw alike")


@case("subjects.sit-out", "G5", "A relay that does not list `about` passes over about lines")
async def sit_out(kit: AsSink) -> None:
    await kit.start_able("about", False)
    number = kit.new_round(HIGH)
    why = f"round {number} is about a subject"
    await _expect(kit, [RULES, f"about=beacon-1 {kit.line()}"], set(), why)
    plain = kit.new_round(HIGH)
    about = f"about=beacon-1 {kit.line('e', number)}"
    await _expect(kit, [RULES, about, kit.line()], {plain}, why)
    kit.set_metric(LOW)
    await _expect(kit, [RULES, about], set(), why)
    await kept(kit, "a broadcast with only an about line")


@case("optional.about", "O12", "A round about a subject uses the metric for that subject")
async def about(kit: AsSink) -> None:
    await kit.start_able("about")
    for rules, subject, metric, ordinary in (
        (EVERYONE, "beacon-1", "NA", HIGH),
        (RULES, "beacon-2", LOW, HIGH),
        (RULES, "beacon-20", HIGH, "NA"),
        (RULES, "b" * 127 + "1", LOW, HIGH),
        (RULES, "b" * 127 + "2", HIGH, LOW),
        (RULES, "beacon-2", HIGH, LOW),
    ):
        kit.set_metric(ordinary)
        number = kit.new_round(metric, subject)
        why = f"the metric for {subject} is {metric}, and the ordinary metric is {ordinary}"
        bursts = {number} if metric == HIGH else set()
        await _expect(kit, [rules, f"about={subject} {kit.line()}"], bursts, why)
    kit.set_metric(LOW, subject)
    lines = [RULES, f"about={subject} {kit.line('e')}"]
    plain = kit.new_round(HIGH)
    why = f"round {number} began with the metric {HIGH}, and the ordinary metric is {HIGH} now"
    bursts = {number, plain} if kit.can("parallel") else {number}
    await _expect(kit, [*lines, kit.line()], bursts, why)
    plain = kit.new_round(HIGH)
    await _expect(kit, [RULES, kit.line()], {plain}, "a round line has no subject")
