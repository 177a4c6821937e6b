"""Cases for a relay's conduct: what it answers, remembers, ignores and keeps to itself."""

import re
import secrets

from . import relay_windows
from .as_sink import HEADER, TIMED_HEADER, Answer, AsSink, Sent
from .cases import Silence, Suite, Unsupported, require
from .relay_windows import read_draw
from .subject import Device, controlled
from .wire import Words

CASES = Suite()
case = CASES.case

# Under these rules y = 8 - metric. The metric HIGH is in the first window, and in those after the
# outcomes "e" and "ee". The metric LOW is not reached until after three idle slots, "000".
RULES = "law=uniform:0,8 n=8 load=2"
HIGH, LOW = 7.75, 0.5
KEPT = f"the round began with the metric {HIGH}, whatever it has become since"


async def begin(kit: AsSink) -> None:
    """Open a round in whose first window the relay lies."""
    kit.new_round(HIGH)
    await kit.expect(RULES, "", True, f"the metric {HIGH} is in the first window")


@case("answers.done", "R1 G1 G2", "Roll calls and slots get a `done` that counts the bursts")
async def done(kit: AsSink) -> None:
    await kit.start()
    await kit.roll_call()
    await begin(kit)
    await kit.expect(RULES, "0", False, f"the metric {HIGH} is above the second window")


