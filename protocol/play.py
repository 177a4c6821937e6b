"""A whole round in memory, with no messages: the reference for the simulator and for tests."""

from collections.abc import Mapping, Sequence

from .contests import Contest, Reading
from .limits import MAX_SLOTS
from .policies import Policy


def play(
    policy: Policy,
    members: Sequence[str],
    readings: Mapping[str, Reading],
    select: int,
    load: float,
    number: int = 0,
) -> tuple[Contest, list[int]]:
    """The finished round and the bursts sent in each slot. A member with no reading sits out."""
    contest = policy.begin(members, select, load)
    rules, scheme = contest.rules, policy.scheme
    keys = {name: rules.key(*reading) for name, reading in readings.items()} if rules else {}
    window = rules.first() if rules else None
    bursts: list[int] = []
    while contest.status is None:
        if window:
            senders = [name for name, key in keys.items() if window.holds(key)]
        else:
            senders = [name for name in contest.asked or members if name in readings]
        bursts.append(len(senders))
        heard, noise = scheme.radio.hear(scheme.seed, number, len(bursts), senders)
        contest.close_slot({name: None if rules else readings[name] for name in heard}, noise)
        if rules and window:
            window = rules.after(window, contest.outcomes[-1])
        if contest.status is None and len(bursts) == MAX_SLOTS:
            contest.abort("too many slots")
    policy.learn(contest)
    return contest, bursts
