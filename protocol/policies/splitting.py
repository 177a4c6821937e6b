"""The paper's algorithm: open windows from the best metrics down, and halve any that collides."""

from collections.abc import Sequence

from ..limits import MAX_SLOTS
from ..search import Heard, Search, outcome_of
from ..windows import COLLISION, IDLE, RECHECK, SUCCESS, Rules, Window
from .base import Policy, Scheme, register
from .formulas import Expectation, Formulas
from .shortcuts import FixedWindows, Shortcut

# The patience of a scheme that gives none, on a radio that has noise or misses bursts.
PATIENCE_ON_A_RADIO = 2
# A window of a single key cannot be halved. Noise may make it seem to collide a few times, but
# after this many collisions in a row, two relays must really share that key.
STUCK_SLOTS = 32


def patience_of(scheme: Scheme) -> int:
    """The scheme's patience, or else the default for its radio."""
    if scheme.patience is not None:
        return scheme.patience
    return PATIENCE_ON_A_RADIO if scheme.radio.noise or scheme.radio.miss else 0


@register("splitting")
class SplittingPolicy(Policy):
    follows_paper = True

    def begin(self, members: Sequence[str], select: int, load: float) -> Search:
        return SplittingSearch(select, self.assumed_rules(members, load), patience_of(self.scheme))

    def expected_slots(
        self, formulas: Formulas, select: int, load: float, nodes: int | None
    ) -> Expectation | None:
        return formulas.splitting_slots(load, select, nodes)

    def shortcut(self) -> Shortcut | None:
        varies = patience_of(self.scheme) or self.learns
        return None if varies else FixedWindows(MAX_SLOTS, splits=True)


class SplittingSearch(Search):
    """Selects each relay that is alone in a window, until it has Q or has searched every key."""

    rules: Rules
    window: Window

    def __init__(self, select: int, rules: Rules, patience: int = 0) -> None:
        super().__init__(select)
        self.rules = rules
        self.window = rules.first()
        self._patience = patience

    def close_slot(self, heard: Heard, noise: bool = False) -> None:
        outcome = self._resolve(heard, noise)
        if outcome == IDLE and self._doubts_collision():
            outcome = RECHECK
        self.outcomes += outcome
        window = self.rules.after(self.window, outcome)
        if len(self.selected) == self.select:
            self.status = "ok"
        elif window is None:
            self.status = "short"
        elif window == self.window and self.outcomes.endswith(COLLISION * STUCK_SLOTS):
            self.abort("two relays have the same metric and the same draw")
        else:
            self.window = window

    def _resolve(self, heard: Heard, noise: bool) -> str:
        """Select the slot's winner, if it has one, and return its outcome."""
        outcome = outcome_of(heard, noise)
        if outcome == SUCCESS:
            self.selected.extend(heard)
        return outcome

    def _doubts_collision(self) -> bool:
        """Whether one more idle slot, inside a collided interval, uses up the patience."""
        return (
            self._patience > 0
            and self.window.high < self.window.end
            and self.outcomes.endswith(IDLE * (self._patience - 1))
        )
