"""An asyncio event loop that moves its clock forward where another would sleep."""

import asyncio
import selectors

# Each turn of the loop takes this long, so that a busy wait still lets time pass.
TURN_SECONDS = 1e-6
# Several times what the longest schedule needs.
MOST_TURNS = 200_000


class Sleepless(selectors.SelectSelector):
    def __init__(self):
        super().__init__()
        self.now, self._turns = 0.0, 0

    def select(self, timeout=None):
        self._turns += 1
        assert timeout is not None, "every task waits, and nothing is due"
        assert self._turns != MOST_TURNS, "the event loop spins"
        self.now += timeout + TURN_SECONDS
        return []


class SimulatedLoop(asyncio.SelectorEventLoop):
    """It serves no sockets and no threads, so metrics must be async."""

    def __init__(self):
        self._sleepless = Sleepless()
        super().__init__(self._sleepless)

    def time(self):
        return self._sleepless.now

    def call_after_turns(self, turns, action, *arguments):
        """Call `action` when the loop has turned so often: at once, if `turns` is 0."""
        if turns:
            self.call_soon(self.call_after_turns, turns - 1, action, *arguments)
        else:
            action(*arguments)
