"""Decides whether a file is wide, with a column for each relay, or long, with a row per reading."""

from typing import NamedTuple

import numpy as np

from ...protocol.errors import BadInput
from . import names
from .advice import ENOUGH_COMPANY, suggest_rule
from .choice import json_field
from .column import Column, count_distinct, option
from .model import TraceFormat
from .profiles import Profile
from .rounds import RoundRule
from .table import TextTable

_LOOKED_AT = 20  # A long file has its time and names among its first columns.


class Long(NamedTuple):
    """How a long file is read. `others` describes the columns beside the relay and the value."""

    relay: Column
    value: Column
    rule: RoundRule
    others: list[Profile]
    inferred: bool = False  # Whether the relay was told by its cells, and not by a name.


class NameColumn(NamedTuple):
    """A column that seems to say whose reading each row is. The likeliest sorts last."""

    unlike_a_measurement: bool  # Link qualities also tell most rows apart, but by chance.
    apart: float  # The share of rows that it tells apart from the others of their round.
    named: bool
    words: bool
    turns: float  # The share of rows whose name is not that of the row before.
    column: Column


def find_long(table: TextTable, profiles: list[Profile], format: TraceFormat) -> Long | None:
    """A long file's columns, from options, plain headers and content, or None for a wide file."""
    relay, value, time = (
        None if wanted is None else table.find(wanted, flag)
        for flag, wanted in [
            ("--relay-column", format.relay_column),
            ("--value-column", format.value_column),
            ("--time-column", format.time_column),
        ]
    )
    keys = table.find_all(format.round_column, "--round-column") if format.round_column else ()
    for column in filter(None, (relay, value)):
        roles = {"relay": [relay], "value": [value], "round": keys, "time": [time]}
        if len(flags := [f"--{role}-column" for role in roles if column in roles[role]]) > 1:
            raise BadInput(f"{' and '.join(flags)} both name {column}")
    exact = RoundRule(gap=format.round_gap, window=format.round_window, by=format.round_by).exact
    asked, relay_given = bool(relay or value or table.source or not exact), relay
    free = [p for p in profiles if p.column not in (relay, value, time, table.source, *keys)]

    def headed(*patterns: names.Pattern) -> Column | None:
        found = [profile.column for profile in free if profile.named(*patterns)]
        return found[0] if len(found) == 1 else None

    if not keys and not time and exact:
        keys = _with_scope(headed(names.ROUND), free)
    if not format.round_by:
        time = time or headed(names.TIME, names.SHORT_TIME)
    if not (time or keys) and (format.round_gap is not None or format.round_window):
        time = next((profile.column for profile in free if profile.is_time), None)
    rule = RoundRule(keys, time, format.round_gap, format.round_window, format.round_by)
    relay, value = relay or headed(names.RELAY), value or headed(names.VALUE)
    if not asked and any(p.column is relay and p.holds_levels for p in free):
        relay = None  # A relay called "gateway", not a column of names.
    if table.source and not relay_given:
        relay = relay if relay and _names_relays(relay, table.source) else table.source
        numbers = [p.column for p in free if p.kind == "number" and p.column not in rule.columns]
        value = value or (numbers[0] if len(numbers) == 1 and numbers[0] is not time else None)
        if not rule.columns and exact and len(table.columns) == 2:
            rule = RoundRule(by="position")

    def long(relay: Column | None, value: Column | None) -> Long | None:
        if not (relay and value and (rule.columns or rule.by)):
            return None
        return Long(relay, value, rule, [p for p in profiles if p.column not in (relay, value)])

    if found := long(relay, value):
        return found
    free = [p for p in free if p.column not in rule.columns and p.column is not value]
    clock = next(iter(rule.columns), None) or next(
        (p.column for p in free[:_LOOKED_AT] if p.could_be_clock and p.column is not relay), None
    )
    levels = [p.column for p in profiles if p.is_negative and p.column is not clock]
    rivals = _find_names(profiles, [p for p in free if p.column is not clock], clock, levels)
    if not rivals and not asked and not (relay and value):
        return None
    sure = [rival.column for rival in rivals if rival.apart == 1]
    if not asked and len(sure) == len(levels) == 1 and (found := long(sure[0], levels[0])):
        return found._replace(inferred=True)
    columns = [rival.column for rival in rivals]
    if relay and (relay_given or table.source or not rivals):
        columns = [relay]
    raise BadInput(_advice(table, profiles, columns, value, rule, asked, len(levels)))


def _with_scope(key: Column | None, profiles: list[Profile]) -> tuple[Column, ...]:
    """The round's column, after that of the sink or session within which rounds are numbered."""
    if key is None:
        return ()
    scope = [
        p.column
        for p in profiles
        if abs(p.column.number - key.number) == 1 and p.named(names.SCOPE)
    ]
    return (*scope, key)


