"""Serve a live page of a run. It only listens to the broker, and may be started at any time."""

import contextlib
import logging
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from ..protocol.settings import BROKER
from ..protocol.values import NEVER, as_text, listed, whole
from ..reports.live.process import ADDRESS, WatcherProcess
from ..testbed.launch.brokers import LOOPBACK
from ..testbed.launch.children import Children
from ..testbed.launch.exits import Interrupted
from .arguments import Parser
from .help import OUTPUT

log = logging.getLogger("relaysplit")

DEFAULT_PORT = 8765
_port = whole(0, 65_535)


def configure(parser: Parser) -> None:
    parser.example("Watch whatever runs on a broker", "--broker mqtt://hub")
    parser.lead_with("broker", "run")
    parser.option("host", as_text, "ADDRESS", "where to serve; 0.0.0.0 is everywhere", LOOPBACK)
    parser.option("port", _port, "PORT", "the page's port; 0 picks a free one", DEFAULT_PORT)
    parser.option(
        "allow_host", listed, "NAME,NAME", "answer only to these host names and loopback", ()
    )
    parser.run_options(BROKER)
    parser.reword("run", default="the first that is heard")
    parser.reword("give_up", default=NEVER)


def execute(arguments: Namespace) -> int:
    # `run` imports this module too, and has no use for the web library.
    from ..reports.live.service import watch
    from ..reports.live.web import PageServer

    options = replace(arguments.options, give_up=arguments.given.get("give_up", NEVER))
    broker = options.connection()
    server = PageServer(arguments.host, arguments.port, arguments.allow_host)
    print(ADDRESS, server.url, flush=True)
    if server.open_to_all:
        log.warning("the page has no login, so anyone who can reach this port can read it")
    watch(broker, options.run, server)
    return 0


def add_watch_options(parser: Parser) -> None:
    with parser.group(OUTPUT):
        parser.flag("watch", "serve a live page of the run, and print its address")
        parser.option(
            "watch_port",
            _port,
            "PORT",
            "the live page's port; implies --watch",
            otherwise="a free one",
        )


@contextlib.contextmanager
def live_page(arguments: Namespace) -> Iterator[WatcherProcess | None]:
    """The watcher of `run --watch`. A run may be over before its page has been opened, so on a
    terminal the page stays until Ctrl-C.
    """
    if not arguments.watch and arguments.watch_port is None:
        yield None
        return
    with Children() as children:
        watcher = WatcherProcess(children, arguments.watch_port or 0)
        yield watcher
        if not watcher.running:
            log.warning("the watcher stopped before the run did")
        elif sys.stdin.isatty() and sys.stdout.isatty():
            with contextlib.suppress(Interrupted):
                stays = f"The page stays at {watcher.address} until you press Ctrl-C."
                print(stays, file=sys.stderr, flush=True)
                while watcher.running:
                    time.sleep(0.2)
