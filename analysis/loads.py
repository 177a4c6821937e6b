"""The load that a round runs at."""

from ..protocol.policies import Scheme, make_policy
from .numerics import check
from .theory import FORMULAS


def load_for(scheme: Scheme, select: int) -> float:
    """The scheme's own load, or else the best one for its policy and for Q = `select`."""
    check(scheme.load, select)
    if scheme.load is not None:
        return scheme.load
    return make_policy(scheme).best_load(FORMULAS, select)