def _names_relays(column: Column, source: Column) -> bool:
    """Whether a column such as `device` names the relays of several files, and not what they heard.

    It does if it is headed `relay`, or if none of its names is in two files.
    """
    if column.name.casefold() == "relay" or not (column.labels and source.labels):
        return True
    return count_distinct(column.labels.codes, source.labels.codes) == len(column.labels.names)


def _find_names(
    everything: list[Profile], profiles: list[Profile], clock: Column | None, levels: list[Column]
) -> list[NameColumn]:
    """The columns that could name the relays, the likeliest first.

    `levels` are the columns of negative numbers. A file whose only one is `rssi` is hardly wide.
    """
    found = []
    candidates = [p for p in profiles[:_LOOKED_AT] if p.labels and not p.is_time]
    keys = clock.labels if clock and candidates else None
    if keys and ENOUGH_COMPANY * len(keys.names) > len(keys.codes):
        keys = None
    numeric = sum(p.kind == "number" and p.column is not clock for p in everything[:_LOOKED_AT])
    one_value = len(levels) == 1 and names.says(names.VALUE, levels[0].name)
    timed = any(p.column is clock and (p.is_time or p.named(names.ROUND)) for p in everything)
    for profile in candidates:
        assert profile.labels
        (cells, codes), words = profile.labels, profile.kind == "word"
        if "" in cells and (codes == cells.index("")).mean() > 0.1:
            continue
        turns = np.count_nonzero(codes[1:] != codes[:-1]) / (len(codes) - 1)
        apart = count_distinct(keys.codes, codes) / len(codes) if keys else 0
        named, headless = profile.named(names.RELAY), profile.column.header is None
        cycles = (codes[len(cells) :] == codes[: -len(cells)]).mean() > 0.7
        if words:
            likely = turns > 0.5 or apart > 0.9 or numeric == 1 or one_value
        else:
            fits = keys and len(cells) <= 4 * np.bincount(keys.codes).max()
            # Coordinates on a grid pair up as rounds and relays do, but beside many levels.
            few = len(levels) <= 2 and (bool(levels) or numeric <= 6)
            once_a_round = bool(fits) and apart > 0.9 and (few or timed)
            in_turn = 0 < len(levels) <= 2 and (cycles or (headless and turns > 0.5))
            likely = len(codes) >= 6 and (once_a_round or in_turn or one_value)
        if named or likely:
            sure = named or words or apart > 0.95 or bool(cycles and turns > 0.5)
            found.append(NameColumn(sure, apart, named, words, turns, profile.column))
    return sorted(found, key=lambda each: each[:-1], reverse=True)


def _advice(
    table: TextTable,
    profiles: list[Profile],
    relays: list[Column],
    value: Column | None,
    rule: RoundRule,
    asked: bool,
    levels: int,
) -> str:
    """The options that a long file needs, filled in from what works on this one."""
    others = [p for p in profiles if p.column not in (*relays[:1], value)]
    numeric = [p for p in others if p.kind == "number" and p.column not in rule.columns]
    numeric.sort(key=lambda p: (not p.is_negative, not p.named(names.VALUE), p.could_be_clock))
    wanted, note = value and option("--value-column", value), ""
    objects = [p.column for p in others if json_field(p.column)]
    if not wanted and objects and not levels:
        wanted, note = json_field(objects[0]), f"the cells of {objects[0]} are JSON, and "
    elif not wanted and numeric:
        wanted = option("--value-column", numeric[0].column)
        others.remove(numeric[0])
    needs = (
        "a file with one row a reading needs --relay-column, --value-column, and one of "
        "--round-column, --time-column and --round-by"
    )
    if table.source and levels > 1 and not value:
        note = "files with a column for each relay must be joined into one first, and "
    if not (relays and relays[0].labels and wanted):
        return f"{needs}; the columns are {table.names()}"
    if rule.exact or not (rule.columns or rule.by):
        fallback = rule if rule.exact and rule.columns else RoundRule(by="repeat")
        rule = suggest_rule(table, others, relays[0].labels.codes) or fallback
    options = f"{option('--relay-column', relays[0])} {wanted} {rule.options()}"
    rivals = [column for column in relays[1:] if column not in rule.columns]
    rival = f"; {rivals[0]} could be the relay instead" if rivals else ""
    if asked:
        return f"{note}{needs}; here, give {options}{rival}"
    as_long = f"if the file has one row a reading, give {options}{rival}"
    as_wide = f"if it has one row a round, give {option('--ignore-columns', *relays)}"
    if levels > 2:  # These are more likely the relays of a wide file than one reading's details.
        as_long, as_wide = as_wide, as_long
    return (
        f"{note}{relays[0]} repeats names ({relays[0].examples()}): {as_long}; {as_wide}; "
        f"if that column is a relay, give {option('--keep-columns', relays[0])}"
    )
