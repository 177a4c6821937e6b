"""Learning where the best metrics lie, for a policy that is not told their law."""

from .learner import Learner

__all__ = ["Learner"]
