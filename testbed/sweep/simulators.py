"""A sweep's simulated points, shared among the cores."""

import os
import sys
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import cache
from multiprocessing.connection import Connection, wait
from typing import Any

from ...protocol.errors import BadInput, RunFailed
from ..launch.children import Child, Children
from ..options import Options
from ..own_policy import load_policy, watching
from ..results.summary import summarise_simulation
from ..run import Run
from .points import Point

# A point's summary, or why it has none.
Measured = dict[str, Any] | RunFailed


def simulate_all(points: Sequence[Point]) -> Generator[tuple[Point, Measured], None, None]:
    """Each point as it ends. Closing the generator ends the processes that it has started."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (count := min(len(points), cores or 1)) < 2:
        yield from ((point, _simulate(point.options)) for point in points)
        return
    left, idle = deque(points), list[Child]()
    busy: dict[object, tuple[Child, Point]] = {}
    with Children() as children:
        while left or busy:
            while left and len(busy) < count:
                child = idle.pop() if idle else _start(children)
                child.send(left[0].options)
                busy[child.connection] = child, left.popleft()
            child, point = busy.pop(wait([child.connection for child, _ in busy.values()])[0])
            if (measured := next(child.events(), None)) is None:
                child.wait()
                measured = child.failure()
            elif isinstance(measured, BadInput):
                raise measured
            else:
                idle.append(child)
            yield point, measured


def _start(children: Children) -> Child:
    """It shares our output, so that what a policy prints is seen."""
    return children.call("its simulator", "sweep", _work, stdout=None, stderr=None)


def _work(sweep: Connection) -> None:
    load = cache(load_policy)
    while True:
        options = sweep.recv()
        try:
            measured: object = _simulate(replace(options, policy=load(options.policy)))
        except BadInput as error:
            measured = error
        sys.stdout.flush()
        sweep.send(measured)


def _simulate(options: Options) -> Measured:
    try:
        with watching(options.policy):
            return summarise_simulation(Run(options))
    except RunFailed as error:
        return error
