"""The settings of the roles. Each is declared here once, with its check, its default and its help.

The commands, `Sink` and `serve` all check what they are given with `Settings.read`, and hand the
resulting object on. `testbed/options.py` extends it with what only a testbed needs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Self

from . import limits
from .errors import BadInput
from .laws.text import law_text, parse_law
from .network import Network
from .own_code import FORMS as OWN_FORMS
from .own_code import is_own
from .policies import POLICIES, Scheme
from .policies.own import named
from .radio import Radio
from .values import (
    Reader,
    as_text,
    checked_by,
    duration,
    named_numbers,
    one_of,
    real,
    unknown,
    whole,
)
from .wire.broadcast import LOCKSTEP as LOCKSTEP
from .wire.broadcast import TIMED as TIMED
from .wire.topics import DEFAULT_ROOT, DEFAULT_RUN, Topics, check_name, check_root

# A law that starts like this names a file. The testbed reads it, and gives the sink a table.
EMPIRICAL = "empirical:"

# Options come in groups, by which the commands choose theirs. `--help` shows these titles. What
# is sent or stored is listed by name, in `testbed/run.py`.
ROUNDS, METRICS, TRACES, POLICY, CLOCK, FAULTS, LAUNCH, BROKER = GROUPS = (
    "rounds",
    "metrics",
    "reading a CSV file of measurements",
    "policy",
    "clock",
    "network faults",
    "launching",
    "connecting to a broker",
)

QUIET = "quiet"
CLOCKS = (LOCKSTEP, TIMED, QUIET)
# With no roll calls, a relay that dies inside a collision shows only as idle slots. After this many
# the sink stops halving the empty interval. Live relays leave so many idle once in 256 times.
QUIET_PATIENCE = 4

_relays = whole(1, limits.MAX_RELAYS)


def law(value: object) -> str:
    if not (text := law_text(value)).startswith(EMPIRICAL):
        parse_law(text)
    return text


def _policy(value: object) -> object:
    if is_own(value := named(value)):
        return value
    if (name := as_text(value)) != value or name not in POLICIES:
        advice = f"choose from {', '.join(POLICIES)}, or give your own as {OWN_FORMS}"
        raise unknown("policy", name, POLICIES, advice)
    return name


def option(
    group: str, read: Reader, metavar: str, help: str, default: Any = None, otherwise: str = ""
) -> Any:
    """`otherwise` has the help's words for a default that is not a plain value."""
    about = {"group": group, "read": read, "metavar": metavar, "help": help, "otherwise": otherwise}
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Settings:
    """A value of None leaves the choice to whatever uses the setting."""

    nodes: int | None = option(
        ROUNDS, _relays, "N", "how many relays", otherwise="50, or all in the trace"
    )
    parallel: int = option(
        ROUNDS, whole(1, limits.MAX_PARALLEL), "K", "rounds in flight at once", 1
    )
    seed: int | None = option(
        METRICS,
        whole(0, 2**63 - 1),
        "S",
        "fixes the metrics, ties and faults, so that a run repeats",
        otherwise="0",
    )

    policy: str = option(
        POLICY,
        _policy,
        "NAME",
        f"how to select: {', '.join(POLICIES)}, or your own as {OWN_FORMS}; "
        "see docs/reference/policies.md",
        Scheme.policy,
    )
    load: float | None = option(
        POLICY,
        real(limits.MIN_LOAD, limits.MAX_LOAD),
        "P",
        "the mean number of relays in the first window, the paper's p_e; 1 is Qin-Berry",
        otherwise="the optimum for Q",
    )
    assume: str | None = option(
        POLICY,
        law,
        "LAW",
        "the law by which windows are placed; a wrong one costs slots",
        otherwise="the metrics' own law",
    )
    assume_nodes: int | None = option(
        POLICY,
        _relays,
        "N",
        "the number of relays for which windows are placed",
        otherwise="those present, or a trace's mean number with a value",
    )
    deadline: int = option(
        POLICY,
        whole(1, 10_000),
        "SLOTS",
        "the timer policies abort a round after this many slots",
        Scheme.deadline,
    )
    radio: str | None = option(
        POLICY,
        checked_by(partial(named_numbers, Radio)),
        "miss=P,noise=P,capture=P",
        "the chances that the sink misses a burst, hears an idle slot as a collision, "
        "or hears a collision as a success",
    )
    patience: int | None = option(
        POLICY,
        whole(0, 1_000),
        "SLOTS",
        "doubt a collision after this many idle slots",
        otherwise=f"never; 2 with radio noise or misses; {QUIET_PATIENCE} on the quiet clock",
    )

    clock: str = option(
        CLOCK,
        one_of(*CLOCKS),
        "|".join(CLOCKS),
        "in lockstep, which is exact, a slot ends when every relay has answered; timed and quiet "
        "slots have a set length, and quiet relays send only bursts",
        LOCKSTEP,
    )
    slot_ms: float | None = option(
        CLOCK,
        duration(),
        "MS",
        "a slot's length on the timed or quiet clock",
        otherwise="set from round trips",
    )
    relay_timeout: float = option(
        CLOCK, duration(), "SECONDS", "drop a relay that has not answered for this long", 4.0
    )
    settle: float = option(
        CLOCK,
        duration(zero=True),
        "SECONDS",
        "without --nodes, start once no relay has joined for this long",
        2.0,
    )

    network: str | None = option(
        FAULTS,
        checked_by(partial(named_numbers, Network)),
        "loss=P,duplicate=P,delay=MS,jitter=MS",
        "inject these faults on each relay's link, both ways; P is a chance from 0 to 1",
    )

    run: str | None = option(
        BROKER,
        checked_by(partial(check_name, what="a run id")),
        "ID",
        "the run's name, which keeps runs on one broker apart",
        otherwise=f"the name `{DEFAULT_RUN}`",
    )
    topic_root: str = option(
        BROKER,
        check_root,
        "ROOT",
        "topics begin with ROOT/RUN; give every role the same",
        DEFAULT_ROOT,
    )

    def __post_init__(self) -> None:
        if self.slot_ms is not None and self.clock == LOCKSTEP:
            raise BadInput("--slot-ms needs --clock timed or --clock quiet")

    @classmethod
    def read(cls, values: Mapping[str, object]) -> Self:
        """Check values from outside. Names may use - or _, and any value may be text."""
        readers = {each.name: each.metadata["read"] for each in fields(cls)}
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

    def of(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @cached_property
    def scheme(self) -> Scheme:
        """How the sink selects."""
        radio, patience = named_numbers(Radio, self.radio), self.patience
        if patience is None and self.clock == QUIET and not (radio.noise or radio.miss):
            patience = QUIET_PATIENCE
        return Scheme(
            self.policy,
            parse_law(self.assume or "uniform"),
            self.load,
            self.assume_nodes,
            self.deadline,
            patience,
            radio,
            self.seed or 0,
        )

    @cached_property
    def faults(self) -> Network:
        return named_numbers(Network, self.network)

    @cached_property
    def topics(self) -> Topics:
        return Topics(self.run or DEFAULT_RUN, self.topic_root)
