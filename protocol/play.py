"""A whole round in memory, with no messages: the reference for the simulator and for tests."""

from collections.abc import Mapping, Sequence

from .edges import place_of
from .limits import MAX_SLOTS
from .policies import Policy
from .search import Reading, Search


def play(
    policy: Policy,
    members: Sequence[str],
    readings: Mapping[str, Reading],
    select: int,
    load: float,
    number: int = 0,
) -> tuple[Search, list[int]]:
    """Play round `number`, and return it with the number of bursts sent in each slot.

    A member that has no reading sits the round out.
    """
    search = policy.begin(members, select, load)
    rules, scheme = search.rules, policy.scheme
    keys = {name: rules.key(*reading) for name, reading in readings.items()} if rules else {}
    # Like a relay, this works out each window from the rules and the outcomes alone.
    window = rules.first() if rules else None
    bursts: list[int] = []
    while search.status is None:
        if (asked := search.asked) is not None:
            senders = [name for name in asked or members if name in readings]
        elif (span := search.span) is not None:
            senders = [name for name, reading in readings.items() if place_of(*reading) in span]
        else:
            senders = [name for name, key in keys.items() if window and window.holds(key)]
        bursts.append(len(senders))
        heard, noise = scheme.radio.hear(scheme.seed, number, len(bursts), senders)
        carried = readings if search.wants_readings else {}
        search.close_slot({name: carried.get(name) for name in heard}, noise)
        if rules and window:
            window = rules.after(window, search.outcomes[-1])
        if search.status is None and len(bursts) == MAX_SLOTS:
            search.abort("too many slots")
    policy.learn(search)
    return search, bursts
