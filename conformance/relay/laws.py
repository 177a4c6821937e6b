"""Cases for a relay's laws and orders, beyond what the vectors hold."""

import math
import random

from ..codec.arithmetic import law_line
from ..harness.as_sink import AsSink
from ..harness.cases import Suite
from .probes import edge_metrics, pin, probe, start_computing

CASES = Suite()
case = CASES.case


def table(knots: int) -> str:
    """A table that is short enough for any relay, even with 512 knots."""
    tails = [1, *(round(1 - k / (knots - 1), 1) for k in range(1, knots - 1)), 0]
    return "table:" + ",".join(
        f"{k // 8},{tail:g}".replace("0.", ".") for k, tail in enumerate(tails)
    )


# For some topics of the vectors, further law lines with metrics whose exact cells are checked.
# None of those cells depends on the last bit of a maths library.
PINNED: dict[str, list[tuple[str, tuple[float, ...]]]] = {
    "cells": [
        (f"law=uniform:0,8 n={n} load={load}", (7.3, 4.1, 0.9, -1))
        for n, load in ((1, 1), (3, 1), (300, 16), (40_000, 64), (100_000, 64))
    ],
    "uniform": [
        ("law=uniform:-3e38,7e39 n=7 load=1", (1e39, 5, 8e39, math.inf)),
        ("law=uniform:-1e-300,3e-300 n=7 load=1", (1.1e-300, 0)),
        ("law=uniform:1000000000.25,1000000001.5 n=7 load=1", (1000000000.7,)),
    ],
    "exponential": [
        ("law=exponential:0.02 n=9 load=1", (0.001, 0.11, 0.4)),
        ("law=exponential:1500 n=1000 load=50", (3, 9000, 31000)),
    ],
    "normal": [
        ("law=normal:0,1 n=1000 load=50", (0, 0.3, -1.7, 3.9, 5.2, 6.6, -4.4, -6.1)),
        ("law=normal:2500,0.5 n=3 load=1", (2501, 2499.9)),
    ],
    "lognormal": [
        ("law=lognormal:-2,0.4 n=1000 load=50", (0.02, 0.13, 1, 1.7)),
        ("law=lognormal:6,3 n=5 load=1", (1e-4, 1, 20000)),
    ],
    "table": [
        ("law=table:-1,1,11,0 n=5 load=1", (-1, 0, 3.3, 11)),
        ("law=table:-1e-05,1.0,+2.,5e-1,.32E+02,0e0 n=5 load=1", (1, 9)),
        ("law=table:0,1,2,1,3,0.123456789012,7,0,9,0 n=900 load=50", (1, 2, 2.5, 3, 6, 7, 8)),
        (f"law={table(40)} n=5 load=1", (0.5, 3.5)),
        (f"law={table(512)} n=5 load=1", (0.5, 31.5, 34.5, 59.5)),
    ],
    "discrete": [("law=table:0,1,2,0.8,2,0.7,2,0.3,5,0.1,5,0 n=5 load=1", (1, 1.99, 3, 4.99, 6))],
    "step": [
        ("law=uniform:-9,9 step=2/1 n=9 load=1", (-3, -2.9, -3.1, -1, 1, 3, -0.4, 0.4, 8.7)),
        ("law=uniform:-0.05,0.75 step=1/10 n=8 load=2", tuple(k / 100 for k in range(2, 70, 5))),
        ("law=uniform:0,9 step=3/7 n=9 load=1", (1, 2, 4, 5, 8)),
        ("law=uniform:0,9 step=999999937/1000000000 n=9 load=1", (3, 8)),
        ("law=uniform:0,9 step=1/1000000000 n=900 load=50", (7.1234567891, 3.0000000004)),
        ("law=uniform:-2e9,2e9 step=1000000000/1 n=9 load=1", (7, -7, 1.2e9)),
        ("law=exponential:4 step=1/1 n=9 load=1", (0.2, -0.2, 2.7)),
        ("law=lognormal:1,1 step=2/1 n=9 load=1", (0.5, 3, 5)),
        ("law=table:0,1,3,0.8,3,0.4,8,0 step=2/1 n=9 load=1", (2.5, 3, 3.5)),
    ],
}


@case("laws.last-bit", "K1 K3", "`uniform` and `table` are worked out in the order written")
async def last_bit(kit: AsSink) -> None:
    await start_computing(kit)
    chance = random.Random(2)
    for rules in (
        "law=uniform:-0.7,0.6 n=7 load=1",
        "law=uniform:-97,3.3 n=12 load=2",
        "law=table:-0.9,1,-0.1,0.7,0.3,0.15,1.9,0 n=7 load=1",
    ):
        law = law_line(rules)
        for _ in range(8):
            history = law.narrow((chance.randrange(law.limits[0]), 0, 0), 0)
            for metric in edge_metrics(rules, history):
                await probe(kit, rules, history, metric)


@case("ties.order", "K4", "The order of small, large, negative and infinite metrics, to the bit")
async def order(kit: AsSink) -> None:
    await kit.start()
    sizes = (
        1,
        2,
        3,
        255,
        256,
        32767,
        2**24 - 1,
        0.0625,
        71.5625,
        0.1,
        1e-40,
        5e-324,
        1e300,
        math.inf,
    )
    for metric in dict.fromkeys(kit.nearest(sign * size) for size in sizes for sign in (1, -1)):
        await pin(kit, "law=uniform:-1,1 n=1 load=1", metric, 1)
