"""The relay processes of a run, forked from one parent so that Python starts only once.

That parent is a fresh interpreter with no thread, no event loop and no numpy, and it has made no
connection. That is what makes forking safe, on macOS too. The standard fork server is not used,
because its children import the caller's `__main__` again, which a notebook does not allow.
"""

import encodings.idna  # noqa: F401  # Otherwise each relay imports it, to look up the broker.
import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from ...nodes.stage import Offer
from ...protocol.errors import OwnCodeFailed, RunFailed
from .. import emulated
from ..loading import watching
from ..options import RunSettings
from .children import Logged
from .exits import exit_code, run_until_stopped

# The exit code of a process whose channel has failed. The run does not go on without it.
OWN_CODE_FAILED = 3


class Forked(Logged):
    """A relay process, as its parent reports it once it has started and again once it has ended."""

    def __init__(self, name: str, log: Path) -> None:
        self.name, self.log, self.pid, self.returncode = name, log, 0, None


def fork_relays(
    supervisor: Connection,
    settings: RunSettings,
    shares: Sequence[emulated.Recordings],
    folder: Path,
) -> NoReturn:
    """Give each share of the relays a process. When this one is stopped, it ends them all."""
    running: dict[int, Forked] = {}
    try:
        for index, share in enumerate(shares):
            name = f"the process of relay {next(iter(share))!r}"
            process = Forked(name, folder / f"relays-{index}.log")
            gc.freeze()  # A collection would write to the pages that the processes share.
            try:
                with process.log.open("wb") as log:
                    process.pid = os.fork()
                    if not process.pid:
                        supervisor.close()
                        _be_relays(settings, share, log.fileno())
            except OSError as error:
                raise RunFailed(f"cannot start {name}: {error.strerror}") from None
            running[process.pid] = process
            supervisor.send(process)
        while running:
            pid, status = os.wait()
            process = running.pop(pid)
            process.returncode = os.waitstatus_to_exitcode(status)
            supervisor.send(process)
        while True:
            signal.pause()  # The relays' ends are the news, and this one's would hide them.
    finally:
        for pid in running:
            os.kill(pid, signal.SIGKILL)
        for pid in running:
            os.waitpid(pid, 0)


def _be_relays(settings: RunSettings, share: emulated.Recordings, log: int) -> NoReturn:
    """This never returns to the code of the parent, whatever goes wrong."""

    def work() -> int:
        try:
            # A user's channel may import anything, so it is made after the fork.
            channel = replace(settings, trace=None).source()  # A trace comes as recordings.
            relays = emulated.emulate(emulated.replayed(channel, share), settings.seed, None)
            services = emulated.services(relays, settings, False, Offer())
            with watching(settings):
                run_until_stopped(emulated.run_together(services))
        except OwnCodeFailed as error:
            print(f"relaysplit node: failed: {error}", file=sys.stderr, flush=True)
            return OWN_CODE_FAILED
        return 0

    code = 1
    try:
        os.dup2(log, sys.stdout.fileno())
        os.dup2(log, sys.stderr.fileno())
        code = exit_code("relaysplit node", work)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)
