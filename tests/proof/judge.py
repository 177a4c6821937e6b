"""The promises, checked against what was sensed, sent on the wire and told.

Rounds. Each round that is not abandoned ends once, with the true best of its members and the right
`failed`. On the timed and quiet clocks it is taken as `on_amended` leaves it. It may then be
`suspect` instead, if it names each member that never heard it and blames no healthy one. Only a
network that loses messages on sound connections, or a killed sink, excuses a wrong round there.

Sensors. A metric is called at most once a round. A relay that no fault has touched is in every
round, however slow its sensor is within its time-out.

Wins. A relay is told only of a selection that `select` returned, once and with its rank. It is
told if it stays alive and can be reached within 60 s, or within `relay_timeout` when the sink is
ending the run or closing. On the quiet clock that is asked only without loss. An async
`on_selected` runs to its end.

The end. Earlier calls return before the end is announced, and `end_run` returns only after the end
has reached the broker.

Two sinks. The newer one stops. The older one does not, unless it was cut off when the newer began.

`following.py` has the promises of following, and `flaws.py` shows that these checks can fail.
"""

import itertools
import math
from collections import Counter

from relaysplit.protocol.wire.uplink import Burst, Done, Hello

from .plan import REMIND_SECONDS
from .record import RAISED, TIMED_OUT

# Sinks give their ages in whole milliseconds, so either may count as the older within this time.
SAME_AGE = 0.002
# The fates of a process that stops without waiting for anything.
CUT_OFF = ("killed", "refused", "quit")


def judge(plan, record):
    """Raises AssertionError at a broken promise. Gives a count of the situations that arose."""
    verdict = Judge(plan, record)
    for sink in record.sinks:
        verdict.check_sink(sink)
    for process in record.processes:
        verdict.check_process(process)
    return +verdict.seen


