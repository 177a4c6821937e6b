"""The clocks, each in a module of its own behind the base class `Clock`."""

from ...protocol.settings import LOCKSTEP, QUIET, TIMED
from .base import Clock
from .lockstep import LockstepClock
from .quiet import QuietClock
from .timed import TimedClock

CLOCKS: dict[str, type[Clock]] = {LOCKSTEP: LockstepClock, TIMED: TimedClock, QUIET: QuietClock}
