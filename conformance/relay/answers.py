"""Cases for which broadcasts a relay answers, and with what."""

import statistics
import time

from ..codec import wire
from ..harness.answers import Answer
from ..harness.as_sink import GRACE_SECONDS, HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Failure, Suite, require
from ..harness.under_test import Program
from .probes import probe
from .scene import EVERYONE, FIRST, HIGH, LOW, RULES, begin

CASES = Suite()
case = CASES.case

# The fields that R2 means by "the same".
SAME = ("id", "sink", "tick", "round", "slot", "metric", "draw", "bursts", "of", "failures")
# How much longer than a roll call a timed slot may take to be answered.
PROMPT_SECONDS = 0.05


@case("answers.sit-out", "R3 R1", "With no metric there is a `done` and no burst")
async def sit_out(kit: AsSink) -> None:
    await kit.start()
    for metric in ("NA", "nan", ""):
        await begin(kit)
        kit.new_round(metric)
        why = f"the metric {metric!r} sits out, though the window holds every key"
        sent = kit.write(EVERYONE, kit.line())
        answer = kit.tell(sent)
        await kit.eventually(lambda: answer.done)  # noqa: B023
        require(answer.done, f"a `done`: {why}", str(answer), "R1")
        require(not answer.bursts, f"no burst: {why}", "a burst")
    for real in (0, -1):
        await probe(kit, "law=uniform:-8,8 n=1 load=1", "", real)


@case("answers.any-header", "R1", "Results, calls and refusals of others need a `done` too")
async def any_header(kit: AsSink) -> None:
    await kit.start()
    id, name = kit.greeting["id"], kit.name
    others = f"{id[:-1] or 'x'},{id[1:] or 'y'}" + f",{id}0,0{id}" * (len(id) < 32)
    for extra, forms in (
        (f" call={id}", ()),
        (f" call={others} refused={others}", ()),
        ("", (RULES,)),
        ("", ("result={} status=short selected=", "reminder=0 status=aborted selected=")),
        ("", ("result={} status=ok selected=x",)),
        ("", (f"result={{}} status=suspect selected={name},x",)),
        ("", (f"result={{}} status=ok selected={name}", f"reminder=0 status=ok selected={name}")),
    ):
        lines = [form.format(kit.round + 1) for form in forms]
        await begin(kit)
        await kit.ask(kit.write(*lines, header=HEADER + extra))
        kit.new_round(HIGH)
        sent = kit.write(*lines, RULES, kit.line(), header=HEADER + extra)
        await kit.expect_of(sent, True, FIRST, "R3")


def _essence(answer: Answer) -> str:
    messages = [*answer.bursts.values(), *filter(None, [answer.done])]
    shown = (" ".join(f"{key}={each[key]}" for key in SAME if key in each) for each in messages)
    return " | ".join(shown) or "nothing"


@case("answers.repeats", "R2", "Every repeat of a slot or a roll call is answered in full")
async def repeats(kit: AsSink) -> None:
    await kit.start()
    for metric in (HIGH, LOW, "NA", None):
        kit.new_round(metric or HIGH)
        sent = kit.write(RULES, kit.line()) if metric else kit.write()
        first = _essence(await kit.ask(sent))
        for count in range(12 if metric == HIGH else 3):
            # The first repeat is byte for byte the same, and the others count the copies.
            copy = sent.repeated(count + 1) if count else sent
            again = kit.tell(copy)
            if not await kit.wait(lambda: again.complete, GRACE_SECONDS):  # noqa: B023
                if not isinstance(kit.tested, Program):
                    kit.send("sink/slot", copy.text)  # A device's network may lose one.
                await kit.eventually(lambda: again.complete)  # noqa: B023
            require(_essence(again) == first, f"the same again: {first}", _essence(again))


