"""Cases for how a relay announces itself, reports a failed sensor and shares a process."""

from ..codec import wire
from ..harness.answers import Answer
from ..harness.as_sink import GRACE_SECONDS, HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Silence, Suite, Unsupported, require
from ..harness.link_checks import connection
from .scene import EVERYONE, HIGH, begin

CASES = Suite()
case = CASES.case


@case("optional.repeat", "O6", "A `done` says which copy of the broadcast it answers")
async def repeat_number(kit: AsSink) -> None:
    await kit.start()

    async def echo(header: str) -> str | None:
        return ((await kit.ask(kit.write(header=header))).done or {}).get("repeat")

    if await echo(f"{HEADER} repeat=7") is None:
        raise Unsupported("the relay does not copy `repeat`")
    for count in (7, 300, 2**40):
        seen = await echo(f"{HEADER} repeat={count}")
        require(seen == str(count), f"repeat={count}", f"repeat={seen}")
    seen = await echo(HEADER)
    require(seen in (None, "0"), "no `repeat`, as the broadcast has none", f"repeat={seen}")


@case("optional.announce", "O10", "A reconnection or a timed call is announced", should=True)
async def announce(kit: AsSink) -> None:
    await kit.restart()  # In an earlier case, its first `hello` may have been that of O14.
    hellos = [each for each in kit.proxy.dialogues[0].published if each.topic.endswith("/hello")]
    if not kit.announced_first:
        raise Unsupported("the relay does not announce itself when it starts")
    kit.announcement = {}
    kit.proxy.cut()
    await kit.roll_call(kit.patience.start)
    again = await kit.eventually(lambda: kit.announcement)
    require(again, "a `hello` with `can` after reconnecting", "none")
    hellos += [each for each in connection(kit).published if each.topic.endswith("/hello")]
    in_order = all(hello.subscribed for hello in hellos)
    require(in_order, "a `hello` once it has subscribed", "one before its SUBSCRIBE")
    id, kit.announcement = kit.greeting["id"], {}
    kit.tell(kit.write(header=f"{TIMED_HEADER} call=x,{id[:-1] or 'x'},{f'{id}0'[-32:]}"))
    await kit.roll_call()
    require(not kit.announcement, "no `hello` when other ids are called", "a `hello`")
    for call in (f"x,{id}", f"{id},x"):
        kit.announcement = {}
        kit.tell(kit.write(header=f"{TIMED_HEADER} call={call}"))
        called = await kit.eventually(lambda: kit.announcement)
        require(called, "a `hello` with `can` when a timed broadcast calls its id", "none")
    hello = kit.announcement
    said, usual = (set(wire.listed(m, "can")) - {"none"} for m in (hello, kit.greeting))
    require(said == usual, f"the abilities of its `done`, {sorted(usual)}", str(sorted(said)))
    form = f"of={hello['of']} can={hello['can']}"
    require(hello["of"] == "1" and hello["can"], "of=1, and can=none if it has no ability", form)


@case("optional.account", "O17", "An account says what was heard and sent around a break")
async def account(kit: AsSink) -> None:
    async def asked() -> wire.Words:
        return (await kit.ask(kit.write(header=f"{HEADER} accounts=1"))).done or {}

    async def slot() -> str:
        kit.new_round(HIGH)
        answer = kit.tell(kit.write(EVERYONE, kit.line(), header=TIMED_HEADER))
        place = f"{kit.tick}:{kit.round}"
        require(await kit.eventually(lambda: answer.bursts), "a burst", "none", "R9")
        return place

    kit.controlled()
    await kit.start()
    if "breaks" not in (first := await asked()):
        raise Unsupported("the relay gives no account")
    sent = [await slot() for _ in range(4)]
    kit.messages.clear()
    with kit.proxy.blocked():
        kit.tell(kit.write(header=TIMED_HEADER))
        await kit.tap.flush()
    await kit.roll_call(kit.patience.start)
    sent += [await slot(), await slot()]
    before, after, heard = (place.partition(":")[0] for place in sent[3:])
    true = {"from": kit.sink, "heard": heard, "before": before, "after": after}
    true |= {"sent": ",".join(sent[-4:]), "keepalive": str(connection(kit).keepalive)}
    said = await asked()
    for key, value in true.items():
        require(said.get(key) == value, f"{key}={value}", f"{key}={said.get(key)}")
    more = said.get("breaks", "").isdigit() and int(said["breaks"]) > int(first["breaks"])
    require(more, f"more than breaks={first['breaks']}", f"breaks={said.get('breaks')}")
    for topic, payload in kit.messages:
        is_marked = not topic.endswith("/bye") or b"will=1" in payload.split()
        require(is_marked, "`will=1` in its Will", payload.decode("latin-1"))


