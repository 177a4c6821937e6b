"""Flaws to put into the product, one at a time, to show that the judge's checks can fail."""

import asyncio
from dataclasses import replace
from typing import NamedTuple

from relaysplit.nodes import Relay
from relaysplit.nodes.callbacks import Callbacks
from relaysplit.nodes.core import RelayCore
from relaysplit.nodes.events import FAILED
from relaysplit.protocol.settings import LOCKSTEP, QUIET, TIMED
from relaysplit.protocol.wire.broadcast import Broadcast
from relaysplit.protocol.wire.uplink import Done
from relaysplit.sink import wins
from relaysplit.sink.clocks import gaps
from relaysplit.sink.clocks.gaps import Gaps
from relaysplit.sink.clocks.marks import Marks
from relaysplit.sink.core import SinkCore
from relaysplit.sink.end_of_run import EndOfRun
from relaysplit.sink.rivals import Rivals
from relaysplit.sink.rounds import Round, Rounds
from relaysplit.sink.ticks import LockstepTick


class Flaw(NamedTuple):
    """`spoil` is given an attribute of `owner`, and gives what is to take its place."""

    owner: object
    attribute: str
    spoil: object
    # What the judge must say, as a regular expression.
    verdict: str
    clock: str = LOCKSTEP
    # Whether a plan could show the flaw. For a flaw that few can, this saves playing the others.
    shows_in: object = lambda plan: True


def gives(value):
    return lambda _: lambda *arguments, **options: value


def answers(value):
    """The method does its work, and then gives `value` whatever it found."""
    return lambda method: lambda *arguments: (method(*arguments), value)[1]


def sends_results(change):
    return lambda encode: lambda self: encode(self._replace(results=tuple(change(self.results))))


def counts_no_bursts(receive):
    def flawed(core, name, message, now):
        message = replace(message, bursts=0) if isinstance(message, Done) else message
        receive(core, name, message, now)

    return flawed


def tells_if_decided(abandon):
    def flawed(core, number):
        core.tell(number)
        abandon(core, number)

    return flawed


def shares_a_timeout(read):
    async def flawed(relay, rounds, *rest):
        try:
            return await asyncio.wait_for(read(relay, rounds, *rest), relay._timeout)
        except TimeoutError:
            return [FAILED] * len(rounds)

    return flawed


def reads_twice(read):
    async def flawed(*arguments):
        await read(*arguments)
        return await read(*arguments)

    return flawed


def leaves_a_task(finish):
    async def flawed(callbacks):
        callbacks.stray = asyncio.create_task(asyncio.sleep(1e6))
        await finish(callbacks)

    return flawed


def keeps_hoping(look):
    def flawed(core, relay, slot, events):
        slot.session.winners.clear()
        for result in slot.broadcast.results:
            slot.session.hopefuls.setdefault(result.round, set()).add(relay)
        look(core, relay, slot, events)

    return flawed


def hopes_once(look):
    """A process takes each result once, whether or not it has burst in the round."""

    def flawed(core, relay, slot, events):
        heard = vars(core).setdefault("heard", set())
        for result in slot.broadcast.results:
            if (key := (slot.broadcast.sink, result.round, relay)) not in heard:
                heard.add(key)
                slot.session.hopefuls.setdefault(result.round, set()).add(relay)
        look(core, relay, slot, events)

    return flawed


def changes_subject(read):
    return lambda relay, subjects, *rest: read(relay, [s and "other" for s in subjects], *rest)


def has(*kinds):
    return lambda plan: not plan.loss and any(fault.kind in kinds for fault in plan.faults)


def restarts_a_winner(plan):
    return has("kill", "quit")(plan) and has("outage", "break_link", "late_will")(plan)


def has_many_slow_readings(plan):
    return (
        plan.slow > 0.5 and min(plan.options["parallel"], len(plan.callers)) > 3 and not plan.loss
    )


NEVER_TOLD = "was never told"
WRONG_WINNERS = "has the wrong winners"
UNMARKED = f"{WRONG_WINNERS}|took no part|does not name"

