"""The options of a run: the roles' settings, and what a testbed needs beside them.

`Options` holds what was asked for, on the command line, in the environment, in a sweep or in a
store. `Run` resolves that into `RunSettings`, the one object that the roles are handed.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..channels.base import Channel
from ..channels.own import is_own_channel
from ..channels.quantiles import METRIC, QUANTILE, QuantileChannel
from ..channels.replayed import TraceChannel
from ..channels.seeded import SeededChannel
from ..protocol import limits
from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.laws.text import FORMS, parse_law
from ..protocol.own_code import FORMS as OWN_FORMS
from ..protocol.policies import Scheme
from ..protocol.settings import (
    BROKER,
    EMPIRICAL,
    GROUPS,
    LAUNCH,
    METRICS,
    ROUNDS,
    TRACES,
    Settings,
    law,
    option,
)
from ..protocol.values import as_text, checked_by, listed, one_of, or_never, real, switch, whole
from ..protocol.wire.card import Setup
from ..transport.broker import DEFAULT_URL, READERS, Broker, split_url

if TYPE_CHECKING:
    from ..channels.fading.channel import FadingChannel

PASSWORD_VARIABLE = "RELAYSPLIT_PASSWORD"
DEFAULT_NODES, DEFAULT_ROUNDS = 50, 1_000
LOGIN = ("username", "password_file", "cert", "key")
DETECTED = "detected"
# A group of options that no sink or relay needs.
DATA = "data sent after selection"
# The options that say where emulated metrics come from, and those that say how a trace is read.
SOURCE = ("seed", "metric", "trace", "channel", "rank_by")
TRACE_FORMAT = (
    *("missing", "columns", "where", "ignore_columns", "keep_columns", "relay_column"),
    *("value_column", "round_column", "time_column", "round_gap", "round_window", "round_by"),
    *("name_case", "header", "encoding", "delimiter", "decimal", "transpose", "hold"),
)


@dataclass(frozen=True)
class Options(Settings):
    select: int = option(ROUNDS, whole(1, limits.MAX_SELECT), "Q", "how many relays to select", 1)
    rounds: int | None = option(
        ROUNDS,
        whole(1, limits.MAX_ROUNDS),
        "R",
        "how many rounds; each is one selection",
        otherwise=f"{DEFAULT_ROUNDS}, or all in the trace",
    )
    ci: float | None = option(
        ROUNDS,
        real(1e-6, 1e6),
        "SLOTS",
        "stop early, after at least 500 rounds, once the mean slots are known to ± this at 95%",
    )

    metric: str | None = option(
        METRICS, law, "LAW", f"the law (distribution) of the metrics: {FORMS}", otherwise="uniform"
    )
    trace: str | None = option(
        METRICS,
        as_text,
        "FILE",
        "replay measured metrics from a CSV file, a folder, or several files if repeated",
    )
    channel: str | None = option(
        METRICS,
        lambda text: text if is_own_channel(text) else str(_fading(as_text(text)).model),
        "CHANNEL",
        "draw the metrics from Rayleigh fading, as one-hop:snr=DB,doppler=F,spread=DB or "
        f"two-hop:snr=DB,forward=amplify, or from your own {OWN_FORMS}; "
        "see docs/research/fading.md",
    )
    rank_by: str = option(
        METRICS,
        one_of(METRIC, QUANTILE),
        f"{METRIC}|{QUANTILE}",
        "with `quantile`, a relay competes with the place of its metric in its own law",
        METRIC,
    )

    rate: float | None = option(
        DATA,
        real(1e-6, 30),
        "R",
        "report outage and net rate for data sent at R bit/s/Hz on the --channel",
    )
    slot_share: float = option(
        DATA, real(0, 1), "F", "the share of the time between rounds that one slot takes", 0.0
    )

    missing: tuple[str, ...] = option(
        TRACES,
        listed,
        "VALUE",
        "values that mean no reading, as empty cells and NA do; "
        "write a negative one as --missing=-101",
        (),
    )
    columns: tuple[str, ...] = option(TRACES, listed, "GLOB,GLOB", "read only these columns", ())
    where: tuple[str, ...] = option(
        TRACES,
        listed,
        "COLUMN=VALUE",
        "read only these rows, or with != all others; repeat it for more columns or values",
        (),
    )
    ignore_columns: tuple[str, ...] = option(
        TRACES, listed, "GLOB,GLOB", "columns that are not relays", ()
    )
    keep_columns: tuple[str, ...] = option(
        TRACES, listed, "GLOB,GLOB", "columns that are relays, whatever they look like", ()
    )
    relay_column: str | None = option(
        TRACES,
        as_text,
        "COLUMN",
        "the relay's name in a long file, which has one reading a row",
        otherwise=DETECTED,
    )
    value_column: str | None = option(
        TRACES,
        as_text,
        "COLUMN",
        "the metric in a long file; 3.rssi is a field of the JSON in column 3",
        otherwise=DETECTED,
    )
    round_column: str | None = option(
        TRACES,
        as_text,
        "COLUMN",
        "the column, or columns A,B, that name a long file's round",
        otherwise=DETECTED,
    )
    time_column: str | None = option(
        TRACES,
        as_text,
        "COLUMN",
        "the time, in seconds, Unix time or dates; equal times form a round",
        otherwise=DETECTED,
    )
    round_gap: float | None = option(
        TRACES, real(0, 1e12), "SECONDS", "in a long file, a longer pause starts a new round"
    )
    round_window: float | None = option(
        TRACES,
        real(1e-9, 1e12),
        "SECONDS",
        "in a long file, each stretch of this length is a round",
    )
    round_by: str | None = option(
        TRACES,
        one_of("repeat", "position"),
        "repeat|position",
        "in a long file, a round ends when a relay repeats, or holds each relay's k-th row",
    )
    name_case: str | None = option(
        TRACES,
        one_of("keep", "ignore"),
        "keep|ignore",
        "whether Hall and hall are two relays in a long file",
        otherwise="keep, with a warning",
    )
    header: str | None = option(
        TRACES,
        one_of("yes", "no"),
        "yes|no",
        "whether the first row holds names",
        otherwise=DETECTED,
    )
    encoding: str | None = option(
        TRACES,
        as_text,
        "NAME",
        "the text's encoding, such as cp1251",
        otherwise="UTF-8, -16 or -32, or else Windows-1252",
    )
    delimiter: str | None = option(
        TRACES,
        as_text,
        "CHARACTER",
        "what separates columns; may be `tab` or `space`",
        otherwise=DETECTED,
    )
    decimal: str | None = option(
        TRACES, one_of("point", "comma"), "point|comma", "the decimal mark", otherwise=DETECTED
    )
    transpose: bool = option(TRACES, switch, "", "the file has one row a relay", False)
    hold: float | None = option(
        TRACES,
        real(1e-9, 1e12),
        "SECONDS",
        "the file logs changes, so a value lasts until the next, or at most this long",
    )

    processes: int | None = option(
        LAUNCH,
        whole(1, 2_000),
        "P",
        "how many processes the relays share",
        otherwise="one a relay up to 64 relays, then one a core",
    )
    ids: str | None = option(
        LAUNCH,
        one_of("process", "relay"),
        "process|relay",
        "with `relay`, relays that share a process answer as separate devices",
        otherwise="process",
    )
    private_broker: str | None = option(
        LAUNCH,
        one_of("mosquitto", "amqtt"),
        "mosquitto|amqtt",
        "which broker to start",
        otherwise="Mosquitto if it is installed",
    )
    collector_username: str | None = option(
        LAUNCH, as_text, "NAME", "the collector's login, if it is not the sink's"
    )
    collector_password_file: str | None = option(
        LAUNCH, as_text, "FILE", "holds the collector's password"
    )
    collector_cert: str | None = option(LAUNCH, as_text, "FILE", "the collector's certificate")
    collector_key: str | None = option(LAUNCH, as_text, "FILE", "the collector's private key")

    broker: str | None = option(
        BROKER,
        checked_by(split_url),
        "URL",
        "the broker, as mqtt://HOST:PORT or ws://HOST:PORT/PATH; mqtts:// and wss:// use TLS; "
        "the usual ports and the path /mqtt may be left out",
        otherwise=DEFAULT_URL,
    )
    username: str | None = option(BROKER, as_text, "NAME", "the login on the broker")
    password_file: str | None = option(
        BROKER, as_text, "FILE", f"holds the password; or set {PASSWORD_VARIABLE}"
    )
    ca: str | None = option(
        BROKER,
        as_text,
        "FILE",
        "the authority that signed the broker's certificate",
        otherwise="the system's",
    )
    cert: str | None = option(BROKER, as_text, "FILE", "this client's certificate")
    key: str | None = option(BROKER, as_text, "FILE", "this client's private key")
    give_up: float | str = option(
        BROKER,
        or_never(real(0.01, 86_400)),
        "SECONDS|never",
        "stop after this long without the broker",
        Broker.give_up,
    )
    client_id: str | None = option(
        BROKER,
        READERS["client_id"],
        "ID",
        "the MQTT client id; {name} is the relay or role, or else several connections get ID-NAME",
        otherwise="random",
    )
    keepalive: int | None = option(
        BROKER,
        READERS["keepalive"],
        "SECONDS",
        "MQTT's keep-alive",
        otherwise="10, or more in a process of over 250 relays",
    )
    mqtt_version: str = option(
        BROKER, READERS["mqtt_version"], "3.1.1|5", "the version of MQTT", Broker.mqtt_version
    )
    alpn: str | None = option(
        BROKER,
        READERS["alpn"],
        "NAME",
        "the TLS protocol name that a broker on port 443 may require",
    )
    max_rate: int | None = option(
        BROKER, READERS["max_rate"], "N", "keep each connection below N publishes a second"
    )

    def check_data(self) -> None:
        if self.rate and not self.channel:
            raise BadInput(
                "--rate needs --channel, such as one-hop:snr=10: the metrics of --metric or "
                "--trace need not be SNRs, and have no value between rounds"
            )
        if self.slot_share and not self.rate:
            raise BadInput("--slot-share needs --rate: it changes only outage_rate and net_rate")

    def source(self) -> Channel:
        """Where the emulated metrics come from. Only this asks which kind of channel it is."""
        if self.metric and self.trace:
            raise BadInput("give --metric or --trace, not both; --assume sets the law of a trace")
        if self.channel and (self.metric or self.trace):
            raise BadInput(f"give --channel or --{'metric' if self.metric else 'trace'}, not both")
        return QuantileChannel(self._metrics()) if self.rank_by == QUANTILE else self._metrics()

    def _metrics(self) -> Channel:
        seed = self.seed or 0
        if self.channel and is_own_channel(self.channel):
            from ..channels.hosted import HostedChannel  # Most relays never need it.

            return HostedChannel(self.channel, seed, self.nodes or DEFAULT_NODES, self.select)
        if self.channel:
            return _fading(self.channel, seed)
        if self.trace:
            return TraceChannel(self.trace, self.of(*TRACE_FORMAT))
        return SeededChannel(self.read_law(self.metric or "uniform"), seed)

    def read_law(self, text: str) -> Law:
        """The law that `text` describes, which may be that of the values in a file."""
        if text.startswith(EMPIRICAL):
            return TraceChannel(text.removeprefix(EMPIRICAL), self.of(*TRACE_FORMAT)).law()
        return parse_law(text)

    def connection(self) -> Broker:
        password = os.environ.get(PASSWORD_VARIABLE) or None
        url = self.broker or DEFAULT_URL
        site = {name: getattr(self, name) for name in (*READERS, "password_file")}
        files = self.ca, self.cert, self.key
        return Broker(url, self.username, password, *files, self.give_up, **site)

    def collector_connection(self) -> Broker:
        """For a command that is both sink and collector, to which an ACL gives a login each."""
        login = {name: getattr(self, f"collector_{name}") for name in LOGIN}
        return (replace(self, **login) if any(login.values()) else self).connection()


@dataclass(frozen=True)
class RunSettings(Options):
    """Options whose open choices have been made, so that a sink needs neither file nor channel."""

    seed: int = 0
    rounds: int = DEFAULT_ROUNDS
    assume: str = "uniform"
    # The n that suits the channel. It is kept apart from `assume_nodes`, because only the user's
    # own word lets a sink begin without meeting its relays.
    derived_nodes: int | None = None
    # Whether the command starts a sink and a collector for relays that stand on the run.
    fleet: bool = False
    # What the sink tells relays that were started apart from it.
    setup: Setup | None = None

    @cached_property
    def scheme(self) -> Scheme:
        return replace(super().scheme, nodes=self.assume_nodes or self.derived_nodes)


def _fading(text: str, seed: int = 0) -> "FadingChannel":
    from ..channels.fading.channel import FadingChannel  # Most relays never need these.
    from ..channels.fading.model import Fading

    return FadingChannel(Fading.parse(text), seed)


# Every option by name, group by group.
OPTIONS = {
    each.name: each
    for group in (*GROUPS, DATA)
    for each in fields(Options)
    if each.metadata["group"] == group
}


def stored_channel(settings: Mapping[str, Any]) -> Channel:
    """The channel that a run's stored settings describe."""
    names = settings.keys() & {*SOURCE, *TRACE_FORMAT}
    return Options.read({name: settings[name] for name in names}).source()


def place(text: str) -> Path:
    """Where to write. With a slash at its end it is a folder, which is made if need be."""
    try:
        if text.endswith("/"):
            Path(text).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make the folder {text}: {error.strerror}") from None
    return Path(text)


def variable(name: str) -> str:
    """The environment variable of an option."""
    return f"RELAYSPLIT_{name.upper()}"
