"""Running the points of an experiment that its store lacks."""

import asyncio
import contextlib
import fcntl
import logging
import os
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...collector.service import is_folder
from ...collector.store import Store
from ...protocol.errors import BadInput, RunFailed
from ...protocol.policies import policy_named
from ..launch.supervisor import Launch
from ..results.summary import failure, summarise, summarise_simulation
from ..run import Progress, Run
from .experiment import Experiment
from .layout import SIMULATOR
from .points import Point
from .store import SweepStore

log = logging.getLogger("relaysplit")

Wait = Callable[[Coroutine[None, None, Path]], Path]


@dataclass(frozen=True)
class Outcome:
    """How many points were `ran` now and `reused` from the store, and what went wrong."""

    ran: int
    reused: int
    failures: list[str]


def store_path(experiment: Experiment, out: Path) -> Path:
    return out / f"{experiment.path.stem}.db" if is_folder(out) else out


def sweep(
    experiment: Experiment,
    path: Path,
    progress: Progress = lambda done, total: None,
    wait: Wait = asyncio.run,
) -> Outcome:
    """Each point is committed as it ends. One that cannot run does not stop the others.

    `wait` runs a coroutine to its end.
    """
    points, ran, failures = experiment.points, 0, []
    with _workspace(path) as folder, SweepStore(path, create=True) as store:
        store.add_experiment(experiment.source, experiment.layout)
        stored = store.results()
        missing = [point for key, point in points.items() if key not in stored]
        missing.sort(key=lambda point: point.engine != SIMULATOR)  # The quick ones first.
        reused = len(points) - len(missing)
        for done, point in enumerate(missing, start=reused):
            progress(done, len(points))
            rounds = folder / f"{point.key}.db"
            try:
                summary = _measure(point, rounds, wait)
            except RunFailed as error:
                log.warning("%s could not run: %s", point.name, error)
                failures.append(f"{point.name} could not run: {error}")
                continue
            store.add_result(point.key, point.engine, asdict(point.options), summary)
            rounds.unlink(missing_ok=True)
            ran += 1
        for key, result in store.results().items():
            if key in points and (why := failure(result.summary)):
                failures.append(f"{points[key].name}: {why}")
    return Outcome(ran, reused, failures)


def _measure(point: Point, rounds: Path, wait: Wait) -> dict[str, Any]:
    run = Run(point.options)
    if point.engine == SIMULATOR:
        return summarise_simulation(run)
    resume = _can_resume(run, rounds)
    if not resume:
        rounds.unlink(missing_ok=True)
    with Store(wait(Launch(run, rounds, resume).execute())) as store:
        summary = summarise(store)
    del summary["store"]
    return summary | {"load_average": round(os.getloadavg()[0], 2)}


def _can_resume(run: Run, rounds: Path) -> bool:
    """A point whose policy learns must begin again, as what was learnt ended with its sink."""
    if policy_named(run.options.policy).learns:
        return False
    try:
        with Store(rounds) as store:
            return store.sink_settings == run.sink_settings()
    except BadInput:
        return False


@contextlib.contextmanager
def _workspace(path: Path) -> Iterator[Path]:
    """A locked folder beside the store, for the rounds of points that have not ended."""
    folder = path.with_name(f"{path.name}.partial")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise RunFailed(f"cannot write beside the store {path}: {error.strerror}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"another sweep is writing to {path}: wait for it to end") from None
        except OSError:
            pass  # Some network file systems cannot lock a folder.
        try:
            yield folder
        finally:
            with contextlib.suppress(OSError):
                folder.rmdir()
    finally:
        os.close(handle)
