"""Decides whether a file is wide, with a column for each relay, or long, with a row per reading."""

import shlex
from collections import Counter
from itertools import islice, pairwise
from typing import NamedTuple

from ...protocol.errors import BadInput
from ..cells import any_number
from . import names
from .model import TraceFormat
from .profiles import Profile
from .remarks import listed, quoted
from .rounds import suggest_gap
from .table import Column, TextTable

_LOOKED_AT = 20  # A long file has its time and names among its first columns.


class Long(NamedTuple):
    """The columns that a long file is read from."""

    relay: Column
    value: Column
    key: Column
    timed: bool  # Whether `key` holds times rather than rounds.


def find_long(
    table: TextTable, profiles: list[Profile], kept: set[Column], format: TraceFormat
) -> Long | None:
    """A long file's columns, from options and plain headers, or None for a wide file."""
    free = [profile for profile in profiles if profile.column not in kept]
    given = {
        option: table.find(wanted, option)
        for option, wanted in [
            ("--relay-column", format.relay_column),
            ("--value-column", format.value_column),
            ("--round-column", format.round_column),
            ("--time-column", format.time_column),
        ]
        if wanted is not None
    }
    for column, count in Counter(given.values()).items():
        if count > 1:
            options = " and ".join(option for option in given if given[option] is column)
            raise BadInput(f"{options} both name {column}")
    others = [profile for profile in free if profile.column not in given.values()]

    def choose(option: str, *patterns: names.Pattern) -> Column | None:
        found = [profile.column for profile in others if profile.named(*patterns)]
        return given.get(option) or (found[0] if len(found) == 1 else None)

    relay = choose("--relay-column", names.RELAY)
    value = choose("--value-column", names.VALUE)
    time = choose("--time-column", names.TIME, names.SHORT_TIME)
    by_time = format.round_gap is not None or given.keys() & {"--round-column", "--time-column"}
    key = given.get("--round-column") if by_time else choose("--round-column", names.ROUND)
    asked = format.round_gap is not None or given.keys() & {"--relay-column", "--value-column"}
    if relay and not asked and _holds_levels(relay):
        relay = None  # A relay called "gateway", not a column of names.
    if relay and value and (rounds := key or time):
        return Long(relay, value, rounds, timed=key is None)

    clock = key or time or _find_clock(free[:_LOOKED_AT])
    if not (relay and (value or asked)):
        relay = _find_names([p for p in others if p.column is not clock], clock)
    if not relay and not asked:
        return None
    raise BadInput(_advice(others, relay, value, clock, key is not None, bool(asked), format))


def _find_clock(profiles: list[Profile]) -> Column | None:
    return next((p.column for p in profiles if p.holds_times or p.steps or p.restarts), None)


def _holds_levels(column: Column) -> bool:
    values = (any_number(cell) for cell in islice(column.lazily(), 100))
    return any(value is not None and (value < 0 or value % 1 > 0) for value in values)


def _find_names(profiles: list[Profile], clock: Column | None) -> Column | None:
    """A column that seems to say whose reading each row is."""
    keys = clock.cells() if clock else []
    rounds = Counter(keys)
    shared_rounds = bool(keys) and 1.5 * len(rounds) <= len(keys)
    numeric = [profile for profile in profiles[:_LOOKED_AT] if profile.kind == "number"]
    for profile in profiles[:_LOOKED_AT]:
        if profile.kind == "number" and _holds_levels(profile.column):
            continue
        cells = profile.column.cells()
        distinct = set(cells)
        if not 2 <= len(distinct) <= len(cells) / 1.5 or cells.count("") > len(cells) / 10:
            continue
        takes_turns = 2 * sum(a != b for a, b in pairwise(cells)) > len(cells)
        once_a_round = shared_rounds and len(set(zip(keys, cells, strict=True))) > 0.9 * len(cells)
        if profile.kind == "word":
            found = takes_turns or once_a_round or len(numeric) == 1 or profile.named(names.RELAY)
        elif all(map(str.isalnum, distinct)) and profile.kind == "number":
            found = (
                profile.named(names.RELAY)
                or (once_a_round and len(cells) >= 6 and len(distinct) <= 2 * max(rounds.values()))
                or (
                    profile.column.header is None
                    and takes_turns
                    and any(_is_negative(other.column) for other in numeric)
                )
            )
        else:
            continue
        if found:
            return profile.column
    return None


def _is_negative(column: Column) -> bool:
    values = [any_number(cell) or 0 for cell in islice(column.lazily(), 100)]
    return sum(value < 0 for value in values) > 0.9 * len(values)


def _advice(
    profiles: list[Profile],
    relay: Column | None,
    value: Column | None,
    clock: Column | None,
    by_round: bool,
    asked: bool,
    format: TraceFormat,
) -> str:
    """The options that a long file needs, filled in where the file suggests them."""
    numeric = [p.column for p in profiles if p.kind == "number" and p.column not in (relay, clock)]
    value = value or next(filter(_is_negative, numeric), numeric[0] if numeric else None)

    def word(column: Column | None) -> str:
        return shlex.quote(column.name) if column else "COLUMN"

    gap = format.round_gap
    if gap is None and clock and relay and not by_round:
        gap = suggest_gap(clock.cells(), relay.cells())
    options = f"--relay-column {word(relay)} --value-column {word(value)} " + (
        f"--round-column {word(clock)}"
        if gap is None
        else f"--time-column {word(clock)} --round-gap {gap:g}"
    )
    if asked or relay is None:
        return (
            "a file with one row a reading needs --relay-column, --value-column, and either "
            f"--round-column or --time-column with --round-gap; here perhaps {options}"
        )
    examples = listed([quoted(cell) for cell in dict.fromkeys(relay.cells())], 2)
    return (
        f"{relay} repeats names ({examples}), so the file seems to have one row a reading. "
        f"If so, check and give {options}; if it has one row a round, give --ignore-columns "
        f"{word(relay)}, or --keep-columns {word(relay)} if that column is a relay"
    )
