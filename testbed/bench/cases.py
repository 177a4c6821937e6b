"""The benchmark's cases, each with its target."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ...transport.open_files import allow_connections
from ..launch.brokers import LocalBroker, start_broker
from ..launch.children import Children
from . import quiet
from .figures import Measurement, at_least, at_most
from .measure import floor_ms, product
from .reader import reader
from .simulator import measure_speed

FLOOR_SECONDS = 4.0
MAX_RELAY_MB, MAX_FURTHER_KB, MAX_FIRST_ROUND_S = 35, 30, 60
LEAST_SPEED_UP, LEAST_SIMULATOR_RATIO = 3, 20
MAX_SUSPECT = 0.001
TIMED_ROUNDS = 3_000
# Timed slots are tried at these fractions of the calibrated length.
TIMED_LADDER = (0.85, 0.7, 0.5)


class Lockstep(NamedTuple):
    nodes: int
    processes: int
    rounds: int
    parallel: int = 1
    most_times_floor: float | None = None
    judge_mean: bool = False


LOCKSTEP = {
    "serial": Lockstep(50, 50, 1_000, most_times_floor=6),
    "parallel": Lockstep(50, 50, 20_000, parallel=64),
    "1000": Lockstep(1_000, 2, 150, most_times_floor=2.5),
    "10000": Lockstep(10_000, 2, 30, most_times_floor=2.5, judge_mean=True),
}


async def benchmark(
    cases: Sequence[str], kind: str | None, scale: float
) -> AsyncIterator[Measurement]:
    """`scale` multiplies each case's rounds and the floor's time."""
    sizes = [LOCKSTEP[case].nodes if case in LOCKSTEP else quiet.LARGE[0] for case in cases]
    allow_connections(max(sizes, default=0))
    with Children() as children:
        broker = await start_broker(children, kind)
        for case in cases:
            async for figure in CASES[case](broker, scale):
                yield figure


async def _simulator(broker: LocalBroker, scale: float) -> AsyncIterator[Measurement]:
    speed = measure_speed()
    yield Measurement("simulator", "rounds a second", speed["simulator_rounds_per_second"])
    yield at_least("simulator", "times the core", speed["ratio"], LEAST_SIMULATOR_RATIO)


async def _lockstep(case: str, broker: LocalBroker, scale: float) -> AsyncIterator[Measurement]:
    nodes, processes, rounds, parallel, most, judge_mean = LOCKSTEP[case]

    async def floor() -> float:
        ms = floor_ms(broker, nodes, processes, FLOOR_SECONDS * scale)
        await asyncio.sleep(nodes / 2_000)
        return ms

    before = await floor()
    rounds = max(2, round(rounds * scale))
    run = await product(broker, nodes=nodes, processes=processes, rounds=rounds, parallel=parallel)
    least_ms = (before + await floor()) / 2
    slot_ms = 1e3 / (run["rounds_per_second"] * run["mean_slots"])
    yield Measurement(case, "floor, ms a slot", least_ms)
    yield Measurement(case, "rounds a second", run["rounds_per_second"])
    if most:
        yield Measurement(case, "ms a slot", slot_ms)
        yield at_most(case, "times the floor", slot_ms / least_ms, most)
    else:
        yield at_least(
            case, "times the floor's rounds a second", least_ms / slot_ms, LEAST_SPEED_UP
        )
    if nodes == processes:
        yield at_most(case, "MB a relay process", run["relay_mb"], MAX_RELAY_MB)
    else:
        alone = await product(broker, nodes=1, rounds=5_000)
        further = 1e3 * (run["relay_mb"] - alone["relay_mb"]) / (nodes / processes - 1)
        yield at_most(case, "KB for each further relay", further, MAX_FURTHER_KB)
    yield at_most(case, "seconds to the first round", run["first_round_s"], MAX_FIRST_ROUND_S)
    agrees = abs(run["mean_slots"] - run["expected_slots"]) <= run["ci95"]
    theory = f"{run['expected_slots']:.3f} ± {run['ci95']:.3f}"
    yield Measurement(case, "mean slots", run["mean_slots"], theory, agrees if judge_mean else None)
    yield at_most(case, "wrong rounds", run["wrong_rounds"], 0)


async def _timed(broker: LocalBroker, scale: float) -> AsyncIterator[Measurement]:
    async def run(slot_ms: float | None) -> dict[str, Any]:
        rounds = max(2, round(TIMED_ROUNDS * scale))
        return await product(broker, clock="timed", slot_ms=slot_ms, rounds=rounds)

    calibrated = await run(None)
    length, suspect = calibrated["slot_ms"], calibrated["suspect_rounds"] / calibrated["rounds"]
    yield at_most(
        "timed", f"% suspect at {length:g} ms, calibrated", 100 * suspect, 100 * MAX_SUSPECT
    )
    for fraction in TIMED_LADDER:
        fixed = await run(round(fraction * length, 1))
        share = 100 * fixed["suspect_rounds"] / fixed["rounds"]
        yield Measurement("timed", f"% suspect at {fixed['slot_ms']:g} ms", share)


CASES: dict[str, Callable[[LocalBroker, float], AsyncIterator[Measurement]]] = {
    **{case: partial(_lockstep, case) for case in LOCKSTEP},
    "simulator": _simulator,
    "messages": quiet.messages,
    "polls": quiet.poll_top,
    "choices": quiet.choices,
    "quiet": quiet.errors,
    "timed": _timed,
    "reader": reader,
}
# The others take many minutes, or have no target.
DEFAULT_CASES = (*LOCKSTEP, "simulator", "messages", "polls")
