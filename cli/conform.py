"""Test a relay or a sink against the protocol. The kit starts COMMAND, plays the other side on a
private broker, and judges what crosses the wire. A relay gets RELAYSPLIT_BROKER, RELAYSPLIT_RUN and
RELAYSPLIT_NAME, and reads each round's metric from RELAYSPLIT_METRIC_FILE. docs/implement/kit.md
has the other settings, and those of a sink.
"""

import argparse
import json
import logging
import shutil
from argparse import Namespace
from collections.abc import Coroutine
from pathlib import Path

from ..conformance import reports
from ..conformance.codec.metrics import NEAREST
from ..conformance.harness.cases import Case, choose
from ..conformance.harness.peer import Patience
from ..conformance.harness.runner import Finding, judge_device, judge_program
from ..conformance.harness.under_test import Device, Traits
from ..conformance.suites import SUITES
from ..protocol.errors import BadInput
from ..protocol.values import checked_by, listed, one_of, real
from ..protocol.wire.topics import DEFAULT_RUN, check_name
from ..testbed.launch.exits import run_until_stopped
from ..testbed.options import Options
from ..transport.broker import READERS, split_url
from .arguments import Parser, add_json
from .help import OUTPUT

PROGRAM_START_SECONDS, DEVICE_START_SECONDS = 10.0, 120.0


def configure(parser: Parser) -> None:
    parser.example("Test a relay program", "node -- ./my-relay")
    parser.example("Test a physical relay", "node --device --broker mqtt://hub --run lab")
    parser.argument("role", "|".join(SUITES), "what is under test", choices=list(SUITES))
    # Unlike "*", PARSER leaves a `--` inside the command alone, and lets options precede it.
    command = parser.argument("command", "COMMAND", "starts your program", nargs=argparse.PARSER)
    command.required = False
    parser.help.usages = [
        f"{parser.prog} node|sink [options] -- COMMAND...",
        f"{parser.prog} node --device --broker URL [options]",
    ]
    seconds = real(0.1, 86_400)
    parser.flag("list", "list the cases, and run none")
    parser.option("case", listed, "GLOB,GLOB", "run only the cases with such an id or clause", ())
    parser.option(
        "metrics",
        one_of(*NEAREST),
        "|".join(NEAREST),
        "use only numbers that such a relay holds exactly; integers stay within ±32,767",
        "double",
    )
    parser.option("timeout", seconds, "SECONDS", "how long to wait for each answer", 5.0)
    parser.option(
        "start_timeout",
        seconds,
        "SECONDS",
        "how long to wait for a start or a reconnection",
        otherwise=f"{PROGRAM_START_SECONDS:g}, or {DEVICE_START_SECONDS:g} for a device",
    )
    add_json(parser)
    with parser.group(OUTPUT):
        parser.option("junit", Path, "FILE", "also write the verdicts as JUnit XML")
    with parser.group("testing a device"):
        parser.flag("device", "wait for a physical relay on --broker and --run")
        parser.option(
            "name",
            checked_by(check_name),
            "NAME",
            "the device's name",
            otherwise="the first to answer",
        )
        parser.option("broker", checked_by(split_url), "URL", "the device's broker")
        parser.option(
            "run",
            checked_by(check_name),
            "ID",
            "the device's run",
            DEFAULT_RUN,
            f"the name `{DEFAULT_RUN}`",
        )
    parser.run_options("private_broker", *READERS)
    parser.run_options("username", "password_file", "ca", "cert", "key")


def execute(arguments: Namespace) -> int:
    cases = choose(SUITES[arguments.role], arguments.case)
    if arguments.list:
        if arguments.json:
            print(json.dumps({"cases": [reports.about(case) for case in cases]}))
        else:
            print("\n".join(map(reports.heading, cases)))
        return 0
    junit: Path | None = arguments.junit
    if junit and (junit.is_dir() or not junit.parent.is_dir()):
        raise BadInput(f"--junit: cannot write a file at {junit}")
    judging = _judge(arguments, cases)
    if junit:
        junit.write_bytes(b"")  # If this run is cut short, an earlier one must not speak for it.
    report = reports.Report(arguments.role, cases, run_until_stopped(judging))
    if junit:
        junit.write_bytes(report.as_junit())
    print(json.dumps(report.as_json()) if arguments.json else f"\n{report.summary()}")
    return 0 if report.passed else 1


def _judge(arguments: Namespace, cases: list[Case]) -> Coroutine[None, None, list[Finding]]:
    options: Options = arguments.options
    command: list[str] = arguments.command or []
    command = command[1:] if command[:1] == ["--"] else command
    start = DEVICE_START_SECONDS if arguments.device else PROGRAM_START_SECONDS
    patience = Patience(arguments.timeout, arguments.start_timeout or start)
    traits = Traits(options.topic_root, arguments.metrics)

    def told(finding: Finding) -> None:
        if not arguments.json:
            print(reports.as_text(finding), flush=True)

    if arguments.device:
        if arguments.role != "node" or command or not options.broker:
            raise BadInput("a device is tested with `conform node --device --broker URL` alone")
        broker, device = options.connection(), Device(arguments.run, arguments.name, traits)
        logging.getLogger("relaysplit").info(
            "waiting up to %g s for a relay on run %r", patience.start, device.run
        )
        return judge_device(device, broker, cases, patience, told)
    if not command:
        raise BadInput(f"name the program, as in `conform {arguments.role} -- COMMAND...`")
    if options.broker:
        raise BadInput("--broker is for --device: a program is tested on a private broker")
    if not shutil.which(command[0]):
        raise BadInput(f"there is no program {command[0]!r}, or it may not be run")
    return judge_program(
        arguments.role, command, cases, patience, told, options.private_broker, traits
    )