class Judge:
    def __init__(self, plan, record):
        self.plan, self.record, self.seen = plan, record, Counter()
        # The time that a sink needs to notice a process that is back, and to send it a message.
        self.grace = (0.25 + 8 * plan.jitter) * (3 if plan.loss else 1)

    def check_sink(self, sink):
        assert max(sink.decisions.values(), default=1) == 1, "a round ended twice"
        returned = [asked for asked in sink.asked if asked.selection]
        assert len({a.selection.round for a in returned}) == len(returned), "calls share a round"
        self.seen["calls abandoned"] += len(sink.asked) - len(returned)
        self.seen["calls abandoned once decided"] += len(sink.decisions) - len(returned)
        for asked in returned:
            self.seen[f"rounds {asked.selection.status}"] += 1
            self.seen["reruns"] += asked.selection.reruns
            self.check_members(sink, asked)
            self.check_result(sink, asked)
            for name in asked.selection.names:
                self.check_told(sink, asked, name)
        self.check_end(sink)
        self.check_rivals(sink)

    def check_process(self, process):
        assert not process.spare_calls, "a metric is called twice in a round"
        returned = {
            (sink.id, asked.selection.round): asked.selection
            for sink in self.record.sinks
            for asked in sink.asked
            if asked.selection
        }
        times = Counter((told.name, told.win.sink, told.win.round) for told in process.told)
        for earlier in self.namesakes(process):
            if earlier.stopped < process.started:  # A restarted relay is still the same relay.
                wins = {(t.name, t.win.sink, t.win.round) for t in earlier.told}
                times.update(times.keys() & wins)
        assert max(times.values(), default=1) == 1, "a relay was told twice"
        for told in process.told:
            name, win = told.name, told.win
            selection = returned.get((win.sink, win.round))
            assert selection, f"{name} was told of round {win.round}, which no call returned"
            assert selection.names[win.rank - 1 : win.rank] == (name,), f"{name} has a wrong rank"
            assert win.about == selection.about, f"{name} was told of another subject"
            assert told.finished or process.fate in CUT_OFF, "on_selected was cut off"
        self.seen["wins told"] += len(process.told)
        self.seen[f"processes {process.fate}"] += process.fate != "closed"
        if process.fate == "refused":
            assert self.namesakes(process), f"{process.names} was refused for no reason"
        if process.fate == "left":
            ended = min(self.end_announced(sink) for sink in self.record.sinks)
            assert process.until_end, f"{process.names} left without being asked to"
            assert ended < process.stopped, f"{process.names} left before the end"

    # Rounds

    def check_members(self, sink, asked):
        """No process is left out that the sink had heard and that nothing has disturbed."""
        selection = asked.selection
        opened, _ = self.slots(sink, selection.round)[0]
        heard = {
            (process, name)
            for at, process, name, message in sink.received
            if at < opened and self.announces(message)
        }
        for process, name in heard:
            if self.undisturbed(process, sink, asked.ended):
                # A quiet sink enlists each relay as it hears it, and not a whole process at once.
                due = set(process.names) if self.plan.roll_calls else {name}
                left_out = due - set(selection.members)
                assert not left_out, f"round {selection.round} left out {sorted(left_out)}"

    def announces(self, message):
        """A bare `hello` says that a process is not ready, and a quiet sink waits for nobody."""
        if isinstance(message, Hello):
            return self.plan.roll_calls or message.can or message.account
        return isinstance(message, Done)

    def check_result(self, sink, asked):
        """A round is taken as `on_amended` leaves it."""
        selection = sink.amended.get(asked.selection.round, asked.selection)
        assert selection.names == asked.selection.names, "an amendment changed the winners"
        assert selection.about == asked.about, "a round has another subject"
        for process in self.record.processes:
            for name in process.names:
                asked_about = process.subjects.get((sink.id, selection.round, name), asked.about)
                assert asked_about == asked.about, f"{name} was read for another subject"
        if selection.status == "suspect":
            self.check_suspect(sink, asked, selection)
            return
        # Messages that a sound connection loses leave no trace, and a dead sink amends nothing.
        if not self.plan.exact and (self.plan.loss or sink.fate == "killed"):
            return
        # A quiet sink cannot tell which of two relays with one name reported a failure too late.
        keys = Counter(key for process in self.record.processes for key in process.sensed)
        twins = {n for n in selection.members if keys[sink.id, selection.round, n] > 1}
        objections = [
            self.objection(selection, asked.count, readings, () if self.plan.roll_calls else twins)
            for readings in self.readings(sink, selection)
        ]
        assert objections, f"round {selection.round} has members that took no part in it"
        assert not all(objections), f"round {selection.round} {objections[0]}"
        self.seen["rounds checked against the readings"] += 1
        self.seen["rounds checked about a subject"] += asked.about is not None
        self.seen["failed sensors"] += len(selection.failed)

    def check_suspect(self, sink, asked, selection):
        """It has a cause, and names each member that never heard of it."""
        plan, number, processes = self.plan, selection.round, self.record.processes
        assert not plan.exact, f"round {number} is suspect in lockstep"
        self.seen["rounds suspect for a broken connection"] += "connection" in selection.reason
        self.seen["rounds suspect only after they were returned"] += asked.selection != selection
        if plan.loss or sink.fate == "killed":
            return
        troubled = sink.fate != "closed" or sink.absences
        slot_ms = min(selection.slot_ms)
        for name in () if troubled or slot_ms < 2e3 * plan.jitter else selection.missed:
            assert any(
                process.slow_readings
                or not self.undisturbed(process, sink, sink.stopped)
                or (plan.duplicate and not process.gives_accounts)  # A second `hello` is a return.
                for process in processes
                if name in process.names
            ), f"round {number} blames {name} for nothing"
        if sink.absences and plan.roll_calls:
            return  # A timed slot may have reached nobody, and the round then says that instead.
        assert selection.missed, f"round {number} is suspect and names nobody"
        heard = {key[2] for p in processes for key in p.sensed if key[:2] == (sink.id, number)}
        unheard = set(selection.members) - heard
        assert unheard <= set(selection.missed), f"round {number} does not name {unheard}"

    def readings(self, sink, selection):
        """What the members sensed, by name.

        The wire does not show which of two processes with one name is the member, so this yields
        the readings for each way of making up the members from whole processes that took part.
        """
        number, members = selection.round, sorted(selection.members)
        if not self.plan.roll_calls:  # A quiet sink enlists each relay by itself.
            keys = [(sink.id, number, name) for name in members]
            sensed = [process.sensed for process in self.record.processes]
            each = [[values[key] for values in sensed if key in values] for key in keys]
            yield from (dict(zip(members, v, strict=True)) for v in itertools.product(*each))
            return
        took_part = [
            process
            for process in self.record.processes
            if all((sink.id, number, name) in process.sensed for name in process.names)
        ]
        if self.plan.exact:
            _, last = self.slots(sink, number)[-1]
            finished = {
                process
                for _, process, _, message in sink.received
                if isinstance(message, Done)
                and (message.sink, message.tick) == (sink.id, last.tick)
            }
            took_part = [process for process in took_part if process in finished]
        for size in range(1, len(took_part) + 1):
            for processes in itertools.combinations(took_part, size):
                if sorted(name for p in processes for name in p.names) == members:
                    yield {n: p.sensed[sink.id, number, n] for p in processes for n in p.names}

    def objection(self, selection, count, readings, twins):
        """What is wrong with the selection, if the members had these readings."""
        metrics = {name: value for name, value in readings.items() if isinstance(value, float)}
        best = sorted(metrics.values(), reverse=True)[:count]
        if [metrics.get(name) for name in dict.fromkeys(selection.names)] != best:
            return f"has the wrong winners {selection.names} for {readings}"
        if len(selection.names) != len(best):
            return f"names a winner twice in {selection.names}"
        if selection.status != ("ok" if len(best) == count else "short"):
            return f"has the wrong status {selection.status} for {readings}"
        failed = {name for name, value in readings.items() if value in (RAISED, TIMED_OUT)}
        if failed.symmetric_difference(selection.failed).difference(twins):
            return f"has the wrong failed sensors {selection.failed} for {readings}"
        return None

    # Wins

    def check_told(self, sink, asked, name):
        """A winner is told unless it, or the sink, died or stayed away too long."""
        number = asked.selection.round
        winners = {
            process
            for _, process, sender, message in sink.received
            if isinstance(message, Burst)
            and (message.sink, message.round, sender) == (sink.id, number, name)
        }
        assert winners, f"{name} won round {number} without a burst"
        if sink.fate in ("killed", "ousted", "interrupted") or (
            self.plan.loss and not self.plan.roll_calls
        ):
            return
        closing = min(sink.closing, sink.ending if sink.ended > asked.ended else math.inf)
        limit = max(asked.ended + self.plan.relay_timeout, closing)
        limit = min(limit, asked.ended + REMIND_SECONDS)
        back = asked.ended
        for process in winners:
            if process.fate in CUT_OFF and process.stopped < sink.stopped + self.grace:
                return
            if process.fate == "left" and self.end_announced(sink) < asked.ended:
                return  # It was already on its way out when it won.
            others = (other for other in self.record.sinks if other is not sink)
            if process.fate == "left" and any(
                sink.started < self.end_announced(other) < process.stopped for other in others
            ):
                return  # A second sink ended the run while this one was cut off.
            for since, until in process.absences + sink.absences:
                if since < sink.stopped + self.grace:
                    back = max(back, until)
        if back + self.grace <= limit:
            wins = {(t.name, t.win.sink, t.win.round) for p in winners for t in p.told}
            assert (name, sink.id, number) in wins, f"{name} was never told of round {number}"
            self.seen["wins owed to a relay that was away"] += back > asked.ended

    # The end of a run

    def check_end(self, sink):
        announced = self.end_announced(sink)
        assert announced <= sink.ended or sink.fate == "ousted", "end_run returned too soon"
        if sink.ended < math.inf and sink.fate != "ousted":
            assert sink.end_had_left, "end_run returned before the end had reached the broker"
        if announced == math.inf:
            return
        assert announced >= sink.ending, "the end was announced unasked"
        earlier = [a for a in sink.asked if a.began < sink.ending < a.ended and a.selection]
        self.seen["calls under way at end_run"] += len(earlier)
        self.seen["calls after end_run"] += sum(
            asked.began > sink.ending for asked in sink.asked if asked.selection
        )
        # A round that has no relays holds the end up for only a relay time-out.
        fleet_is_whole = all(
            self.undisturbed(process, sink, announced)
            for process in self.record.processes
            if process.started < announced
        )
        gathered = any(at < announced and broadcast.openings for at, broadcast in sink.sent)
        if (gathered and fleet_is_whole) or announced < sink.ending + self.plan.relay_timeout:
            assert all(a.ended <= announced for a in earlier), (
                "the end came before a round's result"
            )
        for process in {process for at, process, _, _ in sink.received if at < announced}:
            stayed = process.until_end and process.fate == "closed" and sink.ended < math.inf
            assert not (stayed and self.undisturbed(process, sink, sink.ended)), (
                f"{process.names} stayed after the end"
            )

    # Two sinks

    def check_rivals(self, sink):
        older = [
            other
            for other in self.record.sinks
            if other is not sink
            and other.sent
            and other.started - SAME_AGE < sink.started < other.stopped
        ]
        if sink.fate == "ousted":
            # A sink that could not be heard when another started may have lost the run to it.
            starts = [other.started for other in self.record.sinks if other is not sink]
            unheard = any(a < at + self.grace and at < b for at in starts for a, b in sink.absences)
            assert older or unheard, "a sink was ousted by a newer one"
            self.seen["sinks ousted"] += 1
        for other in older if sink.sent else []:
            back = max([sink.started] + [until for _, until in sink.absences + other.absences])
            met = min((at for at, _ in sink.sent + other.sent if at >= back), default=math.inf)
            both_spoke = min(sink.sent[-1][0], other.sent[-1][0])
            assert both_spoke < met + 1, "two sinks went on together"

    # Facts from the record

    def slots(self, sink, number):
        """The broadcasts of the round's last attempt, each with its time."""
        slots = []
        for at, broadcast in sink.sent:
            for opening in broadcast.openings:
                if opening.round == number and not broadcast.repeat:
                    slots = [*(slots if opening.outcomes else []), (at, broadcast)]
        assert slots, f"round {number} was never broadcast"
        return slots

    def end_announced(self, sink):
        return next((at for at, broadcast in sink.sent if broadcast.end), math.inf)

    def namesakes(self, process):
        others = (other for other in self.record.processes if other is not process)
        return [other for other in others if set(other.names) & set(process.names)]

    def undisturbed(self, process, sink, until):
        """Whether, up to that time, the sink had no cause to leave the process out."""
        absent = any(since < until for since, _ in process.absences + sink.absences)
        twinned = any(other.started < until for other in self.namesakes(process))
        ending = process.until_end and any(self.end_announced(s) < until for s in self.record.sinks)
        gone = process.stopped < until or (ending and process.fate != "closed")
        return not (self.plan.loss or absent or twinned or gone)
