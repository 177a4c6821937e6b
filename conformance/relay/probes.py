"""Asking a relay whether a window holds a metric, and finding the cause of a wrong answer."""

import contextlib
import re
import struct

from ..codec.arithmetic import BEST, DRAWS, WORST, LawLine, law_line, metric_of, order_of
from ..codec.metrics import spell
from ..harness.as_sink import AsSink
from ..harness.cases import Failure, Silence, Unsupported

SINGLE = "it is right to about 7 digits only, as if it worked in single precision"


async def start_computing(kit: AsSink) -> None:
    """Start a case for the clauses that do not bind a relay which is told its windows."""
    await kit.start()
    if kit.can("window"):
        raise Unsupported("the relay lists `window`, so K1 to K3 and W do not bind it")


def inside(law: LawLine, history: str, metric: float) -> bool | None:
    """Whether the window holds the metric, or None if that depends on the draw."""
    if (window := law.window(history)) is None:
        return False
    best, worst = law.key(metric, 0), law.key(metric, DRAWS - 1)
    if worst < window.edges[0] or best >= window.edges[1]:
        return False
    return (window.holds(best) and window.holds(worst)) or None


async def is_right(kit: AsSink, rules: str, history: str, metric: float) -> bool:
    """Open a new round with this metric at the slot after `history`, and judge the answer."""
    if (burst := inside(law_line(rules), history, metric)) is None:
        return True
    kit.new_round(metric)
    return await kit.bursts(rules, history) == burst


async def probe(
    kit: AsSink, rules: str, history: str, metric: float, clause: str | None = None
) -> None:
    """Require the right answer for this metric, or for the nearest that the relay can hold."""
    metric = kit.nearest(metric)
    if await is_right(kit, rules, history, metric):
        return
    law = law_line(rules)
    shown = history if len(history) <= 40 else f"{history[:8]}...{history[-8:]}"
    after = f"after `{shown}`" if history else "in slot 1"
    where = f"{law.window(history) or 'every window, as there is none'} {after}"
    if inside(law, history, metric):
        failure = Failure(f"a burst: the metric {spell(metric)} is inside {where}", "no burst")
    else:
        failure = Failure(f"no burst: the metric {spell(metric)} is outside {where}", "a burst")
    failure.clause = clause
    with kit.aside(), contextlib.suppress(Silence):
        if cause := await _cause(kit, rules, history, metric):
            failure.clause, failure.seen = cause[0], f"{failure.seen}; {cause[1]}"
    raise failure


async def pin(kit: AsSink, rules: str, metric: float, level: int = 0) -> None:
    """Require a burst in the window of the metric's own cell or, at level 1, of its own order."""
    law, metric = law_line(rules), kit.nearest(metric)
    await probe(kit, rules, law.narrow(law.key(metric, 0), level), metric)


def edge_metrics(rules: str, history: str) -> list[float]:
    """The neighbouring doubles on the two sides of each of the window's ends."""
    orders = {int(end[:16], 16) - back for end in law_line(rules).ends(history) for back in (0, 1)}
    return [metric_of(order) for order in sorted(orders) if BEST <= order <= WORST]


async def _cause(kit: AsSink, rules: str, history: str, metric: float) -> tuple[str, str] | None:
    """Try a few things that tell the usual causes apart. Gives a clause and a hint."""
    if await _rounds_its_metric(kit):
        hint = "it holds its metric in single precision. If the device does, give --metrics single"
        return "K4", hint
    if not kit.can("window"):
        plain = re.sub(r" step=\S+", "", rules)
        if await _is_blurred(kit, re.sub(r"load=\S+", "load=1", plain)):
            return "K1", f"its cell is wrong, and {SINGLE}"
        if await _is_blurred(kit, plain):
            return "W1", f"its window's width is wrong, and {SINGLE}"
        if await _overflows(kit):
            return "W3", "it halves high windows of orders wrongly, as if a + b overflowed 64 bits"
    if len(history) < 200 and await _is_right_from_the_start(kit, rules, history, metric):
        return "R4", "it is right when it hears no other rules, and every slot of the round"
    return None


async def _rounds_its_metric(kit: AsSink) -> bool:
    """Whether the metric 1.1 bursts in the window of the nearest single, and of no other metric."""
    if kit.nearest(1.1) != 1.1:
        return False
    rules, [single] = "law=uniform:0,1 n=1 load=1", struct.unpack("f", struct.pack("f", 1.1))
    history = law_line(rules).narrow((0, order_of(single), 0), 1)
    wrong = not await is_right(kit, rules, history, 1.1)
    return wrong and await is_right(kit, rules, history, single * 1.001)


async def _is_blurred(kit: AsSink, rules: str) -> bool:
    """Whether some metrics are in the right place in wide windows, but not in narrow ones."""
    law, blurred = law_line(rules), 0
    for share in (0.618, 0.414, 0.732):
        history = law.narrow((int(share * min(law.width, law.limits[0])), 0, 0), 0)
        for metric in map(kit.nearest, edge_metrics(rules, history)[:1]):
            key = law.key(metric, 0)
            if not await is_right(kit, rules, law.narrow(key, 0, 2**20), metric):
                return False
            blurred += not await is_right(kit, rules, law.narrow(key, 0, 16), metric)
    return blurred > 1


async def _overflows(kit: AsSink) -> bool:
    """Whether the metric 1 has the right order, and yet bursts in the last quarter of orders."""
    rules = "law=uniform:-2,-1 n=1 load=1"
    own = law_line(rules).narrow((0, order_of(1.0), 0), 1)
    last_quarter = law_line(rules).narrow((0, 0, 0), 1, 2**63) + "01"
    return await is_right(kit, rules, own, 1) and not await is_right(kit, rules, last_quarter, 1)


async def _is_right_from_the_start(kit: AsSink, rules: str, history: str, metric: float) -> bool:
    kit.launch()
    await kit.greet()
    for _ in range(6):  # A wrong key may vary with the draw, and so be right by chance.
        kit.new_round(metric)
        for slot in range(len(history) + 1):
            burst = await kit.bursts(rules, history[:slot])
            if inside(law_line(rules), history[:slot], metric) == (not burst):
                return False
    return True
