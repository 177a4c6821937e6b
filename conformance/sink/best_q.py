"""Cases for rounds that select several relays, and for the end of a run."""

import contextlib

from ..harness.as_relays import AsRelays
from ..harness.cases import Silence, Suite, require
from .members import restarted

CASES = Suite()
case = CASES.case


@case("best-q.order", "S8", "With Q = 2 the round ends at the second success, best first")
async def best_two(kit: AsRelays) -> None:
    await kit.opened(select=2)
    for names, outcome in (("ac", "e"), ("", "0"), ("ac", "e"), ("c", "1")):
        await kit.slot(names, outcome)
    kit.answer("a")
    await kit.result("ok", "ca")


@case("best-q.rerun", "S10", "A round that is run again forgets whom it had selected")
async def forgets(kit: AsRelays) -> None:
    await kit.opened(select=2)
    kit.retire()
    await kit.slot("c", "1")
    kit.leave(kit.process("c"))
    await restarted(kit, kit.patience.answer)
    await kit.slot("b", "1")
    kit.answer("a")
    await kit.result("ok", "ba")


@case("best-q.nobody", "S8", "When every window is idle the round is short")
async def nobody(kit: AsRelays) -> None:
    await kit.opened(select=5)
    await kit.slot("", "0")
    await kit.slot("", "0")
    kit.answer()
    await kit.result("short", "")


@case("best-q.more-than-n", "S8", "With Q > n all three are selected, and the round is short")
async def more_than_n(kit: AsRelays) -> None:
    await kit.opened(select=5)
    await kit.slot("c", "1")
    await kit.slot("a", "1")
    kit.answer("b")
    await kit.result("short", "cab")


@case("best-q.clip", "S8 W7", "The clipped last window decides when a round is short")
async def clip(kit: AsRelays) -> None:
    await kit.opened(select=5)
    # [2.5, 3) is split twice, so [2.75, 3) is still to be searched after a and b.
    for names, outcome in zip(("", "", "ab", "ab", "a", "b"), "00ee11", strict=True):
        await kit.slot(names, outcome)
    kit.answer()
    await kit.result("short", "ab")


@case("best-q.climb", "S8 W6", "A search climbs back from the orders before the round is short")
async def climb(kit: AsRelays) -> None:
    await kit.opened(select=5)
    for _ in range(40):
        await kit.slot("ab", "e")
    await kit.slot("a", "1")
    await kit.slot("b", "1")
    # The rest of the cell's orders, and then the three fresh windows that follow the first cell.
    for _ in range(3):
        await kit.slot("", "0")
    kit.answer("c")
    await kit.result("short", "abc")


@case("rounds.end", "S17", "After the last round comes `end=1`", should=True)
async def end(kit: AsRelays) -> None:
    await kit.opened(rounds=1)
    kit.retire()
    await kit.win()
    deadline = kit.clock() + kit.patience.answer
    with contextlib.suppress(Silence):
        while "end" not in kit.now.header and kit.clock() < deadline:
            kit.answer()
            await kit.advance("end=1")
    require("end" in kit.now.header, "end=1 after RELAYSPLIT_ROUNDS rounds", "none")
