"""The `relaysplit` command. Only the chosen command's module is imported, to keep relays small."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from ..protocol.errors import RunFailed
from ..testbed.launch.exits import exit_code
from .arguments import Parser
from .streams import Output, ToStandardError, guarded_streams

# Each command has a module of its name, with `configure(parser)` and `execute(arguments)`, which
# returns the exit code.
TASKS = {
    "Start": {
        "run": "select the best relays over a real broker, all on this machine",
        "simulate": "play the same rounds with no network, much faster",
    },
    "Research": {
        "theory": "compute the paper's formulas",
        "trace": "show how a file of measurements is read",
        "sweep": "run a grid of experiments",
        "bench": "measure speed beside that of bare sockets",
    },
    "Deploy": {
        "node": "be one relay, or several",
        "sink": "be the sink, which runs the rounds and names the winners",
        "collector": "store a sink's rounds",
        "broker": "start an MQTT broker",
        "follow": "print the best relays whenever they change",
        "fleet": "list the relays that are connected to a run",
    },
    "Look at results": {
        "watch": "serve a live page of a run",
        "show": "print a stored run's summary, or one round slot by slot",
        "report": "make an HTML page of a run, several runs or a sweep",
        "export": "print a stored run as JSON lines or CSV, one row a round",
        "audit": "check a stored run's winners against the devices' own logs",
    },
    "Implement": {
        "conform": "test your own relay or sink against the protocol",
    },
}
COMMANDS = [command for commands in TASKS.values() for command in commands]
# These have nothing left to do once the reader of their output has gone, so they get the
# BrokenPipeError. Every other command finishes its work, and exits with that work's code.
END_WITH_THEIR_READER = ("export", "node", "follow")


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    command = words[0] if words and words[0] in COMMANDS else None
    name = f"relaysplit {command}" if command else "relaysplit"
    logging.basicConfig(format=f"{name}: %(message)s", handlers=[ToStandardError()])
    logging.getLogger("relaysplit").setLevel(logging.INFO)
    with guarded_streams(strict=command in END_WITH_THEIR_READER) as output:
        return exit_code(name, lambda: _execute(command, words, output))


def parser_of(command: str) -> Parser:
    module = import_module(f".{command}", __package__)
    parser = Parser(f"relaysplit {command}", module.__doc__ or "")
    module.configure(parser)
    return parser


def read_arguments(command: str, words: Sequence[str]) -> argparse.Namespace:
    """A command's checked arguments, from `words` and the environment."""
    return parser_of(command).read([*words, *_traces_as_one(words)])


def _traces_as_one(words: Sequence[str]) -> list[str]:
    """A last --trace that lists all the others, if there are several.

    It is not an ordinary list option, since those would trim the spaces in a file's name.
    """
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--trace", action="append", nargs="?", const="", default=[])
    paths = parser.parse_known_args(words)[0].trace
    return [f"--trace={','.join(paths)}"] if len(paths) > 1 else []


def _execute(command: str | None, words: list[str], output: Output) -> int:
    """Run the command. Output that is lost is a failure, unless its reader chose to leave."""
    code = 0
    try:
        if command:
            arguments = read_arguments(command, words[1:])
            code = import_module(f".{command}", __package__).execute(arguments)
        else:
            code = _top_level(words)
    except SystemExit as stop:  # This is how argparse ends, after --help for example.
        code = int(stop.code or 0)
    except OSError as error:
        if error is not output.error:
            raise
    output.finish()
    if output.error and not isinstance(output.error, BrokenPipeError):
        raise RunFailed(f"cannot write to standard output: {output.error.strerror}")
    return code


def _top_level(words: list[str]) -> int:
    from importlib.metadata import version

    from ..protocol.values import unknown

    if words and not words[0].startswith("-"):
        raise unknown("command", words[0], COMMANDS)
    lines = ["Select the best relays by splitting, over a real MQTT broker."]
    for task, commands in TASKS.items():
        lines += [f"\n{task}:", *(f"  {name:10} {text}" for name, text in commands.items())]
    parser = argparse.ArgumentParser(
        prog="relaysplit",
        usage="relaysplit COMMAND [options]",
        description="\n".join(lines),
        epilog="Try `relaysplit run` first. `relaysplit COMMAND --help` explains a command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version", action="version", version=f"relaysplit {version('relaysplit')}"
    )
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return 2
