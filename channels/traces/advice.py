"""Finds a way to form rounds that suits a file, by trying each on it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...protocol.errors import BadInput
from . import names
from .column import Codes, Column, combined, count_distinct
from .profiles import Profile
from .remarks import Remarks
from .rounds import RoundRule
from .table import TextTable
from .times import SCALES, read_times, unit_of

ENOUGH_COMPANY = 1.5  # With fewer readings to a round, there is little to select from.
MANY_REPLACED = 0.25
_FEW_REPLACED = 0.1
_TRIED = 4  # Columns of each sort.


def suggest_rule(
    table: TextTable, profiles: list[Profile], relays: Codes, most_replaced: float = 1
) -> RoundRule | None:
    """The first rule that fills rounds and overwrites little, going from the surest to the least.

    `profiles` are those of the columns other than the relay and the value.
    """
    least_company = ENOUGH_COMPANY if relays.any() else 1
    for rule, tolerated in _rules(profiles, relays):
        with suppress(BadInput):
            rounds = rule.rounds(table, relays, Remarks())
            kept = count_distinct(rounds, relays)
            replaced, company = 1 - kept / len(relays), kept / (int(rounds.max()) + 1)
            if replaced <= min(tolerated, most_replaced) and company >= least_company:
                return rule
    return None


def instead(better: RoundRule, rule: RoundRule, given: set[str]) -> str:
    """The options of a better rule, and those of the `given` flags that have to go."""
    dropped = [
        w for w in rule.options().split() if w in given and w not in better.options().split()
    ]
    return better.options() + (f" in place of {' and '.join(dropped)}" if dropped else "")


def _rules(profiles: list[Profile], relays: Codes) -> Iterator[tuple[RoundRule, float]]:
    """Rules to try, each with the share of overwritten rows that is usual for it."""
    clocks = [p for p in profiles if p.could_be_clock]
    clocks = sorted(clocks, key=lambda p: not p.named(names.ROUND))[:_TRIED]
    exact = [RoundRule(time=p.column) if p.is_time else RoundRule((p.column,)) for p in clocks]
    labels = [
        p.column
        for p in profiles
        if p not in clocks and p.labels and len(p.labels.names) ** 2 <= 2 * len(relays)
    ]
    for rule in exact:
        yield rule, _FEW_REPLACED
    for rule in exact:  # Transmitters may share a counter.
        for column in labels[:_TRIED]:
            yield RoundRule((*rule.columns, column)), 0
    # A receiver's period is that of one transmitter, where a further column could name several.
    senders = [p.labels.codes for p in profiles if p.labels and p.kind == "word"][:1]
    for profile in sorted(clocks, key=lambda p: not p.is_time):
        if profile.is_time or not all(map(str.isdecimal, profile.column.head(100))):
            yield from _timed(profile.column, relays, combined(relays, *senders))
    for rule in (*exact, RoundRule()):
        yield replace(rule, by="repeat"), 0
    for rule in exact:
        if rule.keys:
            yield replace(rule, by="position"), _FEW_REPLACED
    if not any(profile.is_time for profile in clocks):
        yield RoundRule(by="position"), 0


@np.errstate(over="ignore", invalid="ignore")
def _timed(column: Column, relays: Codes, links: Codes) -> list[tuple[RoundRule, float]]:
    """A gap well under the usual pause between rounds, and a window of a link's usual period."""
    readings = read_times(column)
    if not readings or len(relays) < 2:
        return []
    times = readings[0] / SCALES[unit_of(readings[0][0], column.name)]
    rules = []
    pauses = np.sort(np.diff(np.sort(times)))[::-1]
    usual = pauses[(np.bincount(relays).max() - 1) // 2]
    if 1e-9 < usual < 1e12:
        gap = 10.0 ** math.floor(math.log10(usual / 2))
        rules.append((RoundRule(time=column, gap=gap), _FEW_REPLACED))
    order = np.lexsort((times, links))
    periods = np.diff(times[order])[links[order][1:] == links[order][:-1]]
    periods = periods[(periods > 1e-9) & (periods < 1e11)]
    if len(periods):
        period = float(np.median(periods))
        rough, close = float(f"{period:.1g}"), float(f"{period:.2g}")
        window = rough if abs(rough - period) < period / 20 else close
        tolerated = 1 - (1 - MANY_REPLACED) * count_distinct(relays) / count_distinct(links)
        rules += [(RoundRule(time=column, window=w), tolerated) for w in (window, window / 2)]
    return rules
