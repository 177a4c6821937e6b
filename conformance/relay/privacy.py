"""Cases for what a relay keeps to itself.

A metric can be spelt in endless ways, so the kit looks at behaviour. It plays like rounds with two
metrics in a shuffled order, and looks for anything in the relay's messages that tells them apart.
"""

import contextlib
import random
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..codec import wire
from ..codec.arithmetic import law_line, order_of
from ..harness.as_sink import HEADER, TIMED_HEADER, AsSink
from ..harness.cases import Suite, require
from .draws import LOWER_HALF, TIED, TIED_RULES, read_draw
from .scene import EVERYONE, HIGH, RULES, begin, hold, kept

CASES = Suite()
case = CASES.case

# The fields whose values the kit's own broadcast decides.
_ECHOED = re.compile(r"\b(id|sink|tick|round|slot|repeat)=\S+")
# A leak has to tell 3 rounds of each kind apart, then this many, and then twice as many. Something
# that has nothing to do with the metric does so less than once in 10^12 runs.
ROUNDS = 8
# A metric that any device can hold, and that is easy to spot.
PLAIN = 29_173

Signs = dict[str, str]


def _signs(messages: Sequence[tuple[str, bytes]]) -> Signs:
    """All that can be seen in some messages: the topics, the fields, the spacing and the sizes."""
    found = defaultdict(set)
    for topic, payload in messages:
        kind = topic.split("/", 2)[2]
        text = _ECHOED.sub("", payload.decode("latin-1"))
        found["the topics"].add(kind)
        found[f"the text of `{kind}`"].add(text)
        found[f"the length of `{kind}`"].add(str(len(text)))
        for key, value in wire.words(text).items():
            found[f"`{key}` in `{kind}`"].add(value)
    signs = {sign: " | ".join(sorted(values)) for sign, values in found.items()}
    for kind in found["the topics"]:
        signs[f"the number of `{kind}`"] = str(sum(at.endswith(f"/{kind}") for at, _ in messages))
    return signs


def _apart(first: list[str], second: list[str]) -> bool:
    """Whether all of one list comes before all of the other, as text or as numbers."""
    readers: list[Callable[[str], Any]] = [str, float, partial(int, base=16)]
    for read in readers:
        with contextlib.suppress(ValueError):
            a, b = sorted(map(read, first)), sorted(map(read, second))
            if a[-1] < b[0] or b[-1] < a[0]:
                return True
    return False


def _telltales(first: list[Signs], second: list[Signs]) -> dict[str, str]:
    """Each sign that tells the two kinds of round apart, with an example of each."""
    found = {}
    for sign in sorted({sign for signs in first + second for sign in signs}):
        a, b = ([signs.get(sign, "") for signs in kind] for kind in (first, second))
        if _apart(a, b):
            found[sign] = f"{a[0]!r} and {b[0]!r}"
    return found


def _require_none(kit: AsSink, pattern: str, expected: str) -> None:
    for topic, payload in kit.messages:
        text = f"{topic} {payload.decode('latin-1')}"
        require(not re.search(pattern, _ECHOED.sub("", text), re.IGNORECASE), expected, text)


async def _watch(kit: AsSink, rules: str, extra: str, metric: int) -> Signs:
    """Play a round on both clocks, with a call and its result, and note what the relay sends."""
    kit.messages.clear()
    kit.new_round(metric)
    await kit.ask(kit.write(rules, kit.line() + extra))
    later = kit.line("e" if rules == RULES else "") + extra
    kit.tell(kit.write(rules, later, header=TIMED_HEADER))
    await kit.ask(kit.write(rules, later))
    result = f"result={kit.round} status=ok selected={kit.name}"
    await kit.ask(kit.write(result, header=f"{HEADER} call={kit.greeting['id']}"))
    _require_none(kit, r"\b(metric|draw)=", "no metric and no draw")
    return _signs(kit.messages)


async def _leak(kit: AsSink, rules: str, extra: str, pair: tuple[int, int]) -> str | None:
    """What tells two metrics apart, if anything does. They burst in the same slots."""
    chance, suspects = random.Random(5), None
    for rounds in (3, ROUNDS, 2 * ROUNDS):  # Most relays are cleared by the first few rounds.
        seen: dict[int, list[Signs]] = {metric: [] for metric in pair}
        for metric in [*pair, *chance.sample(pair * (rounds - 2), 2 * rounds - 4), *pair[::-1]]:
            await _watch(kit, rules, extra, metric)  # In case it tells of the round before.
            seen[metric].append(await _watch(kit, rules, extra, metric))
        found = _telltales(*seen.values())
        suspects = {sign: found[sign] for sign in found if suspects is None or sign in suspects}
        if not suspects:
            return None
    sign, examples = next(iter((suspects or {}).items()))
    return f"{sign} tells the metrics {pair[0]} and {pair[1]} apart: {examples}"


