"""What a figure can plot: columns of a sweep's rows, with their 95% intervals."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...analysis.tally import SCORE_95


class Quantity(NamedTuple):
    label: str
    # A share of the rounds.
    is_rate: bool = False
    # Changed by having several rounds in flight.
    needs_serial: bool = False
    # The column with the half-width of its 95% interval.
    half_width: str | None = None
    # The column with its value for a relay picked at random. Only a run with a rate has it.
    at_random: str | None = None


MEASURES = {
    "mean_slots": Quantity("Mean slots a round", half_width="ci95"),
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
    "outage_rate": Quantity(
        "Rounds in outage", is_rate=True, half_width="outage_ci95", at_random="random_outage_rate"
    ),
    "net_rate": Quantity(
        "Net rate (bit/s/Hz)", half_width="net_rate_ci95", at_random="random_net_rate"
    ),
}


def interval(row: Mapping[str, Any], measure: str) -> tuple[float, float] | None:
    """Normal for a mean, and Wilson's for a rate, which holds at a count of zero too."""
    value, rounds = row[measure], row["rounds"]
    if "wrong" in measure:
        rounds = row.get("audited_rounds", rounds)
    quantity = MEASURES[measure]
    if quantity.half_width:
        if (half_width := row[quantity.half_width]) is None:
            return None
        if not quantity.is_rate:
            return value - half_width, value + half_width
        if half_width and 0 < value < 1:  # Correlated rounds count as fewer independent ones.
            rounds = min(rounds, value * (1 - value) * (SCORE_95 / half_width) ** 2)
    elif not quantity.is_rate:
        return None
    pull = SCORE_95**2 / rounds
    centre = (value + pull / 2) / (1 + pull)
    half = math.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
    return max(min(centre - half, value), 0.0), min(max(centre + half, value), 1.0)
