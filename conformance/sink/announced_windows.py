"""Cases for announced windows. The kit checks any ends that it hears, in every case."""

import math

from ..codec.arithmetic import law_line, order_of
from ..harness.as_relays import SETTINGS, AsRelays
from ..harness.cases import Suite, Unsupported, require
from ..harness.stand_in import StandIn
from .members import ROUNDS_TO_JOIN, restarted
from .quiet import quietly

CASES = Suite()
case = CASES.case


def _announced(kit: AsRelays) -> bool:
    return all(all(line.ends) for line in kit.now.rounds.values())


async def _require_offered(kit: AsRelays) -> None:
    await kit.start(can="window")
    await kit.pass_roll_calls("a round")
    if not _announced(kit):
        kit.retire()
        raise Unsupported("the sink sends no ends to relays that list `window`")


async def _play(kit: AsRelays, outcomes: str) -> None:
    for outcome in outcomes:
        await kit.slot("ab" * (outcome == "e"), outcome)
        require(
            _announced(kit), "`from` and `to` on every round line", kit.describe(kit.round.round)
        )


@case("ends.exact", "S32", "The ends of windows of cells, of orders and of draws")
async def exact(kit: AsRelays) -> None:
    await _require_offered(kit)
    law = law_line("law={assume} n={nodes} load={load}".format_map(SETTINGS))
    *_, (tie, _) = law.search(law.key(0.7, 2**53 // 3))
    for outcomes in ("00e0e", tie[:-40]):
        await kit.open()
        await _play(kit, outcomes)
        await kit.win()


@case("ends.wanted", "S32", "Ends are sent while a known relay lists `window`, and only then")
async def wanted(kit: AsRelays) -> None:
    await _require_offered(kit)
    await kit.open()
    kit.retire()
    for name in "ab":  # They come back without the ability.
        kit.leave(kit.process(name))
        kit.fleet.append(StandIn(name, "parallel,windows"))
    await restarted(kit, kit.patience.answer, "c")
    for _ in range(3):
        await kit.play_until(lambda: kit.now.rounds, "c", "a round")
        require(_announced(kit), "ends, as one member lists `window`", "none")
        [kit.round] = kit.now.rounds.values()
        await kit.win("c")
    kit.leave(kit.process("c"))
    await kit.play_until(lambda: kit.now.rounds and not _announced(kit), "a", "no more ends")
    kit.fleet.append(StandIn("d", "window"))
    [kit.round] = kit.now.rounds.values()
    await kit.slot("ab", "e")
    require(_announced(kit), "ends, as a newcomer's `hello` lists `window`", "none")


@case("ends.quiet", "S32", "A quiet sink runs its round again, with ends, after such a `hello`")
async def quiet(kit: AsRelays) -> None:
    await _require_offered(kit)
    await _hello_in_a_quiet_round(kit)


@quietly()
async def _hello_in_a_quiet_round(kit: AsRelays) -> None:
    kit.retire()
    await kit.slot("ab", "e")
    kit.fleet.append(StandIn("d", "window"))
    await restarted(kit, kit.patience.answer)
    require(_announced(kit), "ends, as a newcomer's `hello` lists `window`", "none")


@case("ends.chosen", "S34", "Chosen windows are for relays that follow them, and prove the winner")
async def chosen(kit: AsRelays) -> None:
    await kit.start(can="chosen", policy="best-timer")
    kit.retire()
    kit.fleet.append(unable := StandIn("d"))
    for _ in range(ROUNDS_TO_JOIN):
        await kit.open()
        if kit.round.rules or kit.round.ask:
            raise Unsupported("the sink chooses no windows with RELAYSPLIT_POLICY=best-timer")
        windows = [kit.round.ends]
        await kit.slot("d", "0")
        windows.append(kit.round.ends)
        await kit.win()
        reach = f"{order_of(math.inf):016x}{0:014}"
        for first, past in sorted((first or "", past or "") for first, past in windows):
            require(first <= reach, "`ok` only with no gap above the winner", f"one before {first}")
            reach = max(reach, past)
    require(unable.id in kit.refused, "d in `refused`, as it cannot follow them", "no refusal")
