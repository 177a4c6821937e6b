"""The window rules on arrays: many rounds at once, on a clean radio, at the level of cells."""

import numpy as np

from ..protocol.windows import CELLS, COLLISION, IDLE, SUCCESS, Rules
from .numerics import Ints
from .rankings import ABSENT
from .tally import STATUSES

OK, SHORT, ABORTED = map(STATUSES.index, ("ok", "short", "aborted"))
# The round needs a finer level than cells, or more relays than were given.
UNFINISHED = -1

# Rows are laid end to end on one 64-bit axis, so that one search serves them all.
_ROW_SPAN = 1 << ABSENT.bit_length()
MAX_ROWS = (1 << 62) // _ROW_SPAN


class ArrayRounds:
    """Plays a round for each row of `cells`, which rise along it.

    `whole` says that a row holds every relay. A round is aborted after `limit` slots, and at its
    first collision unless `splits`. Its winners are the first `found` relays of its row.
    """

    def __init__(
        self, cells: Ints, whole: bool, rules: Rules, select: int, limit: int, splits: bool
    ) -> None:
        count, depth = cells.shape
        self.slots, self.bursts, self.found, self.statuses = np.zeros((4, count), dtype=np.int64)
        self._heard: list[tuple[Ints, Ints, Ints]] = []
        total, width = rules.nodes * CELLS, rules.first().high
        rows = np.arange(count, dtype=np.int64)
        axis = (cells + rows[:, None] * _ROW_SPAN).ravel()
        # [low, end) is the interval being resolved, and it is empty before a fresh window.
        low, high, end, slots, found = np.zeros((5, count), dtype=np.int64)
        while len(rows):
            # Rule 4, passing at once over the fresh windows that are sure to be idle.
            fresh = low == end
            nearest = np.where(found < depth, cells[rows, np.minimum(found, depth - 1)], ABSENT)
            idle = np.minimum((np.minimum(nearest, total - 1) - low) // width, limit - 1 - slots)
            idle *= fresh
            low = low + idle * width
            end = np.where(fresh, np.minimum(low + width, total), end)
            high = np.where(fresh, end, high)
            slots = slots + idle + 1

            reached = np.searchsorted(axis, high + rows * _ROW_SPAN) - rows * depth
            senders = reached - found
            self._heard.append((rows, slots, senders))
            self.bursts[rows] += senders
            collided, won = senders > 1, senders == 1
            found = found + won

            split = collided | (~won & (high < end))  # Rules 1 and 3
            low, end = np.where(collided, low, high), np.where(collided, high, end)
            high = np.where(split, low + (end - low) // 2, end)  # Rule 2 where there is no split

            endings = [
                ((reached == depth) & (not whole), UNFINISHED),
                (collided & (not splits), ABORTED),
                (found == select, OK),
                (low == total, SHORT),
                (slots == limit, ABORTED),
                (split & (low == high), UNFINISHED),
            ]
            going = np.ones(len(rows), dtype=np.bool_)
            for applies, status in endings:
                self.statuses[rows[applies & going]] = status
                going &= ~applies
            self.slots[rows], self.found[rows] = slots, found
            rows, low, high, end, slots, found = (
                column[going] for column in (rows, low, high, end, slots, found)
            )

    def outcomes(self) -> list[str]:
        """Each round's outcomes, as the sink writes them."""
        texts = [""] * len(self.slots)
        for step in self._heard:
            for row, slot, senders in zip(*(column.tolist() for column in step), strict=True):
                outcome = (IDLE, SUCCESS, COLLISION)[min(senders, 2)]
                texts[row] = texts[row].ljust(slot - 1, IDLE) + outcome
        return texts
