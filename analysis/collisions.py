"""The two parts of a round: the wait for a slot that is not idle, and the collision after it.

Throughout, k is the number of relays that send in that first busy slot. A vector holds the value
for k at index k - 1.
"""

import math
from functools import lru_cache

import numpy as np

from .numerics import Floats, log_beyond

# Sums stop where what is left has a chance of about exp(-NEGLIGIBLE).
NEGLIGIBLE = 45
# Each split separates the best two relays with a chance of about one half, so the chance that
# more splits than this are needed is negligible.
MAX_SPLITS = 80


def crowd(load: float) -> int:
    """The largest k that the sums include. A window is all but certain to hold no more."""
    return math.ceil(load + 11 * math.sqrt(load) + 12)


def first_crowd(load: float) -> Floats:
    """For large n, the chance of each k in a window that is not empty."""
    powers = np.cumprod(load / np.arange(1, crowd(load) + 1))
    return np.asarray(powers / math.expm1(load))


def idle_phase(load: float) -> float:
    """For large n, the mean number of slots up to and including the first that is not idle."""
    return -1 / math.expm1(-load)


def first_busy_slot(load: float, nodes: int | None) -> Floats:
    """The chance that slot i is the first that is not idle and holds k relays, at [i-1, k-1]."""
    starts = load * np.arange(math.ceil(NEGLIGIBLE / load), dtype=np.float64)[:, None]
    if nodes is None:
        return np.asarray(np.exp(-starts) * first_crowd(load) / idle_phase(load))
    starts = starts[starts[:, 0] < nodes]
    ends = np.minimum(load * np.arange(1.0, len(starts) + 1)[:, None], nodes)  # Clipped at n
    k = np.arange(1.0, min(crowd(load), nodes) + 1)
    log_ways = np.cumsum(np.log((nodes - k + 1) / k))
    log_inside = k * np.log((ends - starts) / nodes)
    return np.asarray(np.exp(log_ways + log_inside + log_beyond(ends, nodes - k, nodes)))


@lru_cache(maxsize=32)
def _split(size: int) -> tuple[Floats, Floats]:
    """One split of k relays: the chance that l are still colliding, and the chance of success."""
    onward, success = np.zeros((size, size)), np.zeros(size)
    for k in range(2, size + 1):
        onward[k - 1, 1:k] = [math.comb(k, left) / 2**k for left in range(2, k + 1)]
        onward[k - 1, k - 1] *= 2  # An idle left half leaves all k too.
        success[k - 1] = k / 2**k
    return onward, success


@lru_cache(maxsize=32)
def _visits(size: int) -> Floats:
    """From a collision of k, the mean number of splits of l relays before the first success."""
    visits = np.linalg.inv(np.eye(size) - _split(size)[0])
    visits[0] = 0
    return np.asarray(visits, dtype=np.float64)


def resolution_slots(size: int) -> Floats:
    """E[X_k]: the mean slots from a slot with k relays to the first success."""
    return np.asarray(_visits(size).sum(axis=1))


def resolution_bursts(size: int) -> Floats:
    """The mean bursts after a slot with k relays. In each split, half of those in it send."""
    return np.asarray(_visits(size) @ (np.arange(1, size + 1) / 2))


def resolution_distribution(size: int) -> Floats:
    """The chance that X_k = j, at [k-1, j]."""
    onward, success = _split(size)
    columns = [np.eye(size)[0], success]
    for _ in range(MAX_SPLITS):
        columns.append(onward @ columns[-1])
    return np.stack(columns, axis=1)


def limit_means(load: float, select: int, terms: int | None = None) -> list[float]:
    """The mean slots for large n and each Q up to `select`, keeping `terms` values of k.

    Theorems 1 to 3 are one recursion, once E[X_1] for Q is read as the mean for Q - 1.
    """
    chances = first_crowd(load)[:terms]
    size = len(chances)
    first = resolution_slots(size)
    # The first success splits k relays into one and k - 1, and those are heard in the next slot.
    rest = (_visits(size) * _split(size)[1])[:, 1:]
    slots, means = first, []
    for _ in range(select):
        means.append(idle_phase(load) + float(chances @ slots))
        slots = first + rest @ (1 + slots[:-1])
        slots[0] = means[-1]
    return means
