"""Cases for a relay that lists `poll`, and so shows its metric when it is asked to."""

import math

from ..codec.wire import Words
from ..harness.as_sink import TIMED_HEADER, AsSink
from ..harness.cases import Suite, Unsupported, require
from ..harness.under_test import Device
from .draws import read_draw
from .scene import RULES

CASES = Suite()
case = CASES.case


async def _start_polled(kit: AsSink) -> None:
    await (kit.start() if isinstance(kit.tested, Device) else kit.start(policy="polling"))
    if not kit.can("poll"):
        raise Unsupported("the relay does not list `poll`")


def _require_reading(burst: Words, metric: float, draw: int | None = None) -> None:
    seen = f"metric={burst.get('metric')} draw={burst.get('draw')}"
    shown = int(burst.get("draw", 2**53))
    right = float(burst.get("metric", "nan")) == metric and shown < 2**53 and draw in (None, shown)
    require(
        right, f"metric={metric} and {'a draw below 2^53' if draw is None else f'{draw=}'}", seen
    )


@case("optional.poll", "O2", "A poll of this relay, or of all, gets the exact metric and draw")
async def poll(kit: AsSink) -> None:
    await _start_polled(kit)
    name = kit.name or ""
    for metric, ask, history in (
        (0.30000000000000004, "*", ""),
        (-7.1e-300, name, "01"),
        (-1.7976931348623157e308, name, "e"),
        (-math.inf, "*", ""),
        (math.inf, "*", ""),
        (0, "*", ""),
        *((1, other, "") for other in (f"{name}2", f"x{name}", name[:-1] or "x", f"%2A{name}")),
        (1, name.swapcase() if "%" not in name else "x", ""),
        (math.nan, "*", ""),
    ):
        asked = ask in ("*", name) and not math.isnan(metric)
        metric = metric if math.isnan(metric) else kit.nearest(metric)
        kit.new_round(metric)
        above = (RULES,) * (metric == 1 or history == "e")
        answer = await kit.ask(kit.write(*above, f"{kit.line(history)} ask={ask}"))
        require(len(answer.bursts) == asked, f"{asked:d} burst(s) for ask={ask}", str(answer))
        for burst in answer.bursts.values():
            _require_reading(burst, metric)
    draw = await read_draw(kit)
    kit.set_metric(1)
    answer = kit.tell(kit.write(f"{kit.line()} ask=*", header=TIMED_HEADER))
    require(await kit.eventually(lambda: answer.bursts), "a burst for a timed poll", str(answer))
    for burst in answer.bursts.values():
        _require_reading(burst, 5, draw)


@case("optional.show", "O11 R8", "Under `show=1`, and only then, a burst carries the exact metric")
async def show(kit: AsSink) -> None:
    await _start_polled(kit)
    kit.new_round(metric := kit.nearest(31.000000000000004))
    plain, inside, outside, later = [
        await kit.ask(kit.write(RULES, kit.line(history) + extra))
        for history, extra in (("", ""), ("e", " show=1"), ("e1", " show=1"), ("", " noshow=1"))
    ]
    for answer in (plain, inside, later):
        require(answer.bursts, f"a burst: the metric {metric} is in the window", str(answer), "R3")
    require(not outside.bursts, "no burst outside the window, even with `show=1`", str(outside))
    for private in (*plain.bursts.values(), *later.bursts.values()):
        leaked = ", ".join(sorted(private.keys() & {"metric", "draw"}))
        require(not leaked, "no metric and no draw without `show=1`", leaked, "R8")
    [shown] = inside.bursts.values()
    if not shown.keys() & {"metric", "draw"}:
        raise Unsupported("the relay does not add its metric under `show=1`")
    _require_reading(shown, metric)
    polled = await kit.ask(kit.write(f"{kit.line()} ask=*"))
    for burst in polled.bursts.values():
        _require_reading(shown, metric, int(burst.get("draw", 0)))
