"""Running a command's coroutine so that Ctrl-C and SIGTERM end it in good order."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import TypeVar

T = TypeVar("T")


class Interrupted(Exception):
    def __init__(self, number: int) -> None:
        self.signal = number


def run_until_stopped(work: Coroutine[None, None, T]) -> T:
    """A signal cancels `work` and raises Interrupted. As PID 1, Python would ignore SIGTERM."""
    received: list[int] = []

    async def watched() -> T:
        task = asyncio.ensure_future(work)

        def stop(number: int) -> None:
            received.append(number)
            task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop, number)
        return await task

    try:
        return asyncio.run(watched())
    except asyncio.CancelledError:
        if received:
            raise Interrupted(received[0]) from None
        raise
