"""Calling an application's function, plain or async, so that its failure cannot stop a role."""

import asyncio
import inspect
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

log = logging.getLogger("relaysplit")
T = TypeVar("T")


def call_back(function: Callable[[T], object], argument: T, what: str) -> asyncio.Task[None] | None:
    """Gives the task that awaits the call, if it is async. A failure is logged as `what`'s."""

    async def finish(result: Awaitable[object]) -> None:
        try:
            await result
        except Exception as error:
            log.warning("%s failed: %r", what, error)

    try:
        result = function(argument)
    except (Exception, asyncio.CancelledError) as error:
        log.warning("%s failed: %r", what, error)
        return None
    return asyncio.create_task(finish(result)) if inspect.isawaitable(result) else None
