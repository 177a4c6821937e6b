"""Cases for how a relay deals with subjects, announces itself and reports a failed sensor."""

from . import wire
from .as_sink import GRACE_SECONDS, TIMED_HEADER, AsSink
from .cases import Silence, Suite, Unsupported, require
from .relay_cases import HIGH, LOW, RULES
from .subject import controlled

CASES = Suite()
case = CASES.case

# Under these rules the first window holds every key.
EVERYONE = "law=uniform:0,8 n=1 load=1"


async def _expect(kit: AsSink, lines: list[str], rounds: set[int], why: str) -> None:
    seen = {number for _, number in (await kit.ask(kit.write(*lines))).bursts}
    require(seen == rounds, f"bursts for rounds {sorted(rounds)}: {why}", f"for {sorted(seen)}")


@case("subjects.sit-out", "G5", "A relay that does not list `about` passes over about lines")
async def sit_out(kit: AsSink) -> None:
    await kit.start()
    if kit.can("about"):
        raise Unsupported("the relay lists `about`")
    subject = kit.new_round(HIGH)
    why = f"round {subject} is about a subject"
    await _expect(kit, [RULES, f"about=beacon-1 {kit.line()}"], set(), why)
    plain = kit.new_round(HIGH)
    await _expect(
        kit, [RULES, f"about=beacon-1 {kit.line('e', subject)}", kit.line()], {plain}, why
    )


@case("optional.about", "O12", "A round about a subject uses the metric for that subject")
async def about(kit: AsSink) -> None:
    await kit.start()
    if not kit.can("about"):
        raise Unsupported("the relay does not list `about`")
    for rules, subject, metric, ordinary in (
        (EVERYONE, "beacon-1", "NA", HIGH),
        (RULES, "beacon-2", LOW, HIGH),
        (RULES, "beacon-3", HIGH, LOW),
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


@case("optional.announce", "O10", "A reconnection or a timed call is announced", should=True)
async def announce(kit: AsSink) -> None:
    controlled(kit.subject)
    await kit.start()
    if not kit.announcement:
        raise Unsupported("the relay does not announce itself when it starts")
    kit.announcement = {}
    kit.cable.cut()
    await kit.roll_call(kit.patience.start)
    again = await kit.eventually(lambda: kit.announcement)
    require(again, "a `hello` with `can` after reconnecting", "none")
    kit.announcement = {}
    kit.tell(kit.write(header=f"{TIMED_HEADER} call=x,{kit.greeting['id']}"))
    called = await kit.eventually(lambda: kit.announcement)
    require(called, "a `hello` with `can` when a timed broadcast calls its id", "none")
    said, usual = (set(wire.listed(m, "can")) - {"none"} for m in (kit.announcement, kit.greeting))
    require(said == usual, f"the abilities of its `done`, {sorted(usual)}", str(sorted(said)))


@case("optional.failed", "O7", "A failed sensor is reported and counted, and no reading is not")
async def failed(kit: AsSink) -> None:
    controlled(kit.subject)  # A relay that cannot cope with the broken metric has to be restarted.
    await kit.start()
    kit.new_round("NA")
    absent = await kit.ask(kit.write(EVERYONE, kit.line()))
    number = kit.new_round("broken")
    answer = kit.tell(kit.write(EVERYONE, kit.line()))
    try:
        await kit.roll_call()
    except Silence:
        kit.retire()
        raise Unsupported("the relay stops when its metric file holds no number") from None
    require(not absent.failed, "no `failed` for the metric NA", str(absent))
    if not answer.failed and not int((answer.done or {}).get("failures", 0)):
        raise Unsupported("the relay does not report a failed sensor")
    await kit.wait(lambda: answer.failed and answer.done, GRACE_SECONDS)
    done = answer.done or {}
    rounds = [round for _, round in answer.failed]
    seen = f"`failed` for rounds {rounds}, bursts={done.get('bursts')}"
    seen += f" and failures={done.get('failures')}"
    expected = f"`failed` for rounds {[number]}, bursts=0 and failures=1"
    require(seen == expected, expected, seen)