async def _break_sensor(kit: AsSink, history: str = "") -> Answer:
    number = kit.new_round("broken")
    answer = kit.tell(kit.write(EVERYONE, kit.line(history)))
    try:
        await kit.roll_call()
    except Silence:
        kit.retire()
        raise Unsupported("the relay stops when its metric file holds no number") from None
    if answer.failed or int((answer.done or {}).get("failures", 0)):
        await kit.wait(lambda: answer.failed and answer.done, GRACE_SECONDS)
        done, rounds = answer.done or {}, [round for _, round in answer.failed]
        seen = f"`failed` for rounds {rounds}, bursts={done.get('bursts')}"
        seen += f" and failures={done.get('failures')}"
        expected = f"`failed` for rounds {[number]}, bursts=0 and failures=1"
        require(seen == expected, expected, seen, "O7")
    return answer


@case("optional.failed", "O7", "A failed sensor is reported and counted, and no reading is not")
async def failed(kit: AsSink) -> None:
    kit.controlled()  # A relay that cannot cope with the broken metric has to be restarted.
    await kit.start()
    kit.new_round("NA")
    absent = await kit.ask(kit.write(EVERYONE, kit.line()))
    answer = await _break_sensor(kit)
    require(not absent.failed, "no `failed` for the metric NA", str(absent))
    if not answer.failed:
        raise Unsupported("the relay does not report a failed sensor")
    later = await kit.ask(kit.write(EVERYONE, kit.line("e")))
    kit.new_round(HIGH)
    for each in (later, await kit.ask(kit.write(EVERYONE, kit.line())), await kit.ask(kit.write())):
        failures = int((each.done or {}).get("failures", 0))
        await kit.wait(lambda: len(each.failed) == failures, GRACE_SECONDS)  # noqa: B023
        expected = "a `done` that counts the `failed` of its own tick"
        require(len(each.failed) == failures, expected, f"failures={failures}, and {each}")
    await begin(kit)


@case("optional.failed-again", "O7", "`failed` comes on repeats and on both clocks", should=True)
async def failed_again(kit: AsSink) -> None:
    kit.controlled()
    await kit.start()
    if not (await _break_sensor(kit)).failed:
        raise Unsupported("the relay does not report a failed sensor")
    for header, history in ((HEADER, ""), (HEADER, "e"), (TIMED_HEADER, "")):
        kit.new_round("broken")
        sent = kit.write(EVERYONE, kit.line(history), header=header)
        for what in ("the first slot that it hears", "a repeat of that slot"):
            answer = kit.tell(sent)
            await kit.wait(lambda: answer.failed, kit.patience.answer)  # noqa: B023
            require(answer.failed, f"`failed` for {what}", str(answer))


@case("optional.process", "O3", "Three relays share one `done`, and say `hello` when called")
async def process(kit: AsSink) -> None:
    try:
        await kit.start(count=3, metric_file=None)
    except Silence:  # A program that runs one relay need not know these settings at all.
        raise Unsupported("the program does not run with a count and no metric file") from None
    if kit.greeting.get("of") != "3":
        raise Unsupported("the program does not say of=3 with RELAYSPLIT_COUNT=3")

    def said(kind: str) -> list[tuple[str, wire.Words]]:
        found = [(topic, text) for topic, text in kit.messages if topic.endswith(f"/{kind}")]
        return [(topic, wire.words(text.decode())) for topic, text in found]

    await kit.roll_call()
    for call in ("x,{}", "{},x"):
        kit.messages.clear()
        await kit.ask(kit.write(header=f"{HEADER} call={call.format(kit.greeting['id'])}"))
        await kit.eventually(lambda: len(dict(said("hello"))) == 3)
        sizes = [hello["of"] for hello in dict(said("hello")).values()]
        require(sizes == ["3"] * 3, "a `hello` with of=3 from each of 3 names", f"of={sizes}")
    kit.new_round("NA")
    for _ in range(2):
        kit.messages.clear()
        answer = await kit.ask(sent := kit.write(EVERYONE, kit.line()))
        await kit.eventually(lambda: len(answer.bursts) == 3)  # noqa: B023
        require(len(answer.bursts) == 3, "3 bursts, as the window holds every key", str(answer))
        dones = [(at, done) for at, done in said("done") if done["tick"] == str(sent.tick)]
        seen = {f"bursts={done['bursts']} of={done.get('of')}" for _, done in dones}
        require(seen == {"bursts=3 of=3"}, "a `done` with bursts=3 of=3", ", ".join(sorted(seen)))
