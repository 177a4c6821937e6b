"""Be one relay, or several. The metric is the device's own reading, or is emulated with --metric,
--trace or --channel. The sink decides how to select, so of the policy options only --policy has any
effect here.
"""

import asyncio
import contextlib
import gc
import json
import logging
import os
import socket
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..channels.quantiles import QUANTILE
from ..nodes import Place, Relay, Win, sources
from ..nodes.fields import JsonFields
from ..nodes.lines import Notation
from ..nodes.metric_log import MetricLog
from ..nodes.relay import DEFAULT_PERIOD, DEFAULT_TIMEOUT, EmulatedRelay, Value, read_period
from ..nodes.stage import Offer
from ..protocol.errors import BadInput, RunFailed
from ..protocol.limits import MAX_RELAYS
from ..protocol.settings import BROKER, FAULTS, METRICS, POLICY, TRACES
from ..protocol.values import as_text, checked_by, duration, listed, real, whole
from ..protocol.wire.card import setup_of
from ..protocol.wire.topics import check_name
from ..testbed import emulated
from ..testbed.launch.exits import Interrupted, run_until_stopped
from ..testbed.loading import watching
from ..testbed.options import Options
from .arguments import Parser
from .help import FOLLOWING

SOURCES = ("metric", "trace", "channel", "metric_file", "metric_command", "metric_stdin")
FOR_SENSORS = ("metric_field", "subject_field", "lowest_wins")


def configure(parser: Parser) -> None:
    parser.example(
        "Compete with the last line of a file, and print each win",
        "--broker mqtt://hub --metric-file /run/rssi --print-wins",
    )
    parser.example("Emulate ten relays", "--broker mqtt://hub --count 10 --metric rayleigh:10")
    parser.lead_with("broker", "run")
    parser.option(
        "name",
        checked_by(check_name),
        "NAME",
        "the relay's name",
        otherwise="the login, or else HOST-PID",
    )
    parser.option(
        "metric_file",
        Path,
        "FILE",
        "each round, read the last line of this file, pipe or serial port",
    )
    parser.option(
        "metric_command",
        as_text,
        "COMMAND",
        "each round, run this without a shell and read its last line",
    )
    parser.flag("metric_stdin", "read the latest line of standard input")
    parser.flag("print_wins", "print a line of JSON each time a relay is selected")
    parser.flag("allow_polling", "show the metric to a sink that polls or follows")
    parser.flag("stay", "when the run ends, stay for the next")
    with parser.group("reading a sensor"):
        parser.option(
            "metric_field", as_text, "PATH", "lines are JSON; read this field, such as wifi.rssi"
        )
        parser.option(
            "subject_field",
            listed,
            "PATH",
            "keep a reading for each subject that this field names, or fields such as model,id",
        )
        parser.flag("lowest_wins", "negate each reading, as for a distance; give it to every relay")
        parser.option(
            "metric_timeout",
            real(0.001, 3600),
            "SECONDS",
            "a reading that takes longer has failed",
            DEFAULT_TIMEOUT,
        )
        parser.option(
            "metric_max_age",
            duration(),
            "SECONDS",
            "a reading from a file or standard input fails at this age, and a subject's expires",
        )
        parser.option(
            "log_metrics", Path, "FILE", "append each round's reading to this file, for `audit`"
        )
        parser.flag("share_readings", "let the collector fetch that log after each run")
    with parser.group("emulating relays"):
        relays = whole(1, MAX_RELAYS)
        parser.option("count", relays, "K", "emulate K relays, NAME-1 to NAME-K")
        parser.option(
            "index", relays, "I", "be the I-th relay of --trace, or its I-th set of K, from 1"
        )
        parser.option(
            "relays_file",
            Path,
            "FILE",
            "a JSON object that gives each relay's name its metrics by round, or null to draw them",
        )
        parser.flag(
            "managed",
            "emulate each run's law or channel, seed and network faults, and allow polling",
        )
    with parser.group(FOLLOWING):
        parser.option(
            "period",
            read_period,
            "SECONDS",
            "the time between readings while a sink follows",
            DEFAULT_PERIOD,
        )
        parser.flag("print_places", "print a line of JSON each time a relay gains or loses a place")
    parser.run_options(METRICS, TRACES, POLICY, FAULTS, BROKER, "ids")
    parser.reword(
        "policy",
        meaning="naming a policy that polls has the effect of --allow-polling",
        default="",
    )


