"""Cases for broadcasts that a relay is to drop."""

from ..harness.answers import Answer
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Failure, Suite, require
from .scene import FIRST, HIGH, RULES, begin, hold, kept

CASES = Suite()
case = CASES.case


@case("format.versions", "G6", "Other versions are dropped")
async def versions(kit: AsSink) -> None:
    await kit.start()
    await hold(kit)
    for version in ("v=2", "v=10", "v=1.1", "v=1.0", "v=01", "v=1x", "v=0", "v=", "w=1", "rev=1"):
        for header in (HEADER.replace("v=1", version), f"{TIMED_HEADER[4:]} {version}"):
            sent = kit.write(RULES, kit.line("000", kit.round + 1), header=header)
            answer = kit.tell(sent)
            await kept(kit, f"a broadcast with {version}")
            require(not answer, f"no answer to a broadcast with {version}", str(answer))
    kit.tell(kit.write(header=HEADER.replace("v=1", "v=2").replace("{tick}", "{tick}000")))
    await kept(kit, "the tick of a broadcast with v=2")


BAD_LAWS = (
    "law=cauchy:0,1 n=8 load=2",
    "law=uniform n=8",
    "law=uniform:0,32 n=0 load=2",
    "law=table:1 n=8 load=2",
    "law=uniform:0,32 step=1/0 n=8 load=2",
    "nothing=0",
    *(
        f"law={law} n=8 load=2"
        for law in (
            *("uniform:5,5", "uniform:32,0", "uniform:0,32,1", "uniform:0,x", "uniform:0,1e999"),
            *("uniformly:0,32", "exponential:0", "normal:0,0", "lognormal:0,-1", "table:0,1,9"),
            *("table:9,1,0,0", "table:0,1,1,0.2,2,0.7,3,0", "table:0,0.9,32,0"),
            "table:0,1," + "1,1," * 700 + "32,0",
        )
    ),
    *(f"law=uniform:0,32 {rest}" for rest in ("n=8", "n=8 load=0", "n=8 load=nan", "n=-1 load=2")),
)
BAD_SLOTS = ("slot=0", "slot=3 outcomes=z", "slot=999999 outcomes=0", "slot=3", "slot=x", "x=1")


def _send_malformed(kit: AsSink) -> dict[str, Answer]:
    """Gives the answers to those broadcasts whose faults are in something that the relay uses."""
    kit.lenient = True
    kit.become()
    for payload in (b"", b"\xff\xfe\x00", b"v=1", b"v=1 sink= tick= clock=", b"= =\n=", b"\n"):
        kit.send("sink/slot", payload)
    kit.send("sink/slot", b"x" * 4000)
    kit.new_round(HIGH)
    for old, new in (
        *((f" {key}=", " x=") for key in ("sink", "tick", "clock")),
        *(("tick=", f"tick={start}") for start in ("-", "x", "9" * 30)),
        *(("sink=", f"sink={start}") for start in ("x" * 300, "%n%s", "\0", "é")),
        *(("round=", f"round={start}") for start in ("-", "x", "9" * 30)),
        ("slot=1", f"slot=2 outcomes={'a' * 3000}"),
        ("slot=1", "slot=99999999999"),
        ("\n", "\r\n"),
    ):
        kit.send("sink/slot", kit.write(RULES, kit.line()).text.replace(old, new))
    kit.become()
    answers = {}
    for clock in ("sun", "quiet", "lockstep2", "timed2"):
        sent = kit.write(RULES, kit.line(), header=HEADER.replace("lockstep", clock))
        answers[f"clock={clock}"] = kit.tell(sent)
    pairs = [(law, "slot=1") for law in BAD_LAWS] + [(RULES, slot) for slot in BAD_SLOTS]
    for law, rest in pairs:
        kit.new_round(HIGH)
        answer = kit.tell(kit.write(law, kit.line().replace("slot=1", rest), ends=False))
        answers[f"{law[:60]} and {rest}"] = answer
    if kit.can("window"):
        for ends in ("from= to=", "from=x to=z", f"from={'0' * 30}", f"from=0 to={'f' * 900}"):
            kit.tell(kit.write(RULES, f"{kit.line()} {ends}", ends=False))
    kit.become()
    return answers


@case("format.malformed", "G7", "Malformed broadcasts do not stop the relay")
async def malformed(kit: AsSink) -> None:
    await kit.start()
    _send_malformed(kit)
    await kit.roll_call()
    await begin(kit)
    kit.lenient = False


@case("format.dropped", "G7", "Malformed broadcasts get no answer", should=True)
async def dropped(kit: AsSink) -> None:
    await kit.start()
    answers = _send_malformed(kit)
    await kit.roll_call()
    await kit.roll_call()
    kit.lenient = False
    for what, answer in answers.items():
        require(not answer, f"no answer to {what}", str(answer))
    await hold(kit)
    faults = [("lockstep", "sun"), ("uniform", "cauchy"), ("slot=1", "slot=3")]
    for old, new in faults[: 1 if kit.can("window") else None]:
        text = kit.write(RULES, kit.line("", kit.round + 1)).text
        kit.send("sink/slot", text.replace(old, new).replace(" clock=", "000 clock="))
        answer = kit.tell(kit.write(RULES, kit.line("e")))
        await kit.wait(lambda: answer.bursts, kit.patience.answer)  # noqa: B023
        if not answer.bursts:
            raise Failure(
                f"a burst: a broadcast with {new} leaves the record as it is", str(answer)
            )


@case("format.spare-bits", "G7", "Spare bits of `outcomes` are not an outcome", should=True)
async def spare_bits(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    for digit in "9b":
        sent = kit.write(RULES, kit.line("e"))
        answer = kit.tell(sent._replace(text=sent.text.replace("outcomes=8", f"outcomes={digit}")))
        await kit.eventually(lambda: answer.complete or not answer)  # noqa: B023
        require(answer.bursts or not answer, f"no answer, or a burst: {FIRST}", str(answer))
