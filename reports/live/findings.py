"""Naming the device that holds a run up. Each finding is a relay's name and a sentence about it."""

from collections import Counter

from .fleet import SeenFleet, SeenProcess

Finding = tuple[str, str]

# A process is slow if its round trip is this many times what three quarters of the others keep
# within, and this much longer.
SLOW_TIMES, SLOW_MS = 3.0, 5.0
# Fewer slots or answers than these say too little.
LEAST_SLOTS, LEAST_ANSWERS, LEAST_LATE = 20, 5, 3
MOST_AWAITED = 3
# A process that is slow only at times is named if waiting for it takes this share of the time.
COSTLY_SHARE = 0.25


def awaited(fleet: SeenFleet, before: tuple[str, int], seconds: float) -> list[Finding]:
    """The processes that answered the broadcast `before` a lockstep slot, but not the slot."""
    silent = [process for process in fleet.present() if process.answered == before]
    if len(silent) > MOST_AWAITED:
        others = f"and {len(silent) - 1:,} other processes have"
        return [(silent[0].name, f"{others} not answered the open slot for {seconds:.0f} s.")]
    text = f"has not answered the open slot for {seconds:.0f} s."
    return [(process.name, _with_company(process, text)) for process in silent]


def slowest(fleet: SeenFleet, lockstep: bool) -> list[Finding]:
    """Someone is last in every slot, so that alone is no fault: it must be much slower too."""
    times = {p: p.round_trip_ms or 0.0 for p in fleet.present() if p.round_trips}
    if len(times) < 2:
        return []
    process, text = max(times, key=times.__getitem__), "is slow: it"
    if lockstep:
        if (slots := len(fleet.last_answers)) < LEAST_SLOTS:
            return []
        process, lasts = fleet.lasts().most_common(1)[0]
        if 2 * lasts < slots or process not in times:
            return []
        text = f"holds up the slots: it was the last to answer in {lasts} of the last {slots}, and"
    own = times.pop(process)
    usual = sorted(times.values())[3 * len(times) // 4]
    if len(process.round_trips) < LEAST_ANSWERS or own < max(SLOW_TIMES * usual, usual + SLOW_MS):
        return []
    text += f" takes {own:,.0f} ms where most take {usual:,.1f} ms or less."
    return [(process.name, _with_company(process, text))]


def costliest(fleet: SeenFleet) -> list[Finding]:
    """A slow sensor delays only the first slot of each round, which a median does not show."""
    waits: dict[SeenProcess, list[float]] = {}
    for process, _, alone in fleet.last_answers:
        if 1e3 * alone >= SLOW_MS and not process.gone:
            waits.setdefault(process, []).append(alone)
    if not waits:
        return []
    process = max(waits, key=lambda each: sum(waits[each]))
    own, others = waits.pop(process), sum(map(sum, waits.values()))
    share = sum(own) / sum(last.took for last in fleet.last_answers)
    if len(own) < LEAST_ANSWERS or sum(own) < SLOW_TIMES * others or share < COSTLY_SHARE:
        return []
    text = (
        f"holds up some slots: {len(own)} of the last {len(fleet.last_answers)} waited for it "
        f"alone, which took {share:.0%} of the time. Its sensor may be slow."
    )
    return [(process.name, _with_company(process, text))]


def latest(fleet: SeenFleet) -> list[Finding]:
    """The relay that sent most of the late bursts, if one did."""
    late = Counter({name: relay.counts.get("late", 0) for name, relay in fleet.relays.items()})
    return [
        (name, f"sent {count:,} of the {late.total():,} bursts that came after their slot.")
        for name, count in late.most_common(1)
        if count >= LEAST_LATE and 2 * count > late.total()
    ]


def _with_company(process: SeenProcess, text: str) -> str:
    return text + f" Its process answers for {process.of:,} relays." * (process.of > 1)
