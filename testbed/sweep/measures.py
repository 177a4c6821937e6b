"""What a figure can plot: columns of a sweep's rows, with their 95% intervals."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

_SCORE_95 = NormalDist().inv_cdf(0.975)


class Quantity(NamedTuple):
    label: str
    # A share of the rounds.
    is_rate: bool = False
    # Changed by having several rounds in flight.
    needs_serial: bool = False


MEASURES = {
    "mean_slots": Quantity("Mean slots a round"),
    "mean_bursts": Quantity("Uplink messages a round"),
    "mean_relay_messages": Quantity("Messages from relays a round", needs_serial=True),
    "mean_control_messages": Quantity("Control messages a round", needs_serial=True),
    "latency_median_ms": Quantity("Median time of a round (ms)", needs_serial=True),
    "latency_mean_ms": Quantity("Mean time of a round (ms)", needs_serial=True),
    "latency_p99_ms": Quantity("Time of a round at 99% (ms)", needs_serial=True),
    "mean_slot_ms": Quantity("Mean time of a slot (ms)", needs_serial=True),
    "rounds_per_second": Quantity("Rounds a second"),
    "wrong_rate": Quantity("Rounds with a wrong winner", is_rate=True),
    "unmarked_wrong_rate": Quantity("Rounds wrong and not marked suspect", is_rate=True),
    "suspect_rate": Quantity("Rounds marked suspect", is_rate=True),
    "short_rate": Quantity("Rounds with too few winners", is_rate=True),
    "failure_rate": Quantity("Rounds that fail", is_rate=True),
}


def interval(row: Mapping[str, Any], measure: str) -> tuple[float, float] | None:
    """Normal for the mean slots, and Wilson's for a rate, which holds at a count of zero too."""
    value, rounds = row[measure], row["rounds"]
    if "wrong" in measure:
        rounds = row.get("audited_rounds", rounds)
    if measure == "mean_slots" and row["ci95"] is not None:
        return value - row["ci95"], value + row["ci95"]
    if not MEASURES[measure].is_rate:
        return None
    pull = _SCORE_95**2 / rounds
    centre = (value + pull / 2) / (1 + pull)
    half = math.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
    return max(min(centre - half, value), 0.0), min(max(centre + half, value), 1.0)
