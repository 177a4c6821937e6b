"""What is under test: a program that the kit starts, or a device that it waits for."""

import contextlib
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...testbed.launch.children import Child, Children
from .proxy import Proxy

OUTPUT_LINES = 20
USUAL_ROOT = "relaysplit"


class Traits(NamedTuple):
    """What the user has said of the program or device: its topics' root, and its metrics' type."""

    topic_root: str = USUAL_ROOT
    metrics: str = "double"


class Device:
    """A physical relay that is already on `run`. With no `name`, the first to answer is tested."""

    def __init__(self, run: str, name: str | None, traits: Traits) -> None:
        self.traits = traits
        self.run = run
        self.name = name


class Program:
    """A relay or sink that the kit starts.

    It gets a new process group, folder and run each time, so that nothing carries over.
    """

    def __init__(self, command: Sequence[str], proxy: Proxy, traits: Traits) -> None:
        self.traits = traits
        self.settings: Mapping[str, object] = {}  # Those of its latest start.
        self.proxy = proxy
        self._command = command
        self._stack = contextlib.ExitStack()
        self._child: Child | None = None

    def prepare(self) -> tuple[str, Path]:
        """Stop the program if it is running, and return a new run id and folder to start it in."""
        self.stop()
        self._children = self._stack.enter_context(Children())
        return f"kit-{secrets.token_hex(3)}", self._children.folder

    def start(self, settings: Mapping[str, object]) -> None:
        self.proxy.dialogues.clear()
        root = None if self.traits.topic_root == USUAL_ROOT else self.traits.topic_root
        self.settings = {"broker": self.proxy.url, "topic_root": root, **settings}
        self._child = self.start_another()

    def start_another(self, **settings: object) -> Child:
        """Start a copy of the program, which stops when the program does."""
        return self._children.start(self._command[0], self._command, {**self.settings, **settings})

    def stop(self) -> None:
        self._child = None
        self._stack.close()
        self.proxy.cut()

    @property
    def exit_code(self) -> int | None:
        return self._child.poll() if self._child else None

    def output(self) -> str:
        return self._child.output(OUTPUT_LINES) if self._child else ""
