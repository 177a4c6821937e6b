"""The rules and metrics that most cases for a relay use. Any device can hold these metrics."""

import secrets

from ..harness.answers import Sent
from ..harness.as_sink import HEADER, AsSink

# Under these rules y = 8 - metric / 4. The metric HIGH is in the first window, and in those after
# the outcomes "e" and "ee". The metric LOW is not reached until after three idle slots, "000".
RULES = "law=uniform:0,32 n=8 load=2"
HIGH, LOW = 31, 2
# Under these rules the first window holds every key.
EVERYONE = "law=uniform:0,32 n=1 load=1"
FIRST = f"the metric {HIGH} is in the first window"
KEPT = f"the round began with the metric {HIGH}, whatever it has become since"


async def begin(kit: AsSink) -> None:
    """Open a round in whose first window the relay lies."""
    kit.new_round(HIGH)
    await kit.expect(RULES, "", True, FIRST)


async def hold(kit: AsSink) -> None:
    """Open a round, and then change the metric, so that `kept` shows if it is read again."""
    await begin(kit)
    kit.set_metric(LOW)


async def kept(kit: AsSink, despite: str, clause: str | None = None) -> None:
    await kit.expect(RULES, "e", True, f"{KEPT}, and {despite} does not disturb it", clause)


def from_another_sink(tick: int = 1, header: str = HEADER) -> Sent:
    sink = f"b{secrets.token_hex(4)[1:]}"
    return Sent(sink, tick, header.format(sink=sink, tick=tick))
