"""The options of a run, once: for the command line, the environment, sweeps and stores."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, Self

from ..protocol import limits
from ..protocol.broadcast import CLOCKS, LOCKSTEP
from ..protocol.errors import BadInput
from ..protocol.law_text import FORMS, parse_law
from ..protocol.policies import POLICIES, Scheme
from ..protocol.radio import Radio
from ..protocol.topics import check_name
from ..transport.broker import DEFAULT_URL, Broker, split_url
from ..transport.faults import Network
from .values import (
    Reader,
    as_text,
    checked_by,
    listed,
    named_numbers,
    one_of,
    real,
    unknown,
    whole,
)

EMPIRICAL = "empirical:"
PASSWORD_VARIABLE = "RELAYSPLIT_PASSWORD"
DEFAULT_NODES, DEFAULT_ROUNDS = 50, 1_000

# Groups of options, by which the commands choose theirs.
ROUNDS, METRICS, TRACES, POLICY, CLOCK, FAULTS, LAUNCH, BROKER = (
    "rounds",
    "metrics",
    "reading a trace",
    "policy",
    "clock",
    "network faults",
    "launching",
    "broker",
)

_law = checked_by(lambda text: text.startswith(EMPIRICAL) or parse_law(text))
_relays = whole(1, limits.MAX_RELAYS)
_seconds = real(0.01, 86_400)


def _option(group: str, read: Reader, metavar: str, help: str, default: Any = None) -> Any:
    return field(
        default=default, metadata={"group": group, "read": read, "metavar": metavar, "help": help}
    )


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the command. `Options.read` checks values from outside."""

    nodes: int | None = _option(
        ROUNDS, _relays, "N", "relays (default 50, or the trace's; a sink alone discovers them)"
    )
    select: int = _option(ROUNDS, whole(1, limits.MAX_SELECT), "Q", "relays to select", 1)
    rounds: int | None = _option(
        ROUNDS, whole(1, limits.MAX_ROUNDS), "R", "rounds (default 1000, or the trace's)"
    )
    ci: float | None = _option(
        ROUNDS, real(1e-6, 1e6), "SLOTS", "stop early once the mean is known to ± this, at 95%"
    )
    parallel: int = _option(ROUNDS, whole(1, limits.MAX_PARALLEL), "K", "rounds in flight", 1)

    metric: str | None = _option(METRICS, _law, "LAW", f"law of the metrics: {FORMS}")
    trace: str | None = _option(METRICS, as_text, "FILE", "measured metrics, instead of a law")
    seed: int | None = _option(
        METRICS, whole(0, 2**63 - 1), "S", "fixes all chance (default: random; 0 for single roles)"
    )

    missing: tuple[str, ...] = _option(TRACES, listed, "VALUE", "marks no reading; a list", ())
    ignore_columns: tuple[str, ...] = _option(TRACES, listed, "GLOB,GLOB", "not relays", ())
    keep_columns: tuple[str, ...] = _option(
        TRACES, listed, "GLOB,GLOB", "relays, though they look like a time or an index", ()
    )
    relay_column: str | None = _option(TRACES, as_text, "COLUMN", "long file: the relay's name")
    value_column: str | None = _option(TRACES, as_text, "COLUMN", "long file: the metric")
    round_column: str | None = _option(TRACES, as_text, "COLUMN", "long file: the round")
    time_column: str | None = _option(TRACES, as_text, "COLUMN", "the time")
    round_gap: float | None = _option(
        TRACES, real(0, 1e12), "SECONDS", "long file: a longer gap in time starts a round"
    )
    header: str | None = _option(TRACES, one_of("yes", "no"), "yes|no", "whether it has one")
    encoding: str | None = _option(TRACES, as_text, "NAME", "such as cp1252")
    delimiter: str | None = _option(TRACES, as_text, "CHARACTER", "between columns")
    decimal: str | None = _option(TRACES, one_of("point", "comma"), "point|comma", "decimal mark")

    policy: str = _option(POLICY, one_of(*POLICIES), "NAME", ", ".join(POLICIES), "splitting")
    load: float | None = _option(
        POLICY, real(limits.MIN_LOAD, limits.MAX_LOAD), "P", "the paper's p_e (default: optimal)"
    )
    assume: str | None = _option(
        POLICY, _law, "LAW", "what the protocol believes (default: the metrics' own law)"
    )
    assume_nodes: int | None = _option(
        POLICY, _relays, "N", "the n it believes (default: the members; a trace's mean heard)"
    )
    deadline: int = _option(
        POLICY, whole(1, 10_000), "SLOTS", "when the timer policy gives up", Scheme.deadline
    )
    radio: str | None = _option(
        POLICY,
        checked_by(partial(named_numbers, Radio)),
        "miss=P,noise=P,capture=P",
        "radio errors: a burst not heard, idle heard as collision, collision heard as success",
    )
    patience: int | None = _option(
        POLICY,
        whole(0, 1_000),
        "SLOTS",
        "idle slots after which a collision is doubted (default: never; 2 under noise or miss)",
    )

    clock: str = _option(CLOCK, one_of(*CLOCKS), "lockstep|timed", "what ends a slot", LOCKSTEP)
    slot_ms: float | None = _option(
        CLOCK, real(0.01, 60_000), "MS", "a timed slot's length (default: calibrated)"
    )
    relay_timeout: float = _option(CLOCK, _seconds, "SECONDS", "drop a relay this silent", 4.0)
    settle: float = _option(
        CLOCK, real(0, 86_400), "SECONDS", "without --nodes, start once none is new this long", 2.0
    )

    network: str | None = _option(
        FAULTS,
        checked_by(partial(named_numbers, Network)),
        "loss=P,duplicate=P,delay=MS,jitter=MS",
        "injected on each relay's link, both ways",
    )

    processes: int | None = _option(
        LAUNCH,
        whole(1, 2_000),
        "P",
        "relay processes (default: one a relay to 64, then one a core)",
    )
    private_broker: str | None = _option(
        LAUNCH, one_of("mosquitto", "amqtt"), "mosquitto|amqtt", "default: Mosquitto if installed"
    )

    broker: str | None = _option(
        BROKER,
        checked_by(split_url),
        "URL",
        f"mqtt[s]://HOST:PORT (default: a private one; {DEFAULT_URL} for single roles)",
    )
    run: str | None = _option(
        BROKER,
        checked_by(partial(check_name, what="a run id")),
        "ID",
        "keeps runs on one broker apart (default: random; `default` for single roles)",
    )
    username: str | None = _option(BROKER, as_text, "NAME", "the login")
    password_file: str | None = _option(
        BROKER, as_text, "FILE", f"holds its password; or set {PASSWORD_VARIABLE}"
    )
    ca: str | None = _option(BROKER, as_text, "FILE", "the authority of the broker's certificate")
    cert: str | None = _option(BROKER, as_text, "FILE", "this client's certificate")
    key: str | None = _option(BROKER, as_text, "FILE", "its private key")
    give_up: float = _option(
        BROKER, _seconds, "SECONDS", "stop after this long without the broker", Broker.give_up
    )

    @classmethod
    def read(cls, values: Mapping[str, object]) -> Self:
        """Options from names, written with - or _, and values as text or of their own type."""
        readers = {option.name: option.metadata["read"] for option in fields(cls)}
        checked = {}
        for given, value in values.items():
            name = given.replace("-", "_")
            if name not in readers:
                raise unknown("option", given, readers)
            try:
                if value is not None:
                    checked[name] = readers[name](value)
            except BadInput as error:
                raise BadInput(f"{given}: {error}") from None
        return cls(**checked)

    def of(self, *groups: str) -> dict[str, Any]:
        """The values in some groups."""
        return {
            f.name: getattr(self, f.name) for f in fields(self) if f.metadata["group"] in groups
        }

    def connection(self) -> Broker:
        password = os.environ.get(PASSWORD_VARIABLE) or None
        if self.password_file:
            try:
                password = Path(self.password_file).read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                why = getattr(error, "strerror", "it is not UTF-8 text")
                raise BadInput(
                    f"cannot read the password file {self.password_file}: {why}"
                ) from None
        url = self.broker or DEFAULT_URL
        return Broker(url, self.username, password, self.ca, self.cert, self.key, self.give_up)


def variable(name: str) -> str:
    """The environment variable of an option."""
    return f"RELAYSPLIT_{name.upper()}"
