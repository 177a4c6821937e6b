"""How often back-off timers fail: two expire in one slot, or the deadline passes."""

import math
from functools import lru_cache

import numpy as np

from ..protocol.errors import BadInput
from ..protocol.limits import MAX_SLOTS, MIN_LOAD
from .numerics import best_load, check, check_count, log_beyond


def timer_failure(load: float, deadline: int, select: int = 1, nodes: int | None = None) -> float:
    """The chance that a timer round is aborted. Without `nodes`, the limit for large n."""
    check(load, select, nodes)
    check_count("the deadline", deadline, MAX_SLOTS)
    if nodes is not None and select > nodes:
        raise BadInput(f"timers cannot select {select} of {nodes} relays")
    return max(-math.expm1(_log_success(load, deadline, select, nodes)), 0.0)


@lru_cache(maxsize=256)
def timer_load(deadline: int, select: int = 1) -> float:
    """The load at which timers fail least often, for large n."""
    check(select=select)
    check_count("the deadline", deadline, MAX_SLOTS)
    if deadline < select:
        raise BadInput(f"timers cannot select {select} relays within a deadline of {deadline}")
    # A round that succeeds in slot t is likeliest at a load of Q / t, which is at most 1.
    return best_load(lambda load: -_log_success(load, deadline, select, None), MIN_LOAD, 1.0)


def _log_success(load: float, deadline: int, select: int, nodes: int | None) -> float:
    """The log of the chance that a round succeeds, summed over the slot t of its last winner.

    It succeeds in slot t if that window and Q - 1 earlier ones each hold exactly one relay, and
    the other earlier windows are empty.
    """
    last = np.arange(select, deadline + 1, dtype=np.float64)
    if nodes is not None:
        last = last[(last - 1) * load < nodes]
    if not len(last):
        return -math.inf
    # There are C(t - 1, Q - 1) ways to place the earlier winners.
    logs = np.cumsum(np.log(np.append(1.0, last[:-1] / (last[:-1] - select + 1))))
    logs += select * math.log(load)
    if nodes is None:
        logs -= last * load
    else:
        logs += np.log1p(-np.arange(select) / nodes).sum()
        logs += np.log(np.minimum((nodes - (last - 1) * load) / load, 1))  # Clipped at n
        logs += log_beyond(last * load, nodes - select, nodes)
    return float(np.logaddexp.reduce(logs))