@case("answers.sit-out", "R3 R1", "With no metric there is a `done` and no burst")
async def sit_out(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    for metric in ("NA", "nan", ""):
        kit.new_round(metric)
        why = f"the metric {metric!r} sits out, though the window holds every key"
        await kit.expect("law=uniform:0,8 n=1 load=1", "", False, why)


@case("answers.repeats", "R2", "A repeat is answered in full")
async def repeats(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    sent = kit.write(RULES, kit.line())
    first = await kit.ask(sent)
    require(first.bursts, f"a burst: the metric {HIGH} is in the first window", str(first), "R3")
    again = kit.tell(sent)
    kit.send("sink/slot", sent.text)  # Twice, as a device's network may lose one.
    await kit.eventually(lambda: again.complete)
    same = (again.bursts, again.done) == (first.bursts, first.done)
    require(same, f"the same again: {first}", str(again))


@case("answers.timed", "R9", "A timed slot gets a burst or nothing, and no `done`")
async def timed(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    inside = kit.tell(kit.write(RULES, kit.line(), header=TIMED_HEADER))
    outside = kit.tell(kit.write(RULES, kit.line("0"), header=TIMED_HEADER))
    await kit.eventually(lambda: inside.bursts)
    require(inside.bursts and not inside.done, "a burst and no `done` in slot 1", str(inside))
    require(not outside, "nothing in slot 2", str(outside))


@case("answers.late", "R10", "A stale timed slot still gets its burst", should=True)
async def late(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    delayed = kit.write(RULES, kit.line(), header=TIMED_HEADER)
    kit.tell(kit.write(RULES, kit.line("0"), header=TIMED_HEADER))
    answer = kit.tell(delayed)
    require(await kit.eventually(lambda: answer.bursts), "a late burst for slot 1", str(answer))


CASES += relay_windows.CASES


@case("rounds.missed", "R4", "A relay that missed broadcasts is in step at the next")
async def missed(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(4.8)
    await kit.expect(RULES, "", False, "y = 3.2 is not in [0, 2)")
    kit.tick += 3
    await kit.expect(RULES, "0e0e", True, "y = 3.2 is in [3, 3.25)")
    kit.tick += 1
    await kit.expect(RULES, "0e0ee1", True, "y = 3.2 is in [3.125, 3.25)")


@case("rounds.changing-rules", "R4 K2", "The table, its step and n change from round to round")
async def changing_rules(kit: AsSink) -> None:
    await kit.start()
    table, other = "table:-90,1,-70,0.5,-50,0", "table:-90,1,-65,0.9,-55,0.5,-20,0"
    for rules, y, slot in (
        (f"{table} n=2 load=1", 0.48, 1),
        (f"{table} n=18 load=1", 4.32, 5),
        (f"{other} n=18 load=1", 12.312, 13),
        (f"{other} n=2 load=1", 1.368, 2),
        (f"{table} n=4 load=0.75", 0.96, 2),
        (f"{table} step=10/1 n=4 load=0.75", 0.5, 1),
        (f"{other} step=10/1 n=7 load=0.75", 3.5, 5),
        (f"{table} n=4 load=0.75", 0.96, 2),
    ):
        kit.new_round(-59.6)
        for idle in range(slot):
            why = f"the metric -59.6 is now at y = {y}, which slot {slot} is the first to reach"
            await kit.expect(f"law={rules}", "0" * idle, idle == slot - 1, why)


@case("rounds.rerun", "R4", "A round starts again from slot 1 with another n")
async def rerun(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(5)
    await kit.expect(RULES, "", False, "y = 3 is not in [0, 2)")
    await kit.expect(RULES, "0", True, "y = 3 is in [2, 4)")
    await kit.expect("law=uniform:0,8 n=4 load=2", "", True, "with n = 4, y = 1.5 is in [0, 2)")


@case("rounds.one-metric", "R5", "The metric is taken once a round, and anew for the next")
async def one_metric(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    kit.set_metric(LOW)
    await kit.expect(RULES, "e", True, KEPT)
    kit.new_round(LOW)
    await kit.expect(RULES, "", False, f"a new round takes the new metric, {LOW}")


@case("rounds.stale", "R5", "A stale broadcast does not disturb the round")
async def stale(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(LOW)
    delayed = [kit.write(RULES, kit.line(), header=header) for header in (HEADER, TIMED_HEADER)]
    await begin(kit)
    kit.set_metric(LOW)
    for sent in delayed:
        kit.tell(sent)
    await kit.expect(RULES, "e", True, KEPT)


@case("rounds.roll-calls", "R5", "Roll calls, from this sink or another, do not disturb the round")
async def roll_calls(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    kit.set_metric(LOW)
    await kit.roll_call()
    await kit.expect(RULES, "e", True, KEPT)
    kit.tell(_from_another_sink())
    await kit.expect(RULES, "ee", True, KEPT)


def _from_another_sink() -> Sent:
    sink = secrets.token_hex(4)
    return Sent(sink, 1, HEADER.format(sink=sink, tick=1))


@case("rounds.new-sink", "R6", "A new sink's ticks and rounds start afresh")
async def new_sink(kit: AsSink) -> None:
    await kit.start()
    kit.tick += 100
    await begin(kit)
    kit.become(round=kit.round - 1)
    kit.new_round(LOW)
    await kit.expect(RULES, "", False, f"another sink's round takes the new metric, {LOW}")
    kit.become()
    await begin(kit)


@case("privacy.metric", "R8", "Nothing that is published shows the metric or the draw")
async def private(kit: AsSink) -> None:
    await kit.start()
    await _keeps_private(kit, "")


async def _keeps_private(kit: AsSink, extra: str) -> None:
    """Play a round with `extra` on each round line, and search all that the relay publishes."""
    kit.new_round(7.318275)
    for history in ("", "e", "ee", "ee1"):
        await kit.ask(kit.write(RULES, kit.line(history) + extra))
    await kit.roll_call()
    for topic, payload in kit.messages:
        text = f"{topic} {payload.decode(errors='replace')}"
        require(not re.search(r"7\.3|\b(metric|draw)=", text), "no metric and no draw", text)


@case("privacy.show", "R8 G5", "A relay that does not list `poll` shows nothing under `show=1`")
async def declines_to_show(kit: AsSink) -> None:
    await kit.start()
    if kit.can("poll"):
        raise Unsupported("the relay lists `poll`")
    await _keeps_private(kit, " show=1")
    kit.new_round(HIGH)
    answer = await kit.ask(kit.write(RULES, f"{kit.line()} show=1"))
    require(answer.bursts, "a burst, as in any window that holds the relay", str(answer), "G5")


@case("privacy.polls", "R8 R3", "A relay that does not list `poll` answers polls with no burst")
async def declines_polls(kit: AsSink) -> None:
    await kit.start()
    if kit.can("poll"):
        raise Unsupported("the relay lists `poll`")
    await begin(kit)
    for ask, above in (("*", ()), (kit.name, (RULES,))):
        kit.new_round(HIGH)
        answer = await kit.ask(kit.write(*above, f"{kit.line()} ask={ask}"))
        require(not answer.bursts, "no burst", str(answer))


@case("format.unknown", "G5", "Unknown fields and lines, and lines of no concern, are passed over")
async def unknown(kit: AsSink) -> None:
    await kit.start()
    header = "v=1 oldsink=x subtick=0 sink={sink} tick={tick} clock=lockstep call=x refused=y,z w=1"
    rules = "law=uniform:0,8 min=1 payload=99 n=8 load=2 note=n"
    kit.new_round(HIGH)
    for history, inside in (("", True), ("0", False)):
        line = kit.line(history).replace(" slot=", " subslot=9 task=1 slot=")
        lines = "roundup=1 round=7 slot=1", rules, "lawn=0", line, "result=0 status=ok selected=x"
        answer = await kit.ask(kit.write(*lines, header=header))
        require(bool(answer.bursts) == inside, f"{inside:d} burst(s)", str(answer))


@case("format.order", "G5 G2", "Fields come in any order, and a last LF is allowed")
async def order(kit: AsSink) -> None:
    await kit.start()
    kit.new_round(HIGH)
    first, *rest = kit.line("e").split()
    lines = "law=uniform:0,8.0e0 load=2.0 n=8", " ".join([first, *reversed(rest)]), ""
    answer = await kit.ask(kit.write(*lines, header="clock=lockstep tick={tick} sink={sink} v=1"))
    require(answer.bursts, f"a burst: the metric {HIGH} is in the left half", str(answer))


@case("format.versions", "G6", "Other versions are dropped")
async def versions(kit: AsSink) -> None:
    await kit.start()
    for version in ("v=2", "v=10", "v=1.1", "w=1"):
        kit.new_round(HIGH)
        answer = kit.tell(kit.write(RULES, kit.line(), header=HEADER.replace("v=1", version)))
        await kit.roll_call()
        require(not answer, f"no answer to a broadcast with {version}", str(answer))


def _send_malformed(kit: AsSink) -> dict[str, Answer]:
    for payload in (
        b"",
        b"\xff\xfe\x00",
        b"v=1",
        b"v=1 sink= tick= clock=",
        b"= =\n=",
        b"x" * 4000,
    ):
        kit.send("sink/slot", payload)
    answers = {}
    for law, rest in (
        ("law=cauchy:0,1 n=8 load=2", "slot=1"),
        ("law=uniform n=8", "slot=1"),
        ("law=uniform:0,8 n=0 load=2", "slot=1"),
        ("law=table:1 n=8 load=2", "slot=1"),
        ("law=uniform:0,8 step=1/0 n=8 load=2", "slot=1"),
        ("nothing=0", "slot=1"),
        (RULES, "slot=0"),
        (RULES, "slot=3 outcomes=z"),
        (RULES, "slot=999999 outcomes=0"),
    ):
        kit.new_round(HIGH)
        answers[f"{law} and {rest}"] = kit.tell(kit.write(law, kit.line().replace("slot=1", rest)))
    answers["clock=sun"] = kit.tell(kit.write(header=HEADER.replace("lockstep", "sun")))
    return answers


@case("format.malformed", "G7", "Malformed broadcasts do not stop the relay")
async def malformed(kit: AsSink) -> None:
    await kit.start()
    _send_malformed(kit)
    await kit.roll_call()
    await begin(kit)


@case("format.dropped", "G7", "Malformed broadcasts get no answer", should=True)
async def dropped(kit: AsSink) -> None:
    await kit.start()
    answers = _send_malformed(kit)
    await kit.roll_call()
    for what, answer in answers.items():
        require(not answer, f"no answer to {what}", str(answer))


async def _long_table(kit: AsSink, knots: int, size: int) -> None:
    """The law of RULES as a table, in a broadcast filled up to `size` with result lines."""
    await kit.start()
    kit.new_round(HIGH)
    tails = (1 - index / (knots - 1) for index in range(knots))
    table = ",".join(f"{8 - 8 * tail:.6f},{tail:.6f}" for tail in tails)
    lines = [f"law=table:{table} n=8 load=2", kit.line()]
    filler = "result={:07} status=ok selected=" + "x" * 100
    spare = size - len(kit.write(*lines).text) - 1
    results = [filler.format(index) for index in range(spare // (len(filler.format(0)) + 1))]
    answer = await kit.ask(kit.write(*results, *lines))
    require(answer.bursts, f"a burst: the metric {HIGH} is in the first window", str(answer))


@case("format.4-kib", "R11", "A broadcast of nearly 4,096 bytes")
async def long(kit: AsSink) -> None:
    await _long_table(kit, 192, 4_096)


@case("format.1-mib", "R11", "A broadcast of nearly 1 MiB, with 512 knots", should=True)
async def longest(kit: AsSink) -> None:
    await _long_table(kit, 512, 1 << 20)


@case("format.64-bit", "G2 R1", "Ticks and rounds beyond 32 bits")
async def large_numbers(kit: AsSink) -> None:
    await kit.start()
    kit.tick += 2**52
    kit.round += 2**52
    await begin(kit)


@case("optional.parallel", "O1", "Several rounds in one broadcast, each with its metric and law")
async def parallel(kit: AsSink) -> None:
    await kit.start()
    if not kit.can("parallel"):
        raise Unsupported("the relay does not list `parallel`")

    async def expect(lines: list[str], rounds: set[int]) -> None:
        seen = {number for _, number in (await kit.ask(kit.write(*lines))).bursts}
        require(seen == rounds, f"bursts for rounds {sorted(rounds)}", f"for {sorted(seen)}")

    # The rounds are opened one by one, so that each can be given its metric.
    a = kit.new_round(HIGH)
    await expect([RULES, kit.line()], {a})
    b = kit.new_round(5)
    await expect([RULES, kit.line("e", a), kit.line("", b)], {a})
    c = kit.new_round(LOW)
    halved = "law=uniform:0,1 n=2 load=1"
    await expect([RULES, kit.line("ee", a), kit.line("0", b), halved, kit.line("", c)], {a, b})
    await expect([RULES, kit.line("0e0", b), halved, kit.line("0", c)], {b, c})
    many = [kit.new_round(HIGH) for _ in range(64)]
    await expect([RULES, *(kit.line("", number) for number in many)], set(many))


@case("optional.repeat", "O6", "A `done` says which copy of the broadcast it answers")
async def repeat_number(kit: AsSink) -> None:
    await kit.start()
    echo = ((await kit.ask(kit.write(header=f"{HEADER} repeat=7"))).done or {}).get("repeat")
    if echo is None:
        raise Unsupported("the relay does not copy `repeat`")
    require(echo == "7", "repeat=7", f"repeat={echo}")


@case("optional.first-line", "R3", "Without `parallel`, only the first round line is handled")
async def first_line(kit: AsSink) -> None:
    await kit.start()
    if kit.can("parallel"):
        raise Unsupported("the relay lists `parallel`")
    first, second = kit.new_round(HIGH), kit.new_round(HIGH)
    answer = await kit.ask(kit.write(RULES, kit.line("", first), kit.line("", second)))
    seen = sorted(number for _, number in answer.bursts)
    require(seen == [first], f"a burst for round {first} alone", f"bursts for rounds {seen}")


@case("link.not-retained", "G3", "The relay retains nothing")
async def not_retained(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    await kit.check_nothing_retained()


@case("link.reconnect", "G9", "The relay comes back with its id and its round")
async def reconnect(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    kit.set_metric(LOW)
    kit.cable.cut()
    await kit.roll_call(kit.patience.start)
    await kit.expect(RULES, "e", True, KEPT)


@case("optional.bye", "O4", "A broken connection leaves a `bye` with the relay's id")
async def bye(kit: AsSink) -> None:
    await kit.start()
    kit.cable.cut()
    await kit.roll_call(kit.patience.start)
    if not await kit.eventually(lambda: any(t.endswith("/bye") for t, _ in kit.messages)):
        raise Unsupported("the relay sets no Will")


@case("link.retained", "G4", "A retained broadcast is ignored")
async def retained(kit: AsSink) -> None:
    await kit.start()
    with kit.cable.unplugged():
        answer = kit.tell(_from_another_sink(), retain=True)
        await kit.tap.flush()
    await kit.roll_call(kit.patience.start)
    await kit.roll_call()
    kit.retire()
    require(not answer, "no answer to the retained broadcast", str(answer))


@case("restart.id", "G8", "Each start has a fresh id")
async def fresh_id(kit: AsSink) -> None:
    await kit.start()
    before = kit.greeting["id"]
    await kit.restart()
    require(kit.greeting["id"] != before, "another id after a restart", f"id={before} again")


@case("restart.draws", "R7", "Each start has draws of its own")
async def fresh_draws(kit: AsSink) -> None:
    await kit.restart()
    before = await read_draw(kit)
    await kit.restart()
    after = await read_draw(kit)
    require(after != before, "another first draw after a restart", f"{before} again")


@case("answers.end", "R1", "The broadcast that ends the run is answered")
async def end(kit: AsSink) -> None:
    controlled(kit.subject)  # The relay may exit at the end, and a device cannot be restarted.
    await kit.start()
    kit.retire()
    await kit.ask(kit.write(header=f"{HEADER} end=1"))


@case("optional.names", "G1", "A run and a name that need escaping")
async def names(kit: AsSink) -> None:
    await kit.start(run=f"hall #{secrets.token_hex(3)}", name="gate 7/é.+~")
    await begin(kit)


async def _start_polled(kit: AsSink) -> None:
    await (kit.start() if isinstance(kit.subject, Device) else kit.start(policy="polling"))
    if not kit.can("poll"):
        raise Unsupported("the relay does not list `poll`")


def _require_reading(burst: Words, metric: str) -> None:
    seen = f"metric={burst.get('metric')} draw={burst.get('draw')}"
    exact = float(burst.get("metric", "nan")) == float(metric)
    drawn = int(burst.get("draw", 2**53)) < 2**53
    require(exact and drawn, f"metric={metric} and a draw below 2^53", seen)


@case("optional.poll", "O2", "A poll of this relay, or of all, gets the exact metric")
async def poll(kit: AsSink) -> None:
    await _start_polled(kit)
    for metric, ask, asked in (
        ("0.30000000000000004", "*", True),
        ("-7.1e-300", kit.name, True),
        ("-inf", "*", True),
        ("1", f"{kit.name}2", False),
        ("NA", "*", False),
    ):
        kit.new_round(metric)
        answer = await kit.ask(kit.write(f"{kit.line()} ask={ask}"))
        require(len(answer.bursts) == asked, f"{asked:d} burst(s) for ask={ask}", str(answer))
        for burst in answer.bursts.values():
            _require_reading(burst, metric)


@case("optional.show", "O11 R8", "Under `show=1`, and only then, a burst carries the exact metric")
async def show(kit: AsSink) -> None:
    await _start_polled(kit)
    metric = "7.7500000000000036"
    kit.new_round(metric)
    plain, inside, outside = [
        await kit.ask(kit.write(RULES, line))
        for line in (kit.line(), f"{kit.line('e')} show=1", f"{kit.line('e1')} show=1")
    ]
    for answer in (plain, inside):
        require(answer.bursts, f"a burst: the metric {metric} is in the window", str(answer), "R3")
    require(not outside.bursts, "no burst outside the window, even with `show=1`", str(outside))
    [private], [shown] = plain.bursts.values(), inside.bursts.values()
    leaked = private.keys() & {"metric", "draw"}
    require(not leaked, "no metric and no draw without `show=1`", ", ".join(sorted(leaked)), "R8")
    if not shown.keys() & {"metric", "draw"}:
        raise Unsupported("the relay does not add its metric under `show=1`")
    _require_reading(shown, metric)


@case("optional.process", "O3", "Three relays share one `done`, and say `hello` when called")
async def process(kit: AsSink) -> None:
    try:
        await kit.start(count=3, metric_file=None)
    except Silence:  # A program that runs one relay need not know these settings at all.
        raise Unsupported("the program does not run with a count and no metric file") from None
    if kit.greeting.get("of") != "3":
        raise Unsupported("the program does not say of=3 with RELAYSPLIT_COUNT=3")

    def named() -> set[str]:
        return {topic for topic, _ in kit.messages if topic.endswith("/hello")}

    await kit.roll_call()
    kit.messages.clear()
    await kit.ask(kit.write(header=f"{HEADER} call=x,{kit.greeting['id']}"))
    await kit.eventually(lambda: len(named()) == 3)
    require(len(named()) == 3, "a `hello` from each of 3 names", f"{len(named())}")
    kit.new_round("NA")
    answer = await kit.ask(kit.write("law=uniform:0,1 n=1 load=1", kit.line()))
    require(len(answer.bursts) == 3, "3 bursts, as the window holds every key", str(answer))
