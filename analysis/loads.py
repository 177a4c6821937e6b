"""The load that a round runs at."""

from ..protocol.policies import Scheme
from .numerics import check
from .theory import optimal_load
from .timer import timer_load


def load_for(scheme: Scheme, select: int) -> float:
    """The scheme's own load, or else the best one for its policy and for Q = `select`."""
    check(scheme.load, select)
    if scheme.load is not None:
        return scheme.load
    if scheme.policy == "timer":
        return timer_load(scheme.deadline, select)
    return optimal_load(select)
