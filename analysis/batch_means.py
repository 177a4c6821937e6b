"""The mean of a value that is correlated between rounds, with an interval that allows for it."""

import math

from .tally import SCORE_95

# Fewer say too little about the spread of their means.
LEAST_BATCHES = 20


class BatchMeans:
    """Gathers the rounds in batches of `length`, which are taken to be independent of each other.

    Rounds must be added in order. Only sums are kept, so memory does not grow with their number.
    """

    def __init__(self, length: float) -> None:
        self._length = max(length, 1)
        self._batch = -1.0
        self._batches = self._rounds = self._batch_rounds = 0
        self._total = self._batch_total = 0.0
        # Sums over the batches of total², of total times rounds, and of rounds².
        self._squares = self._products = self._sizes = 0.0

    def add(self, number: int, value: float) -> None:
        if (batch := number // self._length) != self._batch:
            self._batch, self._batch_rounds, self._batch_total = batch, 0, 0.0
            self._batches += 1
        rounds, total = self._batch_rounds, self._batch_total
        self._squares += value * (2 * total + value)
        self._products += total + value * (rounds + 1)
        self._sizes += 2 * rounds + 1
        self._batch_rounds, self._batch_total = rounds + 1, total + value
        self._rounds += 1
        self._total += value

    @property
    def mean(self) -> float | None:
        return self._total / self._rounds if self._rounds else None

    @property
    def ci95(self) -> float | None:
        """The half-width of the mean's 95% interval, if there are batches enough."""
        if self._batches < LEAST_BATCHES:
            return None
        mean = self._total / self._rounds
        spread = max(self._squares - 2 * mean * self._products + mean**2 * self._sizes, 0.0)
        freedom = self._batches - 1
        score = SCORE_95 + (SCORE_95**3 + SCORE_95) / (4 * freedom)  # Student's t, to within 0.5%.
        return score * math.sqrt(spread * self._batches / freedom) / self._rounds
