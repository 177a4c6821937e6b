"""Cases for how a sink reads the messages of relays."""

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite
from ..harness.stand_in import StandIn
from .members import admitted

CASES = Suite()
case = CASES.case


@case("format.unknown", "G5", "Unknown fields and kinds are passed over, and fields have any order")
async def unknown(kit: AsRelays) -> None:
    await kit.opened()
    a, b = kit.process("a"), kit.process("b")
    for kind in ("probe", "bursts", "battery"):
        kit.say("b", kind, kit.burst(b))
    for kind, text in (("burst", kit.burst(a)), ("done", f"{kit.done(a, 1)} can=fly")):
        kit.say("a", kind, " ".join(["uuid=x", "subtick=0", *reversed(text.split()), "w=1\n"]))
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
    await kit.pass_roll_calls("a round")
    kit.retire()
    stem, name = "Relay_7-of-the-NORTH-hall-west_", wire.escape("é" * 62 + " /,")
    kit.spelling = {"r": f"{name}r", "s": f"{name}R", "t": "0"}
    for letter, id in zip("rst", (f"{stem}z", f"{stem}Z", "0"), strict=True):
        kit.fleet.append(process := StandIn(letter, id=id))
        await admitted(kit, process)
    await kit.open()
    kit.answer("r", but=kit.process("s"))
    await kit.hold("s, whose id differs from r's in its last character, has not said `done`")
    kit.say("s", "burst", kit.burst(kit.process("s")))
    kit.finish(kit.process("s"), 1)
    await kit.expect("e")
    await kit.win("r")


@case("format.versions", "G6", "Other versions are dropped")
async def versions(kit: AsRelays) -> None:
    await kit.opened()
    for version in ("v=2", "v=10", "v=1.1", "v=01", "v=", "w=1"):
        kit.say("b", "burst", kit.burst(kit.process("b")).replace("v=1", version))
        kit.send("relay/c/bye", f"{version} id={kit.process('c').id}")
    await kit.win()


@case("format.malformed", "G7", "Malformed messages do not stop the sink")
async def malformed(kit: AsRelays) -> None:
    await kit.opened()
    numbers = f"v=1 id=x sink={kit.now.header['sink']} tick=-1 round=x slot= bursts=1e9 of=0"
    for kind in wire.UPLINK_KINDS:
        for payload in (b"", b"\xff\xfe\x00", b"v=1", b"= =\n=", b"x" * 4000, numbers.encode()):
            for name in ("x", "b", "%zz", ""):
                kit.send(f"relay/{name}/{kind}", payload)
    # A sink need not check every field, so these are for a tick that cannot count.
    stale = kit.answering(kit.process("b")).replace(f"tick={kit.now.tick}", "tick=0")
    for rest in ("", " round= slot=", " round=-1 slot=0 bursts=x", f" round={'9' * 30} slot=x"):
        for kind in ("burst", "done"):
            kit.send(f"relay/b/{kind}", stale + rest)
    await kit.win()
