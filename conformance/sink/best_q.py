"""Cases for rounds that select several relays."""

from ..harness.as_relays import AsRelays
from ..harness.cases import Suite
from ..harness.stand_in import StandIn
from .leaving import restarted
from .searches import search

CASES = Suite()
case = CASES.case


@case("best-q.order", "S8", "With Q = 2 the round ends at the second success, best first")
async def best_two(kit: AsRelays) -> None:
    for first, second in ("ca", "ac", "bc"):
        await kit.opened(select=2)
        both = first + second
        for names, outcome in ((both, "e"), ("", "0"), (both, "e"), (first, "1")):
            await kit.slot(names, outcome)
        kit.answer(second)
        await kit.result("ok", both)


@case("best-q.rerun", "S10", "A round that is run again forgets whom it had selected")
async def forgets(kit: AsRelays) -> None:
    await kit.opened(select=2)
    await search(kit, "11")
    await kit.open()
    await kit.slot("a", "1")
    await kit.slot("bc", "e")
    kit.leave(kit.process("c"))
    await restarted(kit, "b")
    await search(kit, "1", "ba")  # It starts from the first window again, too.


@case("best-q.process", "S40 S8", "Two relays of one process are both selected")
async def one_process(kit: AsRelays) -> None:
    await kit.start(select=2, nodes=5)
    kit.retire()
    kit.fleet.append(StandIn("pq"))
    await kit.open()
    await kit.slot("q", "1")
    kit.answer("p")
    await kit.result("ok", "qp")


@case("best-q.nobody", "S8 W1", "When every window is idle the round is short")
async def nobody(kit: AsRelays) -> None:
    for _ in range(2):
        await kit.opened(select=5)
        await search(kit, "")


@case("best-q.more-than-n", "S8", "With Q > n all three are selected, and the round is short")
async def more_than_n(kit: AsRelays) -> None:
    for outcomes in ("111", "e11e1", "01"):
        await kit.opened(select=5)
        await search(kit, outcomes)