def execute(arguments: Namespace) -> int:
    arguments.load_code("channel")
    options: Options = arguments.options

    def print_line(what: str, line: dict[str, object]) -> None:
        try:
            print(json.dumps(line), flush=True)
        except OSError as error:  # Nobody would act on a win, so this relay must stop winning.
            services[0].stop(RunFailed(f"cannot print {what} to standard output: {error.strerror}"))

    def print_win(name: str, win: Win) -> None:
        print_line("wins", {"name": name, **win._asdict(), "sink": win.sink, "about": win.about})

    def print_place(name: str, place: Place) -> None:
        print_line("places", {"name": name, **place._asdict()})

    name = arguments.name or options.connection().login or _own_name()
    fields = _fields(arguments)
    relays, offer = _relays(arguments, name, fields, print_win if arguments.print_wins else None)
    for relay in relays:
        relay.period = arguments.period
        relay.on_place = partial(print_place, relay.name) if arguments.print_places else None
    if relays:
        metric_log = MetricLog(arguments.log_metrics) if arguments.log_metrics else None
        offer = offer._replace(
            allows_polling=arguments.allow_polling,
            managed=arguments.managed,
            stays=arguments.stay,
            shares_readings=arguments.share_readings,
        )
        services = emulated.services(relays, options, not arguments.stay, offer, metric_log)
        work = emulated.run_together(services)
    else:
        logging.getLogger("relaysplit").warning("the trace has no relay left for this --index")
        work = asyncio.sleep(float("inf") if arguments.stay else 0)
    gc.freeze()
    try:
        with contextlib.suppress(Interrupted), watching(options):
            run_until_stopped(work)
    finally:
        if fields:
            fields.tell(last_time=True)
    return 0


def _own_name() -> str:
    return f"{socket.gethostname()}-{os.getpid()}"


def _fields(arguments: Namespace) -> JsonFields | None:
    if arguments.metric_field:
        return JsonFields(arguments.metric_field, arguments.subject_field or ())
    if arguments.subject_field:
        raise BadInput("--subject-field needs --metric-field, which says where the reading is")
    return None


def _given(arguments: Namespace, names: Sequence[str]) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name)]


def _relays(
    arguments: Namespace,
    name: str,
    fields: JsonFields | None,
    tell: Callable[[str, Win], None] | None,
) -> tuple[Sequence[Relay | EmulatedRelay], Offer]:
    chosen = _given(arguments, SOURCES)
    if len(chosen) > 1:
        raise BadInput(f"give one source of metrics, not {' and '.join(chosen)}")
    metric = _own_metric(arguments, fields)
    if arguments.rank_by == QUANTILE and (metric or arguments.relays_file):
        raise BadInput("--rank-by quantile needs each relay's law: --metric, --trace or --channel")
    if metric:
        if arguments.count or arguments.relays_file:
            raise BadInput(f"{chosen[0]} is the metric of one relay: drop --count or --relays-file")
        if arguments.managed:
            raise BadInput(f"--managed is for emulated relays, and {chosen[0]} gives a real metric")
        on_selected = partial(tell, name) if tell else None
        plain, about = (None, metric) if arguments.subject_field else (metric, None)
        relay = Relay(
            name, plain, on_selected, timeout=arguments.metric_timeout, metric_about=about
        )
        return [relay], Offer(chosen[0].removeprefix("--metric-"))
    if stray := _given(arguments, FOR_SENSORS):
        raise BadInput(f"{stray[0]} is for --metric-stdin, --metric-file or --metric-command")
    options: Options = arguments.options
    channel = options.source()
    setup = setup_of(options.of("channel") | channel.options() | channel.to_store())
    offer = Offer(setup.source, setup.model)
    if arguments.relays_file:
        recordings = emulated.read_recordings(arguments.relays_file)
        found = emulated.replayed(channel, recordings)
        offer = offer if not any(recordings.values()) else Offer("list")
    else:
        found = emulated.by_name(channel, name, arguments.count, arguments.index)
    return emulated.emulate(found, options.seed or 0, tell), offer


def _own_metric(arguments: Namespace, fields: JsonFields | None) -> Callable[..., Value] | None:
    """With --subject-field, the function takes a subject."""
    options, max_age = arguments.options, arguments.metric_max_age
    notation = Notation(options.missing, options.decimal, fields, arguments.lowest_wins)
    if path := arguments.metric_file:
        if arguments.subject_field and os.path.isfile(path):
            raise BadInput(sources.needs_stream(path))
        file = sources.MetricFile(path, notation, arguments.metric_timeout, max_age)
        return file.about if arguments.subject_field else file
    if arguments.metric_stdin:
        return sources.from_stdin(notation, max_age)
    command = arguments.metric_command
    if command and arguments.subject_field:
        raise BadInput(
            "--subject-field follows lines as they come, and --metric-command runs once a round: "
            "pipe the command into --metric-stdin"
        )
    if max_age:
        raise BadInput("--metric-max-age is for --metric-file or --metric-stdin")
    return sources.from_command(command, notation) if command else None
