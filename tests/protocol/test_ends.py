"""Announced windows hold exactly the relays that the rules put in them."""

import math
import random
import struct

import pytest

from relaysplit.protocol.laws.tables import coarsened, discrete, empirical
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.windows import DRAWS, Rules, metric_of
from relaysplit.protocol.wire.announced_windows import BEFORE_ALL, PAST_ALL, ends_of, position

LAWS = [
    "uniform:0,1",
    "rayleigh:10",
    "normal:-70,8",
    "normal:-70,8,step=1",
    "lognormal:0,2",
    "discrete:1=0.2,2=0.5,3=0.3",
]


def near(end):
    """Readings on an end of a window, and on either side of it."""
    if end in (BEFORE_ALL, PAST_ALL):
        return []
    metric, draw = metric_of(int(end[:16], 16)), int(end[16:], 16)
    metrics = (math.nextafter(metric, -math.inf), metric, math.nextafter(metric, math.inf))
    draws = {0, max(draw - 1, 0), draw, DRAWS - 1}
    return [(metric, draw) for metric in metrics for draw in draws]


@pytest.mark.parametrize("law", LAWS)
def test_comparing_with_the_ends_agrees_with_the_rules(law):
    rng, levels = random.Random(law), set()
    for nodes, load in ((6, 1.2), (50, 1.088), (1, 100)):
        rules = Rules(parse_law(law), nodes, load)
        for tied in (rules.law.value_at(rng.random()), 1e30, -1e30, 0.0):
            # Two relays tie, so the search goes down through every level to their draws.
            fleet = [(tied, rng.randrange(DRAWS)) for _ in range(2)]
            fleet += [(rules.law.value_at(rng.random()), rng.randrange(DRAWS)) for _ in range(2)]
            fleet += [(math.inf, 0), (-math.inf, DRAWS - 1), (-0.0, 5)]
            window = rules.first()
            while window:
                inside = sum(window.holds(rules.key(*reading)) for reading in fleet)
                if not window.prefix or rng.random() < 0.1:
                    first, past = ends_of(rules, window)
                    levels.add(len(window.prefix))
                    for reading in fleet + near(first) + near(past):
                        compared = first <= position(*reading) < past
                        assert compared == window.holds(rules.key(*reading)), (window, reading)
                window = rules.after(window, "01e"[min(inside, 2)])
    assert levels == {0, 1, 2}


def test_the_ends_are_written_as_the_specification_says():
    rules = Rules(parse_law("uniform:0,1"), 2, 1.0)
    order = 2**63 - 1 - struct.unpack(">Q", struct.pack(">d", 0.5))[0]
    assert ends_of(rules, rules.window("")) == ("0" * 30, f"{order:016x}" + "0" * 14)
    assert ends_of(rules, rules.window("0")) == (f"{order:016x}" + "0" * 14, "f" * 30)


@pytest.mark.parametrize("most_bytes", [300, 1_000, 2_800])
def test_a_coarsened_law_is_short_enough_and_keeps_its_top(most_bytes):
    rng = random.Random(1)
    measured = empirical(rng.gauss(0, 1) for _ in range(5_000))
    for law in (discrete({value: rng.random() for value in range(256)}), measured):
        short = coarsened(law, most_bytes)
        assert len(str(short)) <= most_bytes
        assert parse_law(str(short)) == short
        top = law.value_at(1e-9)
        assert short.bin(top) == pytest.approx(law.bin(top), rel=1e-3)
