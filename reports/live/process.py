"""`relaysplit watch` beside a run, as a process of its own so that no role ever waits for it."""

import asyncio
from collections.abc import Callable

from ...protocol.settings import BROKER
from ...protocol.values import NEVER
from ...testbed.launch.children import Child, Children
from ...testbed.options import Options
from ...transport.reminder import Reminder

# How the watcher's lines begin when it has a page, and when it has subscribed.
ADDRESS, LISTENING = "The live page is at", "listening to the broker at"


class WatcherProcess:
    """It lasts as long as `children`, so the page can outlast the run and its broker."""

    def __init__(self, children: Children, port: int, say: Callable[[str], None]) -> None:
        self.address = ""
        self._children, self._port, self._say = children, port, say
        self._child: Child | None = None

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    async def start(self, options: Options) -> None:
        """Return once it has subscribed, so that it hears the run from the first message on."""
        settings = options.of(BROKER) | {"port": self._port, "give_up": NEVER}
        child = self._child = self._children.role("the watcher", "watch", settings)
        with Reminder() as reminder:
            reminder.waiting_for("the watcher to start")
            while child.poll() is None:
                for line in child.new_lines():
                    if line.startswith(ADDRESS):
                        self.address = line.split()[-1]
                    elif LISTENING in line:
                        self._say(f"{ADDRESS} {self.address}")
                        return
                await asyncio.sleep(0.02)
        raise child.failure()
