"""The sink and relay cores, joined in memory by a network that misbehaves on a seeded schedule.

python tests/schedules.py COUNT [FIRST_SEED]
"""

import heapq
import itertools
import multiprocessing
import random
import sys
from collections import Counter

from relaysplit.nodes.core import RelayCore
from relaysplit.nodes.events import Measure, Refused, Send, Won
from relaysplit.protocol.broadcast import decode_header
from relaysplit.protocol.search import Reading
from relaysplit.protocol.settings import Settings
from relaysplit.protocol.uplink import Bye, decode_uplink
from relaysplit.sink.core import SinkCore
from relaysplit.sink.events import Decided, Publish, Searched

LAWS = ["uniform", "uniform", "normal:0.5,0.3", "uniform:step=0.25", "rayleigh:0.1"]
# Simulated seconds in which every round must have ended.
PATIENCE = 3_000


class Process:
    """A relay process whose metrics are live: asking twice gives two values."""

    def __init__(self, id, names):
        self.group = RelayCore(id, names, polled=True, told=True)
        self.alive = True
        self.backlog = None  # A list while frozen.
        self.samples = {}
        self.wins = Counter()


class Schedule:
    def __init__(self, seed, clock="lockstep", loss=None, crashes=None):
        self.random = r = random.Random(seed)
        self.loss = r.choice([0, 0.05, 0.2]) if loss is None else loss
        self.duplicate = r.choice([0, 0.1, 0.5])
        self.jitter = r.choice([0.001, 0.01, 0.1])
        self.select, self.rounds = r.randint(1, 3), r.randint(1, 6)
        policy = r.choice(["splitting"] * 5 + ["adaptive", "polling", "poll-all"])
        law = r.choice(LAWS)
        slot_ms = 1e3 * self.jitter * r.uniform(1, 2) if clock == "timed" else None
        self.timeout = 1 + 30 * self.jitter
        self.timing = Settings(
            policy=policy,
            assume=law,
            clock=clock,
            slot_ms=slot_ms,
            parallel=r.choice([1, 1, 4]),
            settle=0.1,
            relay_timeout=self.timeout,
        )
        self.coarse = r.random() < 0.2
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.broker_up, self.alarm = True, None
        self.processes, self.results, self.seen = {}, {}, Counter()
        for index in range(r.randint(1, 4)):
            self.start([f"{index}-{i}" for i in range(r.choice([1, 1, 2, 3]))])
        self.start_sink()
        kinds = [self.kill, self.freeze, self.twin, self.join, self.start_sink, self.outage]
        for _ in range(r.randint(0, 3) if crashes is None else crashes):
            self.at(0.5 + r.expovariate(0.1 / self.jitter), r.choice(kinds))

    def play(self):
        while len(self.results) < self.rounds:
            self.now, _, action, arguments = heapq.heappop(self.events)
            assert self.now < PATIENCE, f"only rounds {sorted(self.results)} ended"
            action(*arguments)
        return self.seen

    def at(self, delay, action, *arguments):
        heapq.heappush(self.events, (self.now + delay, next(self.order), action, arguments))

    def send(self, action, *arguments):
        r = self.random
        if self.broker_up and r.random() >= self.loss:
            for _ in range(1 + (r.random() < self.duplicate)):
                self.at(r.uniform(0, self.jitter), action, *arguments)

    # The sink

    def start_sink(self):
        self.engine = SinkCore(f"s{next(self.order)}", self.timing, self.now)
        self.truths = {}
        for number in range(self.rounds):
            if number not in self.results:
                self.engine.request(number, self.select, 1.2, self.now)
        self.step()

    def step(self):
        engine = self.engine
        while engine.deadline <= self.now:
            members = [self.processes[id] for id, p in engine.roster.present.items() if p.member]
            engine.advance(self.now)
            for event in iter(engine.next_event, None):
                if isinstance(event, Searched):
                    self.truths[event.round] = members
                elif isinstance(event, Decided):
                    self.judge(event.selection)
                    engine.tell(event.selection.round)
                elif isinstance(event, Publish) and self.broker_up:
                    self.at(0.0001, self.echo, event.payload)
                    for process in self.processes.values():
                        for index in range(len(process.group.names) * process.alive):
                            self.send(self.relay_hears, process, index, event.payload)
        if self.alarm != (alarm := (engine, engine.deadline)):
            self.alarm = alarm
            self.at(max(engine.deadline - self.now, 0) + 1e-9, self.ring, alarm)

    def ring(self, alarm):
        if alarm == self.alarm:
            self.alarm = None
            self.step()

    def echo(self, payload):
        header = decode_header(payload)
        if header.sink == self.engine.id:
            self.engine.overhear(header, self.now)
            self.step()

    def sink_hears(self, name, kind, payload):
        if self.broker_up:
            self.engine.receive(name, decode_uplink(kind, payload), self.now)
            self.step()

    def judge(self, selection):
        """The invariant: a round that is not suspect holds the true best of its members."""
        number = selection.round
        assert number not in self.results, f"round {number} ended twice"
        self.results[number] = selection
        self.seen.update({selection.status: 1, "reruns": selection.reruns})
        if selection.status == "suspect" and self.timing.clock == "timed":
            return
        readings = {
            name: process.samples.get((self.engine.id, number, name))
            for process in self.truths[number]
            for name in process.group.names
        }
        assert tuple(sorted(readings)) == selection.members
        ranked = sorted((-r.metric, name) for name, r in readings.items() if r)[: self.select]
        assert [readings[name].metric for name in selection.names] == [-m for m, _ in ranked], (
            f"round {number} selected {selection.names} from {readings}"
        )
        assert len(set(selection.names)) == len(selection.names)
        assert selection.status == ("ok" if len(ranked) == self.select else "short")

    # The relays

    def start(self, names):
        id = f"p{next(self.order)}"
        self.processes[id] = Process(id, names)

    def relay_hears(self, process, index, payload):
        if not (process.alive and self.broker_up):
            return
        if process.backlog is not None:
            process.backlog.append((index, payload))
            return
        group, sink = process.group, decode_header(payload).sink
        events = group.hear(index, payload)
        for event in events:
            if isinstance(event, Measure):
                readings = [self.sample() for _ in event.rounds]
                for round, reading in zip(event.rounds, readings, strict=True):
                    process.samples[sink, round.round, group.names[index]] = reading
                events += group.measured(index, readings)
            elif isinstance(event, Send):
                message = event.message
                self.send(self.sink_hears, group.names[event.relay], message.kind, message.encode())
            elif isinstance(event, Won):
                process.wins[told := (sink, event.win.round, index)] += 1
                assert process.wins[told] == 1, "a relay was told twice"
            elif isinstance(event, Refused):  # As a supervisor would, start it again.
                self.seen["refusals"] += 1
                process.alive = False
                self.at(5, self.start, group.names)

    def sample(self):
        r = self.random
        if r.random() < 0.1:
            return None
        return Reading(r.randrange(5) / 4 if self.coarse else r.random(), r.getrandbits(53))

    # The crashes

    def victim(self):
        return self.random.choice(list(self.processes.values()))

    def kill(self):
        process = self.victim()
        process.alive = False
        if self.random.random() < 0.5:  # Its Will.
            self.send(
                self.sink_hears, process.group.names[0], "bye", Bye(process.group.id).encode()
            )
        self.at(self.random.choice([0.001, 0.1, 3]), self.start, process.group.names)

    def freeze(self):
        process = self.victim()
        if process.backlog is None:
            process.backlog = []
            self.at(self.timeout * self.random.choice([0.05, 0.9, 3]), self.thaw, process)

    def thaw(self, process):
        backlog, process.backlog = process.backlog, None
        for index, payload in backlog:
            self.relay_hears(process, index, payload)

    def twin(self):
        self.start(self.victim().group.names[:1])

    def join(self):
        self.start([f"new-{next(self.order)}"])

    def outage(self):
        if self.broker_up:
            self.broker_up = False
            self.at(self.random.choice([0.01, 0.5, 5]), self.recover)

    def recover(self):
        self.broker_up = True
        self.engine.reconnected(self.now)
        self.step()


def check(seed, **conditions):
    try:
        return Schedule(seed, **conditions).play()
    except Exception as error:
        raise AssertionError(f"schedule {seed}: {error!r}") from error


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    with multiprocessing.Pool() as pool:
        seen = sum(pool.imap_unordered(check, range(first, first + count), 200), Counter())
    print(f"{count:,} schedules held: {dict(seen)}")