FLAWS = {
    "done may overtake a burst": Flaw(SinkCore, "receive", counts_no_bursts, WRONG_WINNERS),
    "a round goes on without its member": Flaw(
        Rounds, "run_again", gives(None), "members that took no part"
    ),
    "a late burst is ignored": Flaw(Round, "note_late_burst", gives(False), WRONG_WINNERS, TIMED),
    "a late burst is ignored when quiet": Flaw(
        Round, "note_late_burst", gives(False), WRONG_WINNERS, QUIET
    ),
    "readings share a time-out": Flaw(Relay, "read", shares_a_timeout, "wrong|took no part"),
    "a slow relay does not say that it is busy": Flaw(
        RelayCore,
        "still_measuring",
        gives(()),
        "left out",
        shows_in=has_many_slow_readings,
    ),
    "a metric is called twice": Flaw(Relay, "read", reads_twice, "called twice"),
    "failures are not reported": Flaw(Round, "note_failure", gives(False), "wrong failed sensors"),
    "no result is sent": Flaw(Broadcast, "encode", sends_results(lambda _: ()), NEVER_TOLD),
    "no reminder is sent": Flaw(
        Broadcast,
        "encode",
        sends_results(lambda results: (r for r in results if not r.reminder)),
        NEVER_TOLD,
    ),
    "reminders stop after 20 s": Flaw(
        wins, "REMIND_SECONDS", lambda _: 20, NEVER_TOLD, shows_in=lambda plan: plan.linger > 20
    ),
    "a sink closes without waiting": Flaw(SinkCore, "settled", gives(True), NEVER_TOLD),
    "ranks are reversed": Flaw(
        Broadcast,
        "encode",
        sends_results(lambda results: (r._replace(selected=r.selected[::-1]) for r in results)),
        "wrong rank",
    ),
    "a relay forgets its wins": Flaw(RelayCore, "_look_for_wins", keeps_hoping, "told twice"),
    "any relay takes a reminder for its own": Flaw(
        RelayCore, "_look_for_wins", hopes_once, "told twice", QUIET, restarts_a_winner
    ),
    "a gap is ignored": Flaw(Marks, "add", gives(None), UNMARKED, TIMED, has("late_will")),
    "a gap is ignored when quiet": Flaw(Marks, "add", gives(None), UNMARKED, QUIET),
    "a lost burst is ignored": Flaw(
        Gaps, "_mark_lost", gives(None), WRONG_WINNERS, QUIET, has("half_open")
    ),
    "a dropped relay spoils nothing": Flaw(Gaps, "dropped", gives(None), UNMARKED, QUIET),
    "there is no closing roll call": Flaw(Gaps, "doubt_members", gives(False), UNMARKED, QUIET),
    "an interrupted sink marks nothing": Flaw(
        SinkCore, "stop_waiting", gives(None), UNMARKED, QUIET, has("interrupt_sink")
    ),
    "rounds are forgotten at once": Flaw(gaps, "HIDING_SLACK", lambda _: -1e3, UNMARKED, QUIET),
    "a healthy relay is blamed": Flaw(
        Gaps, "_take_account", gives(None), "blames .* for nothing", QUIET
    ),
    "sent is taken for delivered": Flaw(
        LockstepTick,
        "answered",
        lambda _: property(lambda tick: not tick.waiting),
        "before the end had reached",
        shows_in=lambda plan: plan.ends and has("shut_down")(plan),
    ),
    "a subject is not passed on": Flaw(Relay, "read", changes_subject, "for another subject"),
    "a win is told though abandoned": Flaw(
        SinkCore, "abandon", tells_if_decided, "which no call returned"
    ),
    "on_selected is not waited for": Flaw(
        Callbacks, "finish", lambda _: lambda callbacks: asyncio.sleep(0), "cut off"
    ),
    "the end does not wait": Flaw(
        EndOfRun, "due", lambda _: lambda ending, *rest: ending.pending, "the end came before"
    ),
    "the end never comes": Flaw(EndOfRun, "due", gives(False), "it hangs"),
    "a task is left behind": Flaw(Callbacks, "finish", leaves_a_task, "left over"),
    "no sink yields": Flaw(Rivals, "must_yield", answers(False), "two sinks went on"),
    "every sink yields": Flaw(Rivals, "must_yield", answers(True), "ousted by a newer"),
}