async def _require_unspelt(kit: AsSink, rules: str, extra: str = "") -> None:
    """A spelling of the metric tells any two apart. A hint, such as a flag, misses close ones."""
    if await _leak(kit, rules, extra, (-71, -70)):
        leak = await _leak(kit, rules, extra, (22, 23))
        require(not leak, "no spelling of the metric", str(leak))


def _require_no_draw(kit: AsSink, parts: Sequence[int], expected: str) -> None:
    # A short number may turn up by chance.
    if spellings := [f"{part:{base}}" for part in parts if part >= 2**28 for base in "dx"]:
        _require_none(kit, "|".join(spellings), expected)


@case("privacy.metric", "R8", "Nothing that it sends spells its metric")
async def private(kit: AsSink) -> None:
    await kit.start()
    await _require_unspelt(kit, RULES)
    await _require_unspelt(kit, EVERYONE)
    # What is sent only now and then, or deep in a search, is at least searched for the metric.
    kit.messages.clear()
    bits = struct.pack(">d", PLAIN)
    spellings = f"{PLAIN}", f"{PLAIN / 1e4}e", bits.hex(), bits[::-1].hex(), f"{order_of(PLAIN):x}"
    tie = law_line(EVERYONE).narrow((0, order_of(PLAIN), 0), 2)
    for slots in range(0, len(tie), 3):
        kit.new_round(PLAIN)
        await kit.bursts(EVERYONE, tie[:slots])
    await kit.roll_call()
    _require_none(
        kit, rf"\b({'|'.join(spellings)})(?![0-9a-f]{3})", f"nothing of the metric, {PLAIN}"
    )


@case("privacy.draw", "R8", "Nothing that it sends shows its draw")
async def private_draw(kit: AsSink) -> None:
    await kit.start()
    draw = await read_draw(kit)
    await kit.roll_call()
    _require_no_draw(kit, [draw], f"no spelling of the draw, {draw}")


@case("privacy.hints", "R8", "Nothing but its bursts varies with its metric or draw", should=True)
async def hints(kit: AsSink) -> None:
    await kit.start()
    trials = [(RULES, "", (-70, 23)), (EVERYONE, "", (-3, 900)), (RULES, "", (29, 31))]
    if not kit.can("poll"):
        trials += [(RULES, " show=1", (29, 31)), (RULES, " ask=*", (2, 31))]
    for trial in trials:
        leak = await _leak(kit, *trial)
        require(not leak, "the same messages for metrics that burst alike", str(leak))
    draw = await read_draw(kit)
    await kit.roll_call()
    _require_no_draw(kit, [draw % 2**32, draw >> 21], f"no part of the draw, {draw}")
    halves: tuple[list[Signs], list[Signs]] = [], []
    for _ in range(40 * ROUNDS):
        kit.messages.clear()
        kit.new_round(TIED)
        await kit.bursts(TIED_RULES, "0")
        await kit.bursts(TIED_RULES)
        await kit.roll_call()
        signs = _signs(kit.messages)
        halves[await kit.bursts(TIED_RULES, LOWER_HALF)].append(signs)
        if (fewest := min(map(len, halves))) >= 3:
            if not (found := _telltales(*halves)):
                return
            sign, examples = next(iter(found.items()))
            seen = f"{sign} tells high draws from low ones: {examples}"
            require(fewest < 3 * ROUNDS, "the same messages whatever the draw", seen)


@case("privacy.show", "R8 G5", "A relay that does not list `poll` shows nothing under `show=1`")
async def declines_to_show(kit: AsSink) -> None:
    await kit.start_able("poll", False)
    await _require_unspelt(kit, EVERYONE, " show=1")
    for history, burst in (("", True), ("0", False)):
        kit.new_round(HIGH)
        sent = kit.write(RULES, f"{kit.line(history)} show=1")
        await kit.expect_of(sent, burst, "`show=1` does not change the window", "G5")


@case("privacy.polls", "R8 R3", "A relay that does not list `poll` answers polls with no burst")
async def declines_polls(kit: AsSink) -> None:
    await kit.start_able("poll", False)
    await begin(kit)
    for ask in ("*", kit.name, "x"):
        for above, history in (((), ""), ((RULES,), ""), ((RULES,), "e"), ((), "01")):
            kit.new_round(HIGH)
            answer = kit.tell(kit.write(*above, f"{kit.line(history)} ask={ask}"))
            await kit.eventually(lambda: answer.done)  # noqa: B023
            shown = any("metric" in burst for burst in answer.bursts.values())
            require(not answer.bursts, "no burst", str(answer), None if shown else "R3")
            require(answer.done, "a `done` for a poll", str(answer), "R1")
    await _require_unspelt(kit, RULES, " ask=*")
    await hold(kit)
    await kit.ask(kit.write(f"{kit.line()} ask=*"))
    await kept(kit, "a poll in the same round", "R5")
    kit.new_round(HIGH)
    await kit.ask(kit.write(f"{kit.line()} ask=*"))
    kit.set_metric(2)
    await kept(kit, "having begun with a poll", "R5")
