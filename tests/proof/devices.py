"""The application on a relay process: sensors that are live, slow or failing, and `on_selected`."""

import asyncio
import math
import random
from collections import defaultdict, deque
from functools import partial

from relaysplit.nodes import Relay
from relaysplit.nodes.core import RelayCore
from relaysplit.nodes.events import Measure
from relaysplit.protocol.wire.broadcast import decode_broadcast

from .record import RAISED, TIMED_OUT, Told


class Device:
    """Its `relays` write what they sense and are told into `life`."""

    def __init__(self, plan, life, seed):
        self._plan, self._life = plan, life
        self._random = r = random.Random(seed)
        # For each relay, the rounds that its next readings are for.
        self._due = {name: deque() for name in life.names}
        # The relays whose latest reading timed out.
        self.stalled = set()
        self.acting = 0
        on_selected = r.choice([self._note, self._act])
        self.relays = [
            Relay(
                name,
                partial(self._sense, name),
                partial(on_selected, name),
                timeout=plan.metric_timeout,
                metric_about=partial(self._sense, name) if life.knows_subjects else None,
            )
            for name in life.names
        ]

    def expect(self, name, sink, openings):
        self._due[name] = deque()
        for opening in openings:
            if opening.about is None or self._life.knows_subjects:
                self._due[name].append((sink, opening.round, name))
            else:
                self._life.sensed[sink, opening.round, name] = None

    def fail_untried(self, keys):
        """A time-out also counts for the readings that wait behind it."""
        for key in keys:
            self._life.sensed.setdefault(key, TIMED_OUT)

    async def _sense(self, name, subject=None):
        """What it is going to give is recorded first, in case it is not given the time."""
        r, plan, life, due = self._random, self._plan, self._life, self._due[name]
        if not due:
            life.spare_calls += 1
            return None
        key = due.popleft()
        seconds = r.uniform(0.3, 0.95) * plan.metric_timeout if r.random() < plan.slow else 0
        value = r.randrange(5) / 4 if plan.coarse else r.random()
        if r.random() < plan.failing:
            value = r.choice([RAISED, RAISED, TIMED_OUT])
        elif r.random() < 0.1:
            value = None
        life.sensed[key], life.subjects[key] = value, subject
        self.stalled.discard(name)
        if value == TIMED_OUT:
            self.stalled.add(name)
            self.fail_untried(due)
            seconds = r.choice([1.05, 1e3]) * plan.metric_timeout
        if seconds:
            now = asyncio.get_running_loop().time()
            life.slow_readings.append((now, now + min(seconds, plan.metric_timeout)))
            await asyncio.sleep(seconds)
        if value == RAISED:
            raise r.choice([OSError, asyncio.CancelledError])
        return {None: r.choice([None, math.nan]), TIMED_OUT: 2.0}.get(value, value)

    def _note(self, name, win):
        self._life.told.append(Told(name, win, finished=True))

    async def _act(self, name, win):
        self._life.told.append(told := Told(name, win))
        self.acting += 1
        try:
            await asyncio.sleep(self._random.uniform(0, 2))
        finally:
            self.acting -= 1
        told.finished = True


class WatchedRelayCore(RelayCore):
    """Tells the device which rounds its readings are for, which a metric is not told."""

    def __init__(self, device, *arguments, **options):
        super().__init__(*arguments, **options)
        self._device = device
        # For each relay, the broadcasts that may yet call for readings, and the rounds it has read.
        self._unread, self._read_for = defaultdict(deque), defaultdict(set)

    def hear(self, relay, payload):
        events = super().hear(relay, payload)
        if any(isinstance(event, Measure) for event in events):
            self._unread[relay].clear()
        self._unread[relay].append(payload)
        return self._watch(events)

    def measured(self, relay, *rest):
        if (name := self.names[relay]) in self._device.stalled:
            waiting = map(decode_broadcast, self._unread[relay])
            self._device.fail_untried((b.sink, o.round, name) for b in waiting for o in b.openings)
        return self._watch(super().measured(relay, *rest))

    def _watch(self, events):
        for event in events:
            if isinstance(event, Measure):
                relay, numbers = event.relay, [opening.round for opening in event.rounds]
                self._device.expect(self.names[relay], self._sink_of(relay, numbers), event.rounds)
        return events

    def _sink_of(self, relay, numbers):
        """A `Measure` names no sink, so find the broadcast that it comes from."""
        unread, read_for = self._unread[relay], self._read_for[relay]
        while unread:
            broadcast = decode_broadcast(unread.popleft(), results=False)
            wanted = {(broadcast.sink, number) for number in numbers}
            if wanted <= {(broadcast.sink, o.round) for o in broadcast.openings} - read_for:
                read_for |= wanted
                return broadcast.sink
        raise AssertionError(f"a metric is called twice for one of the rounds {numbers}")
