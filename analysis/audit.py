"""The audit of simulated rounds: whether the winners had the highest true metrics.

It reads the metrics as their source holds them. It never relies on the ranking, keys or cells
from which the winners were found, so a flaw in any of those shows up as wrong rounds.
"""

from collections.abc import Sequence

import numpy as np

from .numerics import Flags, Floats, Ints
from .rankings import NOBODY, Ranking, Source
from .tally import STATUSES, is_wrong


def audit_round(ranking: Ranking, winners: Sequence[int], status: str, select: int) -> bool:
    """Whether a round is wrong. An aborted round is a failure, but it is never wrong."""
    return status != "aborted" and is_wrong(winners, ranking.truth(winners, select), select)


def audit_rows(
    source: Source, numbers: Ints, merits: Floats, winners: Ints, statuses: Ints, select: int
) -> Flags:
    """Whether each of many rounds is wrong. Only those that ended `ok` or `short` are judged.

    A check on arrays passes the rounds that are plainly right, and `audit_round` decides the rest.
    """
    ended = (statuses == STATUSES.index("ok")) | (statuses == STATUSES.index("short"))
    doubtful = np.flatnonzero(ended & ~_plainly_right(merits, winners))
    wrong = np.zeros(len(numbers), dtype=np.bool_)
    for row, ranking in zip(doubtful, source.rankings(numbers[doubtful]), strict=True):
        named = [member for member in winners[row].tolist() if member != NOBODY]
        wrong[row] = audit_round(ranking, named, STATUSES[statuses[row]], select)
    return wrong


def _plainly_right(merits: Floats, winners: Ints) -> Flags:
    """Whether a row's winners are different relays with the row's highest merits, in order.

    A place may stay empty only if no relay with a metric is left to fill it.
    """
    best = -np.sort(-merits, axis=1)[:, : winners.shape[1]]  # NaN sorts last.
    chosen = np.take_along_axis(merits, winners, axis=1)
    in_place = np.where(winners == NOBODY, np.isnan(best), chosen == best)
    ordered = np.sort(winners, axis=1)
    repeated = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NOBODY)
    return np.asarray(in_place.all(axis=1) & ~repeated.any(axis=1))
