"""Cases for announced windows. The kit checks any ends that it hears, in every case."""

import contextlib
import math

from ..codec.arithmetic import order_of
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .leaving import restarted
from .members import join
from .parallel import step
from .quiet import quietly
from .searches import search

CASES = Suite()
case = CASES.case

# The metrics of a, b and c in each round of chosen windows.
FIELDS = ((0.9, 0.5, 0.1), (0.29, 0.31, 0.3), (0.01, 0.02, 0.05), (0.99, 7, 0.2), (0.6, 0.1, 0.7))
# Each gives round lines of another kind, in a sink that offers it.
VARIANTS: tuple[dict[str, object], ...] = (
    {"about": "beacon"},
    {"policy": "poll-top"},
    {"clock": "timed", "slot_ms": 150},
    {"parallel": 4},
)


def _announced(kit: AsRelays) -> bool:
    return all(line.ask or all(line.ends) for line in kit.now.rounds.values())


def _require_ends(kit: AsRelays, why: str) -> None:
    require(_announced(kit), f"`from` and `to` on every round line, as {why}", "none")


async def _require_offered(kit: AsRelays, **settings: object) -> None:
    kit.retire()
    await kit.opened("window", **settings)
    kit.retire()
    if _announced(kit):
        return
    # It may be a sink that offers them, but takes `can` only from a `hello`.
    kit.answer()
    for process in kit.fleet:
        kit.say(process.names, "done", kit.done(process, 0))
    await kit.advance("the next broadcast")
    await kit.pass_roll_calls("the next slot")
    expected = "ends from the first slot on, as each `done` listed `window`"
    require(not _announced(kit), expected, "ends only after a `hello`")
    raise Unsupported("the sink sends no ends to relays that list `window`")


@case("ends.exact", "S32", "The ends of windows of cells, of orders and of draws")
async def exact(kit: AsRelays) -> None:
    await _require_offered(kit, select=2)
    for names, outcome in (("", "0"), ("ab", "e"), ("c", "1"), ("", "0"), ("ab", "e"), ("", "0")):
        await kit.slot(names, outcome)
        _require_ends(kit, "the members list `window`")
    kit.answer("a")
    await kit.result("ok", "ca")
    await kit.open()
    # Two relays have one metric, so the search goes on to their draws.
    while (law := kit.round.law) and (window := kit.round.window):
        _require_ends(kit, "the members list `window`")
        if len(window.prefix) == 2 and window.high - window.low < 2**40:
            break
        inside = window.holds(law.key(0.7, 2**53 // 3))
        kit.answer("ab" * inside)
        await kit.expect("0e"[inside])
    await search(kit, "10")  # It climbs back through the orders to the cells.


@case("ends.everywhere", "S32", "Lines with a subject, `show=1`, a time or a neighbour have ends")
async def everywhere(kit: AsRelays) -> None:
    await _require_offered(kit)
    varied = False
    for settings in VARIANTS:
        with contextlib.suppress(Unsupported):
            await kit.start("window,about,poll,parallel", **settings)
            kit.retire()
            await kit.pass_roll_calls("a round")
            for _ in range(3):
                _require_ends(kit, f"the members list `window`, with the settings {settings}")
                first, *others = kit.now.rounds.values()
                varied |= bool(first.about or first.show or kit.now.timed or others)
                await step(kit, "ab")
    if not varied:
        raise Unsupported("the sink offers no subjects, `show=1`, timed slots or parallel rounds")


@case("ends.wanted", "S32", "Ends are sent while a known relay lists `window`, and only then")
async def wanted(kit: AsRelays) -> None:
    await _require_offered(kit)
    await kit.win()
    await kit.open()
    for name in "ab":  # They come back without the ability.
        kit.leave(kit.process(name))
        await restarted(kit, "c")
    kit.fleet += [StandIn(name, "parallel,windows") for name in "ab"]
    for _ in range(3):
        _require_ends(kit, "one member lists `window`")
        await kit.win("c")
        await kit.open()
    kit.leave(kit.process("c"))
    await kit.play_until(lambda: kit.now.rounds and not _announced(kit), "a", "no more ends")
    [kit.round] = kit.now.rounds.values()
    kit.fleet.append(StandIn("d", "window"))
    await kit.slot("ab", "e")
    _require_ends(kit, "a newcomer's `hello` lists `window`")


@case("ends.quiet", "S32", "A quiet sink runs its round again, with ends, after such a `hello`")
async def quiet(kit: AsRelays) -> None:
    await _require_offered(kit)
    await _hello_in_a_quiet_round(kit)


@quietly()
async def _hello_in_a_quiet_round(kit: AsRelays) -> None:
    kit.retire()
    await kit.slot("ab", "e")
    kit.fleet.append(StandIn("d", "window"))
    await restarted(kit)
    _require_ends(kit, "a newcomer's `hello` lists `window`")


@case("ends.chosen", "S34", "Chosen windows are for relays that follow them, and prove the winner")
async def chosen(kit: AsRelays) -> None:
    await kit.start(can="chosen", policy="best-timer")
    await join(kit, unable := StandIn("d"))
    for metrics in FIELDS:
        await kit.open()
        if kit.round.rules or kit.round.ask:
            raise Unsupported("the sink chooses no windows with RELAYSPLIT_POLICY=best-timer")
        await _chosen_round(kit, dict(zip("abc", map(_own_end, metrics), strict=True)))
    refused = kit.record.has_listed("refused", unable)
    require(refused, "d in `refused`, as it cannot follow them", "no refusal")


def _own_end(metric: float, draw: int = 2**52) -> str:
    return f"{order_of(metric):016x}{draw:014x}"


async def _chosen_round(kit: AsRelays, ends: dict[str, str]) -> None:
    best, cleared, going = min(ends, key=ends.__getitem__), [], True
    while going and kit.round.slot < 1_000:
        first, past = (end or "" for end in kit.round.ends)
        inside = "".join(name for name, end in ends.items() if first <= end < past)
        cleared += [(first, past)] * (inside in ("", best))
        kit.answer(inside + "d")  # d is refused, so it must not count.
        going = await kit.goes_on("the next window, or the result")
    number = kit.round.round
    if kit.record.results.get(number, {}).get("status") in ("ok", None):
        kit.owe(number, "ok", best)
        reach = _own_end(math.inf, 0)
        for first, past in sorted(cleared):
            reach = max(reach, past) if first <= reach else reach
        require(reach > ends[best], "`ok` only with no gap above the winner", f"one at {reach}")
