"""Options on the command line, each of which is also a RELAYSPLIT_* variable."""

import argparse
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

from ..protocol.errors import BadInput
from ..protocol.values import Reader, listed, switch, unknown
from ..testbed.loading import with_code
from ..testbed.options import OPTIONS, Options, variable
from .help import MAIN, OUTPUT, CommandHelp, HelpEntry


class Arguments(argparse.Namespace):
    """A command's checked arguments. `given` holds those of the run's options that were set."""

    given: dict[str, Any]

    @cached_property
    def options(self) -> Options:
        return Options(**self.given)

    def load_code(self, *options: str) -> None:
        """Load the user's classes that the command line names. Call it before reading `options`."""
        self.given = with_code(self.given, *options)


class Parser(argparse.ArgumentParser):
    """Each `help` says what the option means. Its default is added from `default`, or from
    `otherwise`, which has the words for one that is not a plain value.
    """

    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, allow_abbrev=False)
        self.help = CommandHelp([f"{prog} [options]"], " ".join(description.split()))
        self._readers: dict[str, tuple[Reader, Any]] = {}
        self._group = MAIN

    def example(self, purpose: str, words: str = "") -> None:
        self.help.examples[f"{self.prog} {words}".strip()] = purpose

    def lead_with(self, *names: str) -> None:
        """The options that matter most, which the help shows first."""
        self.help.leading = names

    @contextmanager
    def group(self, title: str) -> Iterator[None]:
        """The help shows the command's own options that are declared within this under `title`."""
        outer, self._group = self._group, title
        yield
        self._group = outer

    def argument(self, name: str, metavar: str, help: str, **how: Any) -> argparse.Action:
        """A positional argument."""
        form = metavar + "..." * ("nargs" in how)
        self.help.arguments.append(HelpEntry(form, help))
        self.help.usages[0] = self.help.usages[0].replace("[options]", f"{form} [options]")
        return self.add_argument(name, metavar=metavar, **how)

    def option(
        self,
        name: str,
        read: Reader,
        metavar: str,
        help: str,
        default: Any = None,
        otherwise: str = "",
    ) -> None:
        """An option of this command alone."""
        self._add(name, read, default)
        self._describe(name, metavar, help, otherwise or _in_words(default), self._group)

    def option_without_variable(self, name: str, read: Reader, metavar: str, help: str) -> None:
        self.add_argument(_flag(name), type=read)
        self._describe(name, metavar, f"{help}; {variable(name)} is not read", "", self._group)

    def list_option(self, name: str, metavar: str, help: str) -> None:
        """A list, which may be given with commas or by repeating the option."""
        self._add(name, listed, (), action="append")
        self._describe(name, metavar, help, "", self._group)

    def flag(self, name: str, help: str) -> None:
        self.option(name, switch, "", help, False)

    def run_options(self, *chosen: str) -> None:
        """Some of `Options`, by name or by group."""
        for name, option in OPTIONS.items():
            about = option.metadata
            if name in chosen or about["group"] in chosen:
                action = "append" if about["read"] is listed else "store"
                self._add(name, about["read"], None, action)
                default = about["otherwise"] or _in_words(option.default)
                self._describe(name, about["metavar"], about["help"], default, about["group"])

    def reword(self, name: str, **changes: str) -> None:
        """Change an option's help, where this command gives it another meaning or default."""
        self.help.options[name] = replace(self.help.options[name], **changes)

    def format_help(self) -> str:
        return self.help.text()

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse the command line, fill it in from the environment, and check each value."""
        arguments, extra = self.parse_known_args(words, Arguments())
        if extra and extra[0].startswith("-"):
            flags = map(_flag, [*self.help.options, "help"])
            raise unknown("option", extra[0].partition("=")[0], flags, f"see {self.prog} --help")
        if extra:
            self.error(f"unexpected {extra[0]!r}")
        for name, (read, default) in self._readers.items():
            source, text = _flag(name), getattr(arguments, name)
            if isinstance(text, list):
                text = ",".join(text)
            if text is None:  # Compose passes unset variables as empty.
                source, text = variable(name), os.environ.get(variable(name)) or None
            try:
                setattr(arguments, name, default if text is None else read(text))
            except BadInput as error:
                raise BadInput(f"{source}: {error}") from None
        values = {name: getattr(arguments, name) for name in self._readers if name in OPTIONS}
        arguments.given = {name: value for name, value in values.items() if value is not None}
        return arguments

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message} (see {self.prog} --help)")

    def _add(self, name: str, read: Reader, default: Any, action: str = "store") -> None:
        self._readers[name] = read, default
        if read is switch:
            self.add_argument(_flag(name), action="store_const", const="true")
        else:
            self.add_argument(_flag(name), action=action)

    def _describe(self, name: str, metavar: str, help: str, default: str, group: str) -> None:
        self.help.options[name] = HelpEntry(
            f"{_flag(name)} {metavar}".strip(), help, default, group
        )


def add_json(parser: Parser) -> None:
    with parser.group(OUTPUT):
        parser.flag("json", "print one JSON object instead of text")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _in_words(default: object) -> str:
    if default is None or default is False or default == ():
        return ""
    return f"{default:g}" if isinstance(default, float) else str(default)