@case("answers.timed", "R9 R2", "A timed slot gets a burst or nothing, and no `done`")
async def timed(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    for _ in range(2):
        sent = kit.write(RULES, kit.line(), header=TIMED_HEADER)
        for clause, what in (("R9", "the slot"), ("R2", "a repeat of the slot")):
            answer = kit.tell(sent)
            await kit.wait(lambda: answer.bursts, kit.patience.answer)  # noqa: B023
            require(answer.bursts, f"a burst for {what}, unprompted", str(answer), clause)
            answer.audit(sent)
    kit.become()
    kit.new_round(HIGH)
    header = f"{TIMED_HEADER} call={kit.greeting['id']}"
    answer = kit.tell(kit.write(RULES, kit.line(), header=header))
    await kit.wait(lambda: answer.bursts, kit.patience.answer)
    require(answer.bursts, "a burst for a new sink's timed slot, with no roll call", str(answer))
    for metric, history in ((HIGH, "0"), (LOW, ""), ("NA", "")):
        kit.new_round(metric)
        outside = kit.tell(kit.write(RULES, kit.line(history), header=TIMED_HEADER))
        await kit.roll_call()
        clause = "R3" if outside.bursts else "O7" if outside.failed else "R9"
        require(not outside, f"nothing, as {metric} is not in the window", str(outside), clause)
    await begin(kit)


@case("answers.prompt", "R9", "A timed slot is answered as quickly as a roll call", should=True)
async def prompt(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    for _ in range(3):  # A busy machine may spoil a try.
        delays = []
        for _ in range(5):
            began = time.monotonic()
            await kit.roll_call()
            called = time.monotonic()
            answer = kit.tell(kit.write(RULES, kit.line(), header=TIMED_HEADER))
            await kit.wait(lambda: answer.bursts, GRACE_SECONDS)  # noqa: B023
            delays.append(time.monotonic() - called - (called - began))
        if (delay := statistics.median(delays)) < PROMPT_SECONDS:
            return
    raise Failure("a burst at once", f"one that took {1e3 * delay:.0f} ms more than a `done`")


@case("answers.late", "R10", "A stale timed slot still gets its burst", should=True)
async def late(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    delayed = kit.write(RULES, kit.line(), header=TIMED_HEADER)
    newer = kit.tell(kit.write(RULES, kit.line("0"), header=TIMED_HEADER))
    answer = kit.tell(delayed)
    await kit.eventually(lambda: answer.bursts)
    require(not newer, "no burst with the tick of slot 2", str(newer), "R3")
    require(answer.bursts, "a late burst for slot 1", str(answer))


@case("answers.once", "R1", "One broadcast gets one burst and one `done`", should=True)
async def once(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    kit.tell(sent := kit.write(RULES, kit.line()))
    await kit.roll_call()
    await kit.roll_call()
    for kind in ("burst", "done"):
        said = [wire.words(text.decode()) for at, text in kit.messages if at.endswith(f"/{kind}")]
        count = sum(fields["tick"] == str(sent.tick) for fields in said)
        require(count <= 1, f"one `{kind}` for tick {sent.tick}", str(count))


@case("answers.order", "R1", "A burst comes before the `done` that counts it", should=True)
async def order(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    said = [(at.rpartition("/")[2], wire.words(text.decode())) for at, text in kit.messages]
    kinds = [kind for kind, fields in said if int(fields.get("tick", -1)) == kit.tick]
    in_order = kinds.index("burst") < kinds.index("done")
    require(in_order, "the burst, and then the `done`", "the `done` first")


@case("answers.zeros", "G2", "No number is written with a leading zero", should=True)
async def zeros(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    wire.check_no_leading_zeros(text for at, text in kit.messages if not at.endswith("/probe"))


@case("answers.end", "R1", "The broadcast that ends the run is answered")
async def end(kit: AsSink) -> None:
    kit.controlled()  # The relay may exit at the end, and a device cannot be restarted.
    await kit.start()
    await begin(kit)
    kit.retire()
    await kit.ask(kit.write(f"result={kit.round} status=ok selected=x", header=f"{HEADER} end=1"))
    await kit.tap.flush()
