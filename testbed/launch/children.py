"""Child processes that cannot outlive their parent."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, Self

from ...protocol.errors import RunFailed
from ...protocol.values import as_text
from ..options import PASSWORD_VARIABLE, variable

# The warden leads the children's process group and reads a pipe that only the parent holds.
# However the parent ends, kill -9 included, the pipe closes and the warden kills the group.
WARDEN = 'trap "" HUP INT TERM; read line; rm -rf -- "$1"; kill -s KILL 0'
_ERROR = re.compile(r"relaysplit \w+: (failed|error): ").match


class Logged:
    """A process whose output goes to the file `log`."""

    name: str
    log: Path
    returncode: int | Any

    def output(self, lines: int = 8) -> str:
        """The end of what it has printed, with the whole of a command's last error."""
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 65_536))
            said = log.read().decode(errors="replace").strip().splitlines()
        errors = [place for place, line in enumerate(said) if _ERROR(line)]
        return "\n".join(said[min([max(len(said) - lines, 0), *errors[-1:]]) :])

    def failure(self) -> RunFailed:
        code = self.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
        if code in (0, 128 + signal.SIGTERM):
            how = "stopped before its work was done, perhaps on a signal"
        return RunFailed(f"{self.name} {how}" + (f":\n{text}" if (text := self.output()) else ""))


class Child(Logged, subprocess.Popen[bytes]):
    # If it was started by `Children.call`, the other end of the connection that it was given.
    connection: Connection

    def send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):  # It has ended, which `poll` shows.
            self.connection.send(message)

    def events(self) -> Iterator[Any]:
        """The objects that it has sent since the last call."""
        with contextlib.suppress(EOFError, OSError):
            while self.connection.poll():
                yield self.connection.recv()


class Children:
    """Within `with`, starts processes and lends a private `folder`. Leaving ends them all."""

    def __enter__(self) -> Self:
        try:
            self.folder = Path(tempfile.mkdtemp(prefix="relaysplit-"))
        except OSError as error:
            raise RunFailed(f"cannot make a temporary folder: {error.strerror}") from None
        self._children: list[Child] = []
        self._connections = contextlib.ExitStack()
        self._warden = subprocess.Popen(
            ["/bin/sh", "-c", WARDEN, "relaysplit-warden", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath},
            process_group=0,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._warden.communicate()
        for child in self._children:
            with contextlib.suppress(OSError):
                child.kill()  # In case it has left the group.
            child.wait()
        self._connections.close()

    def start(
        self,
        name: str,
        command: Sequence[str],
        settings: Mapping[str, object] | None = None,
        pass_fds: Sequence[int] = (),
    ) -> Child:
        """Run `command` with `settings` as its only RELAYSPLIT_* variables, but the password."""
        environment = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(variable("")) or key == PASSWORD_VARIABLE
        }
        for key, value in (settings or {}).items():
            if value is not None:
                environment[variable(key)] = as_text(value)
        path = self.folder / f"{len(self._children)}.log"
        try:
            with path.open("wb") as log:
                child = Child(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    pass_fds=pass_fds,
                    process_group=self._warden.pid,
                )
        except OSError as error:
            raise RunFailed(f"cannot start {name}: {error.strerror}") from None
        child.name, child.log = name, path
        self._children.append(child)
        return child

    def call(
        self, name: str, role: str, function: Callable[..., None], *arguments: object
    ) -> Child:
        """Have a fresh interpreter call `function` with a connection to us, and `arguments`."""
        ours, theirs = Pipe()
        self._connections.enter_context(ours)
        with theirs:
            command = [*python_module("testbed.launch.called"), str(theirs.fileno()), role]
            child = self.start(name, command, pass_fds=[theirs.fileno()])
        child.connection = ours
        child.send((function, arguments))
        return child

    def role(self, name: str, command: str, settings: Mapping[str, object]) -> Child:
        """Run one of relaysplit's own commands."""
        return self.start(name, [*python_module("cli"), command], settings)


def cores() -> int:
    """How many this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def python_module(name: str) -> list[str]:
    """The command that runs one of our modules, whatever files the current folder holds."""
    return [sys.executable, "-P", "-m", f"relaysplit.{name}"]
