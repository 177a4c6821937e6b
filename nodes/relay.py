"""A relay: a name, and a way to learn its own metric."""

import asyncio
import inspect
import logging
import math
import secrets
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from ..protocol.chance import draws
from ..protocol.errors import BadInput
from ..protocol.search import Reading
from ..protocol.topics import check_name
from ..protocol.windows import DRAWS

log = logging.getLogger("relaysplit")

Metric = Callable[[], float | Awaitable[float | None] | None]


class Win(NamedTuple):
    """The relay was selected in `round`, as number `rank` from 1, and the round has `status`."""

    round: int
    rank: int
    status: str


class Relay:
    """`metric` is called once a round and the highest value wins. A plain function runs in a
    thread. If it raises, returns None or NaN, or takes over `timeout` seconds, the relay sits
    the round out. `on_selected`, plain or async, is called with each `Win`.
    """

    def __init__(
        self,
        name: str,
        metric: Metric,
        on_selected: Callable[[Win], object] | None = None,
        *,
        timeout: float = 1.0,
    ) -> None:
        if not callable(metric):
            raise BadInput(f"a relay's metric is a function that returns it, not {metric!r}")
        self.name = check_name(name)
        self.on_selected = on_selected
        self._metric = metric
        self._timeout = timeout
        self._call: Future[Any] | None = None
        self._trouble = ""

    async def read(self, numbers: list[int]) -> list[Reading | None]:
        """The readings for the rounds that one broadcast opens, which share one time-out."""
        readings: list[Reading | None] = []
        try:
            async with asyncio.timeout(self._timeout):
                for _ in numbers:
                    readings.append(await self._sample())
        except TimeoutError:
            self._complain(f"took over {self._timeout:g} s")
        return readings + [None] * (len(numbers) - len(readings))

    async def _sample(self) -> Reading | None:
        try:
            value = (
                self._metric() if inspect.iscoroutinefunction(self._metric) else await self._run()
            )
            if inspect.isawaitable(value):
                value = await value
            metric = math.nan if value is None else float(value)
        except Exception as error:
            self._complain(f"failed: {error!r}")
            return None
        self._trouble = ""
        return None if math.isnan(metric) else Reading(metric, secrets.randbelow(DRAWS))

    async def _run(self) -> Any:
        """Call the plain function in a daemon thread, so that a stall holds up nothing."""
        if self._call and not self._call.done():
            raise RuntimeError("its previous call has not returned")
        call = self._call = Future()
        call.set_running_or_notify_cancel()

        def work() -> None:
            try:
                call.set_result(self._metric())
            except StopIteration:  # Which a future cannot carry.
                call.set_exception(RuntimeError("it has no more values"))
            except Exception as error:
                call.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return await asyncio.wrap_future(call)

    def _complain(self, trouble: str) -> None:
        if not self._trouble:
            log.warning("relay %r sits rounds out: its metric %s", self.name, trouble)
        self._trouble = trouble


class EmulatedRelay:
    """A relay whose metric and draw are looked up by round, so that a seed fixes the run."""

    def __init__(
        self,
        name: str,
        metric_in: Callable[[int], float | None],
        seed: int,
        on_selected: Callable[[Win], object] | None = None,
    ) -> None:
        self.name = check_name(name)
        self.on_selected = on_selected
        self._metric_in = metric_in
        self._draws = draws(seed, name)

    def look_up(self, number: int) -> Reading | None:
        metric = self._metric_in(number)
        return None if metric is None else Reading(metric, self._draws.bits(number))
