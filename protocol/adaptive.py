"""Learns where the top metrics lie."""

from .laws import Law
from .windows import Rules


class Learner:
    def __init__(self, law: Law) -> None:
        self._law = law

    def rules(self, nodes: int, select: int, load: float) -> Rules:
        raise NotImplementedError

    def observe(self, rules: Rules, outcomes: str) -> None:
        raise NotImplementedError
