"""The load that a round runs at."""

from ..protocol.errors import BadInput
from ..protocol.policies import Scheme, make_policy
from .numerics import check
from .theory import FORMULAS


def load_for(scheme: Scheme, select: int) -> float:
    """The scheme's own load, or else the best one for its policy and for Q = `select`."""
    check(scheme.load, select)
    policy = make_policy(scheme)
    if policy.selects_one and select > 1:
        raise BadInput(f"{scheme.policy} selects only one relay, and not {select}")
    return policy.best_load(FORMULAS, select) if scheme.load is None else scheme.load
