"""The rules of `protocol/windows.py` on arrays, which play thousands of rounds at once.

They cover a clean radio and the first level of a relay's key, its cell. A round that needs more
is marked UNFINISHED, and the simulator plays it again through the protocol core.
"""

import numpy as np

from ..protocol.policies.shortcuts import FixedWindows
from ..protocol.windows import CELLS, COLLISION, IDLE, SUCCESS, Rules
from .numerics import Ints
from .rankings import ABSENT, NOBODY, Leaders
from .tally import STATUSES

OK, SHORT, ABORTED = map(STATUSES.index, ("ok", "short", "aborted"))
# The status of a round in which two relays share a cell, or which needs more relays than it got.
UNFINISHED = -1

# The rows are laid end to end on one 64-bit axis, so that one binary search serves them all.
_ROW_SPAN = 1 << ABSENT.bit_length()
MAX_ROWS = (1 << 62) // _ROW_SPAN


class ArrayRounds:
    """Plays a round for each row of `leaders`. `whole` says that a row holds every relay.

    `slots`, `bursts` and `statuses` have an element for each round. `winners` has a row for each:
    the relays that were alone in a window, in the order of their slots, padded with NOBODY. They
    are found from the cells alone, so that the audit can catch a flaw in the cells or the rules.
    """

    def __init__(
        self, leaders: Leaders, whole: bool, rules: Rules, select: int, kind: FixedWindows
    ) -> None:
        count, depth = leaders.cells.shape
        self.slots, self.bursts, self.statuses = np.zeros((3, count), dtype=np.int64)
        self.winners = np.full((count, min(select, depth)), NOBODY, dtype=np.int64)
        self._heard: list[tuple[Ints, Ints, Ints]] = []
        total, width = rules.nodes * CELLS, rules.first().high
        rows = np.arange(count, dtype=np.int64)
        axis = (leaders.cells + rows[:, None] * _ROW_SPAN).ravel()
        order = np.argsort(axis, kind="stable")
        axis, members = axis[order], leaders.members.ravel()[order]
        # Each round's window is [low, high), within the collided interval [low, end). All three
        # are equal when no interval is left, and the next window is then a fresh one.
        low, high, end, slots, found = np.zeros((5, count), dtype=np.int64)
        while len(rows):
            origin, row_end = rows * _ROW_SPAN, (rows + 1) * depth

            # Rule 4 opens a fresh window. Those before the next relay's are counted all at once.
            fresh = low == end
            ahead = np.searchsorted(axis, origin + low)
            nearest = np.where(ahead < row_end, axis.take(ahead, mode="clip") - origin, ABSENT)
            idle = _idle_windows(low, np.minimum(nearest, total - 1), width)
            idle = np.minimum(idle, kind.limit - 1 - slots) * fresh
            low = low + idle * width
            end = np.where(fresh, np.minimum(low + width, total), end)
            high = np.where(fresh, end, high)
            slots = slots + idle + 1

            first, last = np.searchsorted(axis, origin + low), np.searchsorted(axis, origin + high)
            senders = last - first
            self._heard.append((rows, slots, senders))
            self.slots[rows] = slots
            self.bursts[rows] += senders
            won = senders == 1
            self.winners[rows[won], found[won]] = members[first[won]]
            found = found + won
            low, high, end = _next_window(low, high, end, senders)

            # The first of these that applies to a round ends it.
            endings = [
                ((last == row_end) & (not whole), UNFINISHED),
                ((senders > 1) & (not kind.splits), ABORTED),
                (found == select, OK),
                (low >= total, SHORT),
                (slots == kind.limit, ABORTED),
                ((low == high) & (high < end), UNFINISHED),  # A single cell cannot be halved.
            ]
            going = np.ones(len(rows), dtype=np.bool_)
            for applies, status in endings:
                self.statuses[rows[applies & going]] = status
                going &= ~applies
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


def _idle_windows(low: Ints, nearest: Ints, width: int) -> Ints:
    """How many whole windows fit between `low` and the cell of the nearest relay."""
    return (nearest - low) // width


def _next_window(low: Ints, high: Ints, end: Ints, senders: Ints) -> tuple[Ints, Ints, Ints]:
    """The `low`, `high` and `end` that follow a slot.

    A collided window is halved (rule 1). If its first half is idle, the collision lies in the
    second half, which is halved in turn (rule 3). After a success, the second half is opened
    whole (rule 2).
    """
    collided = senders > 1
    halved = collided | ((senders == 0) & (high < end))
    low, end = np.where(collided, low, high), np.where(collided, high, end)
    return low, np.where(halved, low + (end - low) // 2, end), end
