"""How many messages the paper's algorithm sends."""

import numpy as np

from .collisions import first_busy_slot, resolution_bursts
from .numerics import check


def mean_bursts(load: float, nodes: int | None = None) -> float:
    """The mean number of bursts in a round for Q = 1. Without `nodes`, the limit for large n."""
    check(load, nodes=nodes)
    chances = first_busy_slot(load, nodes).sum(axis=0)
    first_slot = np.arange(1, len(chances) + 1)
    return float(chances @ (first_slot + resolution_bursts(len(chances))))
