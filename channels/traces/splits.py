"""Checks a long file's rounds: what was overwritten, mixed or left alone in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import names
from .advice import ENOUGH_COMPANY, MANY_REPLACED, instead, suggest_rule
from .column import Codes, count_distinct, option, where
from .profiles import Profile
from .remarks import counted
from .shape import Long
from .table import TextTable


@dataclass
class Grouped:
    """The rows of a long file with their relays and rounds, and what came of them."""

    table: TextTable
    long: Long
    relays: Codes
    rounds: Codes
    heard: NDArray[np.bool_]  # Whether each row has a value.
    replaced: int  # Readings that a later one of the same relay and round overwrote.
    changed: bool  # Whether any of those had another value.


def check_rounds(grouped: Grouped, given: set[str]) -> Iterator[str]:
    """`given` holds the flags that the user gave."""
    rule, readings = grouped.long.rule, int(grouped.heard.sum())
    if not readings:
        return
    share = grouped.replaced / readings
    overwritten = grouped.changed and (rule.exact or share > MANY_REPLACED)
    lost = (
        f"{grouped.replaced:,} of {readings:,} readings were replaced by a later one from the same "
        "relay in the same round"
    )
    further = [p for p in grouped.long.others if p.column not in rule.columns and p.labels]
    for profile in sorted(further, key=_likeliest_first):
        if warning := _split_by(profile, grouped, overwritten):
            yield f"{lost}: {warning}" if overwritten else warning
            return
    count = int(grouped.rounds.max()) + 1
    alone = grouped.relays.any() and len(grouped.rounds) < ENOUGH_COMPANY * count
    if not overwritten and not alone:
        return
    most = share / 2 if overwritten else 1
    better = suggest_rule(grouped.table, grouped.long.others, grouped.relays, most)
    if overwritten:
        again = grouped.rounds[1:] < grouped.rounds[:-1]
        restarts = rule.exact and len(rule.keys) == 1 and 0 < again.sum() < count / 2
        problem = lost + (f", as if {rule.keys[0]} starts again" if restarts else "")
    else:
        problem = f"most of the {counted(count, 'round')} have one reading"
    problem += f", where {rule}"
    if better and better.options() != rule.options():
        yield f"{problem}; give {instead(better, rule, given)}"
    else:
        yield f"{problem}; check the columns and the rounds, though no other rule fits better"


def _likeliest_first(profile: Profile) -> tuple[bool, bool, int]:
    kinds = len(profile.labels.names) if profile.labels else 0
    return not profile.named(names.RELAY), profile.kind != "word", kinds


def _split_by(profile: Profile, grouped: Grouped, overwritten: bool) -> str | None:
    """A warning, if this further column shows that the rows are not all about one thing."""
    assert profile.labels
    column, long, heard = profile.column, grouped.long, grouped.heard
    labels = profile.labels.codes[heard]
    sizes = np.bincount(labels)
    if (kinds := np.count_nonzero(sizes)) < 2 or profile.named(names.VALUE) or profile.is_time:
        return None
    relays, rounds = grouped.relays[heard], grouped.rounds[heard]
    relay_count, round_count = count_distinct(relays), count_distinct(rounds)
    follows_relay = count_distinct(relays, labels) == relay_count
    if follows_relay and (kinds == relay_count or column is grouped.table.source):
        return None  # It is another name for the relay, or the file that it is in.
    one = where(column, "=", profile.labels.names[sizes.argmax()])
    if long.inferred:  # Fewer rows may no longer show which the relay is.
        one += f" {option('--relay-column', long.relay)} {option('--value-column', long.value)}"
    about, fine = f"{column} ({column.examples()})", option("--ignore-columns", column)
    fine = f"if it does not matter, give {fine}"
    parts, kept = count_distinct(rounds, labels), len(labels) - grouped.replaced
    named, words = profile.named(names.RELAY), profile.kind == "word"
    alone = kept < ENOUGH_COMPANY * round_count
    if parts == round_count:
        of_round = np.zeros(int(rounds.max()) + 1, labels.dtype)
        of_round[rounds] = labels
        changes = np.count_nonzero(np.diff(of_round[np.unique(rounds)]))
        # Transmitters take turns, where a count of satellites repeats at least as chance has it.
        by_chance = round_count * ((sizes / len(labels)) ** 2).sum()
        in_turn = round_count - 1 - changes < by_chance / 2
        returns = changes > kinds and (named or words or in_turn)
        counts_rounds = profile.could_be_clock and 3 * kinds > 2 * round_count
        if not returns or counts_rounds or profile.named(names.ROUND) or alone:
            return None
        return f"rounds that differ in {about} were pooled; for one of them, give {one}; {fine}"
    if follows_relay:  # Relays in groups, such as those that hear each of two transmitters.
        counter = long.rule.keys and not names.says(names.ROUND, long.rule.keys[-1].name)
        splits = named or bool(counter and words)
    else:
        unexplained = len(labels) - count_distinct(rounds, relays, labels)
        explains = unexplained <= grouped.replaced / 10 and grouped.replaced > len(labels) / 20
        # A measurement tells repeated readings apart too, but by chance and with many values.
        explains &= words or kinds <= 2 * np.bincount(rounds).max() <= 2 * kinds * relay_count
        splits = named or explains or (words and (overwritten or not long.rule.exact))
    swap = f"if it names the relays, give {option('--relay-column', column)}"
    if splits and alone:
        return f"{about} splits rounds of one relay each; {swap}; for one of them, give {one}"
    if splits:
        each = option("--round-column", *long.rule.columns, column)
        each = f"; for rounds of each, give {each}" if long.rule.exact else ""
        return f"{about} splits the rounds; for one of them, give {one}{each}; {swap}; {fine}"
    once_a_round = parts == len(labels) and (words or parts - round_count >= 12)  # Not by chance.
    if not follows_relay and once_a_round and kinds <= 2 * relay_count:
        return f"{about} could be the relay as well as {long.relay}; {swap}; {fine}"
    return None
