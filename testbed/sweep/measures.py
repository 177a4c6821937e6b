"""What a figure can plot: columns of a sweep's rows, with their 95% intervals."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...analysis.batch_means import SCORE_95
from ..results.paired import HALF_WIDTHS


class Quantity(NamedTuple):
    label: str
    # A share of the rounds.
    is_rate: bool = False
    # Changed by having several rounds in flight.
    needs_serial: bool = False
    # The column with the half-width of its 95% interval.
    half_width: str | None = None
    # Only a run with a rate has it.
    needs_rate: bool = False
    # The column with a value to set beside it, that value's name, and the style of its line.
    yardstick: tuple[str, str, str] | None = None


_AT_RANDOM = "A relay picked at random", "--"
# Wins are called uneven if their index is below this share of what equal relays would give.
_EVEN = 0.95

MEASURES = {
    "mean_slots": Quantity("Mean slots a round", half_width="ci95"),
    "mean_bursts": Quantity("Bursts a round"),
    "mean_relay_messages": Quantity("Messages from relays a round", needs_serial=True),
    "mean_messages_both_ways": Quantity("Publishes and deliveries a round", needs_serial=True),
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
        "Rounds in outage",
        is_rate=True,
        half_width="outage_ci95",
        needs_rate=True,
        yardstick=("random_outage_rate", *_AT_RANDOM),
    ),
    "net_rate": Quantity(
        "Net rate (bit/s/Hz)",
        half_width="net_rate_ci95",
        needs_rate=True,
        yardstick=("random_net_rate", *_AT_RANDOM),
    ),
    "fairness": Quantity(
        "Fairness (Jain's index)", yardstick=("fairness_if_equal", "Equal relays", "-.")
    ),
}
# The measures that are compared with a baseline, each with the measure of that difference.
DIFFERENCES = {name: f"{name}_difference" for name in HALF_WIDTHS}
MEASURES |= {
    difference: Quantity(
        f"Difference in {name.removeprefix('mean_').replace('_', ' ')}",
        half_width=f"{difference}_ci95",
        needs_rate=MEASURES[name].needs_rate,
    )
    for name, difference in DIFFERENCES.items()
}


def is_uneven(row: Mapping[str, Any]) -> bool:
    """Whether the point's fairness deserves to be shown unasked."""
    fairness: float | None = row.get("fairness")
    return fairness is not None and fairness < _EVEN * (row["fairness_if_equal"] or 1)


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
