"""Cases for how a sink reads the messages of relays."""

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite
from ..harness.stand_in import StandIn
from .lockstep import SECOND
from .members import admitted, awaited, join

CASES = Suite()
case = CASES.case


@case("format.unknown", "G5", "Unknown fields and kinds are passed over, and fields have any order")
async def unknown(kit: AsRelays) -> None:
    await kit.opened()
    a, b = kit.process("a"), kit.process("b")
    for kind in ("probe", "bursts", "outburst", "BURST", "burst/more", "byebye", "battery"):
        kit.say("b", kind, kit.burst(b))
    before, after = "uuid=x subtick=0 TICK=0 Id=x", "w=1 V=2 Bursts=7 subslot=9\n"
    for kind, text in (("burst", kit.burst(a)), ("done", f"{kit.done(a, 1)} of=1 can=fly")):
        kit.say("a", kind, " ".join([before, *reversed(text.split()), after]))
    kit.answer(but=a)
    await kit.result("ok", "a")


@case("format.spaces", "G5 G2", "Extra spaces and words are passed over, up to 1,024 bytes")
async def spaces(kit: AsRelays) -> None:
    for gap in ("  ", " word ", " "):
        await kit.opened()
        a = kit.process("a")
        for kind, text in (("burst", kit.burst(a)), ("done", kit.done(a, 1))):
            text = f" {text.replace(' ', gap)} ticks=0 note=a=b empty="
            kit.say(
                "a", kind, text + " " if gap != " " else f"x={'x' * 1024}"[: -len(text) - 2] + text
            )
        kit.answer(but=a)
        await kit.result("ok", "a")


@case("format.names", "G2 G1", "Long ids and names, which differ only at their ends or in case")
async def names(kit: AsRelays) -> None:
    await kit.start()
    stem, name = "Relay_7-of-the-NORTH-hall-west_", wire.escape("é" * 62 + " /,")
    await _look_alike(kit, (f"{name}r", f"{stem}z"), (f"{name}R", f"{stem}Z"))


@case("format.ids", "G2", "Ids and names are text, and are compared whole")
async def ids(kit: AsRelays) -> None:
    await kit.start()
    # Names that are also numbers, the start of another name, or levels of a topic.
    alike = ("0", "0"), ("00", "00"), ("bye", "1e1"), ("done", "10"), ("relay", "1"), ("a-", "-")
    await _look_alike(kit, *alike)


async def _look_alike(kit: AsRelays, *names_and_ids: tuple[str, str]) -> None:
    processes = []
    for letter, (name, id) in zip("rstuvw", names_and_ids, strict=False):
        kit.spelling[letter] = name
        processes.append(StandIn(letter, id=id))
    await join(kit, *processes)
    for process in processes:
        await admitted(kit, process)
    await kit.open()
    for process in processes[:2]:
        await awaited(kit, process, f"the id {process.id} has not said `done`")
    await kit.slot("rs", "e")
    await kit.win("r")


@case("format.versions", "G6", "Other versions are dropped")
async def versions(kit: AsRelays) -> None:
    await kit.opened()
    b = kit.process("b")
    for version in ("v=2", "v=0", "v=10", "v=1.0", "v=1.1", "v=01", "v=1x", "v=", "w=1", "vv=1"):
        kit.say("b", "burst", kit.burst(b).replace("v=1", version))
        kit.say("b", "done", kit.done(b, 0).replace("v=1", version))
        kit.send("relay/c/bye", f"{version} id={kit.process('c').id}")
    kit.answer("a", but=b)
    await kit.hold("b's `done`s are of other versions")
    kit.finish(b)
    await kit.result("ok", "a")


@case("format.malformed", "G7", "Malformed messages do not stop the sink")
async def malformed(kit: AsRelays) -> None:
    """A sink need not check every field, so the round must go on whatever it makes of these."""
    await kit.opened()
    kit.retire()
    for name in "ab":
        kit.say(name, "burst", kit.burst(kit.process(name)))
    start, line = kit.answering(kit.process("c")), f"round={kit.round.round} slot=1"
    rests = ["", "round= slot= bursts=", "round=-1 slot=0 bursts=x", f"round={'9' * 30} slot=x"]
    rests += ["round=999999 slot=7", f"{line} metric=x draw=-", "bursts=0 failures=x repeat=x"]
    for kind in ("burst", "done", "failed", "busy"):
        for rest in rests:
            kit.send(f"relay/c/{kind}", f"{start} {rest}")
    for process in kit.fleet:
        kit.finish(process, int(process.names in "ab"))
    if not await kit.wait(lambda: kit.news, SECOND):  # It may have taken some for c's answers.
        kit.leave(kit.process("c"))
    await kit.goes_on("the round to go on")

    header = f"v=1 id=x sink={kit.now.header['sink']}"
    junk = [b"", b"\xff\xfe\x00", b"v=1", b"v=1 id=", b"= =\n=", b"x" * 4000, b"v=1 id=\xe9"]
    junk += [f"{header} tick={tick} round=x bursts=1e9 of=0".encode() for tick in ("-1", "x", "")]
    junk += [header.encode() + b" of=x"]
    for payload in junk[:6]:
        kit.send("sink/slot", payload)
    for kind in wire.UPLINK_KINDS:  # `bye` is the last, in case the sink has taken x for a relay.
        for payload in junk:
            for name in ("x", "b", "%zz", "%FF", ""):
                kit.send(f"relay/{name}/{kind}", payload)
    kit.answer("ab")
    await kit.goes_on("the round to go on")
    await kit.win()


@case("format.dropped", "G7", "A malformed message is dropped whole", should=True)
async def dropped(kit: AsRelays) -> None:
    await kit.opened()
    b = kit.process("b")
    for rest in ("", f"round={kit.round.round}", "slot=1", "round=x slot=1", "bursts=", "bursts=x"):
        for kind in ("burst", "done"):
            kit.say("b", kind, f"{kit.answering(b)} {rest}")
    kit.answer("a", but=b)
    await kit.hold("b's `done`s are malformed")
    kit.finish(b)
    await kit.result("ok", "a")
