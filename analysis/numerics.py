"""Range checks and small numerical tools that the formulas share."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..protocol.errors import BadInput
from ..protocol.limits import MAX_LOAD, MAX_SELECT, MIN_LOAD

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The formulas take more relays than a run does, so that one can see Lemma 1 approach Theorem 1.
MAX_THEORY_NODES = 1_000_000_000


def check_count(what: str, count: int, most: int) -> None:
    if not isinstance(count, int | np.integer) or not 1 <= count <= most:
        raise BadInput(f"{what} must be a whole number from 1 to {most:,}, not {count}")


def check(load: float | None = None, select: int = 1, nodes: int | None = None) -> None:
    """Refuse parameters outside the range in which the formulas are accurate."""
    if load is not None and not MIN_LOAD <= load <= MAX_LOAD:
        raise BadInput(f"the load must be from {MIN_LOAD} to {MAX_LOAD:g}, not {load}")
    check_count("select", select, MAX_SELECT)
    if nodes is not None:
        check_count("nodes", nodes, MAX_THEORY_NODES)


def best_load(cost: Callable[[float], float], low: float, high: float) -> float:
    """Where a cost with one minimum is least, to five digits, by golden-section search."""
    share = (math.sqrt(5) - 1) / 2
    left, right = high - share * (high - low), low + share * (high - low)
    at_left, at_right = cost(left), cost(right)
    while high - low > 1e-7 * high:
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - share * (high - low)
            at_left = cost(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + share * (high - low)
            at_right = cost(right)
    return float(f"{left:.5g}")


def log_beyond(edges: Floats, others: Floats | int, nodes: int) -> Floats:
    """The log of the chance that `others` given relays, of `nodes`, all lie past each edge in y."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(others, others * np.log1p(-np.minimum(edges / nodes, 1)), 0.0)
