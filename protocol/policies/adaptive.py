"""Splitting under a law that is learnt from earlier rounds. This is ours, not the paper's.

Its theory is that of splitting with the true law, which is what the learning aims at.
"""

from collections.abc import Sequence
from functools import cached_property

from ..search import Search
from .base import register
from .learning import Learner
from .splitting import SplittingPolicy, SplittingSearch, patience_of


@register("adaptive")
class AdaptivePolicy(SplittingPolicy):
    learns = True

    @cached_property
    def _learner(self) -> Learner:
        return Learner(self.scheme.law)

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        rules = self._learner.rules(self.scheme.nodes or len(members), select, load)
        return SplittingSearch(select, rules, patience_of(self.scheme))

    def learn(self, search: Search) -> None:
        if search.rules and search.status != "aborted":
            self._learner.observe(search.rules, search.outcomes)
