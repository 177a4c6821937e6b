"""Cases for a relay under a quiet sink, which sends only timed broadcasts."""

from ..harness.answers import Answer
from ..harness.as_sink import REPEAT_SECONDS, TIMED_HEADER, AsSink
from ..harness.cases import Silence, Suite, require
from .scene import HIGH, LOW, RULES, hold, kept

CASES = Suite()
case = CASES.case

# How often each broadcast that needs no answer is sent. A relay may publish a message of its own
# now and then, such as its battery level, but this many of them are answers.
TIMES = 5
# Broadcasts with no round line, as the extra fields of the header and the lines below it.
WITHOUT_A_ROUND = (
    ("", ()),
    ("", ("result=0 status=ok selected=x", "reminder=1 status=suspect selected=x,y about=z")),
    (" refused=x,y", ()),
    (" call=x,y", ()),
    (" rival=x age=5", ()),
)


@case("quiet.no-roll-call", "R9 R6", "A relay that has never heard a roll call takes part")
async def no_roll_call(kit: AsSink) -> None:
    kit.launch()
    deadline = kit.clock() + kit.patience.start
    answers: list[Answer] = []
    while not any(answer.bursts for answer in answers):
        if kit.clock() > deadline:
            expected = f"a burst: the metric {HIGH} is in the first window"
            raise Silence(expected, f"none in {len(answers)} rounds and {kit.patience.start:g} s")
        kit.new_round(HIGH)
        answers.append(kit.tell(kit.write(RULES, kit.line(), header=TIMED_HEADER)))
        await kit.wait(lambda: answers[-1].bursts, REPEAT_SECONDS)
    await kit.greet()


@case("quiet.silence", "R9", "Nothing is sent outside the window, or for a broadcast with no round")
async def silence(kit: AsSink) -> None:
    await kit.start()
    await kit.roll_call()
    kit.messages.clear()
    kit.new_round(LOW)
    answers = []
    for idle in range(TIMES):
        line = kit.line("0" * idle)
        answers.append(
            kit.tell(kit.write("law=uniform:0,32 n=8 load=1", line, header=TIMED_HEADER))
        )
        for extra, lines in WITHOUT_A_ROUND:
            answers.append(kit.tell(kit.write(*lines, header=TIMED_HEADER + extra)))
    await kit.roll_call()
    expected = "no answer to timed slots whose windows do not hold the relay, or to timed results"
    for answer in answers:
        require(not answer, expected, str(answer))
    others = [topic for topic, _ in kit.messages if not topic.endswith("/done")]
    require(len(others) < TIMES, expected, f"{len(others)} messages on {', '.join(set(others))}")


@case("quiet.round-kept", "R5", "A timed broadcast with no round does not disturb the round")
async def round_kept(kit: AsSink) -> None:
    await kit.start()
    await hold(kit)
    for extra, lines in WITHOUT_A_ROUND:
        kit.tell(kit.write(*lines, header=TIMED_HEADER + extra))
    await kept(kit, "a timed broadcast with no round line")
