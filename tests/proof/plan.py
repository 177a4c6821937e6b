"""What a seed decides: the network, the fleet, the application's calls and the faults.

The network may lose, duplicate and reorder the relays' messages. Readings may be slow, missing or
tied, and sensors may raise or time out. The application makes calls in turn and at once, of which
some time out and some are cancelled at the instant of their decision.

Up to three faults strike. A relay process is killed, quits, freezes, joins or takes a used name. A
connection breaks, falls silent in one direction or both, or is back before its Will is sent. The
broker goes away, or its host reboots and closes no connection. The sink is killed, closed or
interrupted, and starts again, or a second sink starts.
"""

import random
from typing import NamedTuple

from relaysplit.protocol.settings import LOCKSTEP, QUIET

# The metrics are uniform. A law far from that, like a tie, makes a round long and costly to play.
LAWS = ["uniform"] * 8 + ["normal:0.5,0.3", "uniform:step=0.25"] * 3 + ["rayleigh:0.1"]
POLICIES = ["splitting"] * 5 + ["adaptive", "polling", "poll-all", "poll-top", "adaptive-poll-top"]
FAULTS = ["kill", "freeze", "twin", "join", "outage", "break_link", "break_link"]
FAULTS += ["kill_sink", "close_sink", "second_sink"]
FAULTS += ["half_open", "half_open", "late_will", "reboot", "shut_down", "interrupt_sink", "quit"]
KEEPALIVE = 2
SUBJECTS = [None, None, "beacon 7", "é"]
# For this long, a sink that stays open promises to tell a winner that comes back.
REMIND_SECONDS = 60


class Call(NamedTuple):
    """One `select`, made after a pause."""

    pause: float
    count: int
    about: str | None
    timeout: float | None = None
    # If given, the call is cancelled this many turns of the loop after its round is decided.
    cancel_turns: int | None = None


class Fault(NamedTuple):
    """It strikes `delay` seconds after so many rounds have been decided, and lasts `seconds`."""

    kind: str
    decisions: int
    delay: float
    seconds: float


class Plan:
    # What every sink follows, each as a count and a subject.
    follows = ()

    def __init__(self, seed, clock):
        self.seed, self.clock = seed, clock
        r = random.Random(f"plan {seed}")
        # Whether a lost message can never make a round wrong.
        self.exact = clock == LOCKSTEP
        # Whether relays answer roll calls, by which the sink knows who was there and has heard.
        self.roll_calls = clock != QUIET

        self.loss = r.choice([0, 0.05, 0.2] if self.exact else [0, 0, 0, 0, 0.1])
        self.duplicate = r.choice([0, 0.1, 0.5])
        self.jitter = r.choice([0.001, 0.01, 0.1])

        sizes = [r.choice([1, 1, 2, 3]) for _ in range(r.randint(1, 4))]
        self.fleet = [[f"{index}-{i}" for i in range(size)] for index, size in enumerate(sizes)]
        self.relay_timeout = 1 + 30 * self.jitter
        self.metric_timeout = 0.6 * self.relay_timeout
        # The shares of the readings that are slow and that fail, and whether metrics often tie.
        self.slow, self.failing = r.choice([0, 0, 0, 0, 0.1, 0.9]), r.choice([0, 0, 0.15])
        self.coarse = r.random() < 0.1
        # Whether some calls have subjects, and the share of the processes that give no accounts.
        self.subjects, self.plain = r.random() < 0.3, r.choice([0, 0, 0.5])

        self.options = {
            "policy": r.choice(POLICIES),
            "assume": r.choice(LAWS),
            "nodes": r.choice([None, len(sizes)]),
            "parallel": r.choice([1, 1, 4, 8]),
            "clock": clock,
            "settle": 0.1,
            "relay_timeout": self.relay_timeout,
        }
        calibrates = r.random() < (0.03 if self.roll_calls else 0.5)  # It is slow with roll calls.
        if not (self.exact or calibrates):
            self.options["slot_ms"] = 1e3 * self.jitter * r.uniform(1, 2.5)

        # About how long a round takes. Pauses and delays are drawn on that scale.
        self._round = 8 * self.jitter + self.slow * self.metric_timeout
        # Every sink's application has these callers, each of which makes its calls in turn.
        callers = r.choice([1, 1, 2, 3, 6])
        self.callers = [
            [self._call(r) for _ in range(r.randint(1, max(4 // callers, 1)))]
            for _ in range(callers)
        ]
        # It may call `end_run`, so long after its start or when its callers have finished. It
        # may then make more calls, and stay open for a while.
        self.ends = r.random() < 0.5
        self.end_delay = r.choice([None, r.uniform(0, 0.5), 0.5 + self._while(r)])
        self.calls_after_end = [self._call(r) for _ in range(r.choice([0, 0, 1]))]
        self.linger = r.choice([0, 0, 0, 0, 3 * self.relay_timeout])

        self.faults = [self._fault(r) for _ in range(r.randint(0, 3))]
        if r.random() < 0.02:  # These are rare because an idle minute is costly to play.
            self.faults.append(Fault("break_link", 1, 0, r.uniform(0.5, 0.95) * REMIND_SECONDS))
            self.ends, self.linger = False, REMIND_SECONDS

    def _while(self, r):
        return r.expovariate(1 / self._round)

    def _call(self, r):
        about = r.choice(SUBJECTS) if self.subjects else None
        call = Call(r.choice([0, 0, self._while(r)]), r.randint(1, 3), about)
        timed_out = call._replace(timeout=r.choice([0, 0.5]) + self._while(r))
        return r.choice([call] * 5 + [timed_out, call._replace(cancel_turns=r.randrange(3))])

    def _fault(self, r):
        decisions = r.choice([0, 0, 1, 1, 2])
        delay = r.choice([0, self._while(r)]) if decisions else 0.5 + self._while(r)
        seconds = self.relay_timeout * r.choice([0.002, 0.05, 0.3, 0.9, 2])
        return Fault(r.choice(FAULTS), decisions, delay, seconds)
