"""The `relaysplit` command. Only the chosen command's module is imported, to keep relays small."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from ..protocol.errors import BadInput, RunFailed
from .arguments import Parser
from .signals import Interrupted

# Each has a module of its name, with `configure(parser)` and `execute(arguments) -> exit code`.
COMMANDS = {
    "run": "run a broker, a sink, a collector and relays on this machine",
    "node": "be one relay, or several",
    "sink": "open slots and count bursts",
    "collector": "store a sink's rounds",
    "broker": "start an MQTT broker",
    "show": "print a stored run's summary, or one round slot by slot",
    "export": "print a stored run, one row a round",
    "theory": "compute the paper's results",
    "simulate": "play the rules with no network",
    "sweep": "run a grid of experiments",
    "report": "make an HTML page of a run or a sweep",
    "conform": "test another implementation of the relay or the sink",
    "bench": "measure speed beside a bare-socket floor",
}


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    name = f"relaysplit {words[0]}" if words and words[0] in COMMANDS else "relaysplit"
    logging.basicConfig(format=f"{name}: %(message)s")
    logging.getLogger("relaysplit").setLevel(logging.INFO)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        if name == "relaysplit":
            return _top_level(words)
        module = import_module(f".{words[0]}", __package__)
        parser = Parser(prog=name, description=module.__doc__)
        module.configure(parser)
        code: int = module.execute(parser.read(words[1:]))
        sys.stdout.flush()
    except BadInput as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (RunFailed, OSError) as error:
        print(f"{name}: failed: {error}", file=sys.stderr)
        return 1
    except Interrupted as stop:
        return 128 + stop.signal
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return code


def _top_level(words: list[str]) -> int:
    from importlib.metadata import version

    from ..protocol.values import unknown

    if words and not words[0].startswith("-"):
        raise unknown("command", words[0], COMMANDS)
    parser = argparse.ArgumentParser(
        prog="relaysplit",
        usage="relaysplit COMMAND [options]",
        description="Select the best relays by splitting, over a real MQTT broker.\n\ncommands:\n"
        + "\n".join(f"  {name:10} {text}" for name, text in COMMANDS.items()),
        epilog="`relaysplit COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version", action="version", version=f"relaysplit {version('relaysplit')}"
    )
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return 2
