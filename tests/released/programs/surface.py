"""An application that uses everything in the first release's table of the public surface.

It takes a broker's URL and a sweep's store, and prints what it saw as JSON. It stands for programs
that users have already written, so it must not be edited to follow a change in the package.
"""

import asyncio
import json
import logging
import math
import secrets
import sys
from fractions import Fraction

from relaysplit.analysis import loads, markov, theory, timer
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.nodes import Relay, Win, serve
from relaysplit.protocol import BadInput, RelaysplitError, RunFailed
from relaysplit.protocol.laws import Exponential, Lognormal, Normal, Quantised, Table, Uniform
from relaysplit.protocol.policies import Scheme
from relaysplit.protocol.radio import Radio
from relaysplit.sink import Selection, Sink
from relaysplit.testbed.sweep import read_rows
from relaysplit.transport import Broker

POLICIES = ("splitting", "adaptive", "timer", "polling", "poll-all")
LAWS = (
    Uniform(low=-1.0, high=3.0),
    Exponential(mean=2.0),
    Normal(mean=-70.0, deviation=8.0),
    Lognormal(mu=0.5, sigma=2.0),
    Table(values=(0.0, 1.0, 4.0), tails=(1.0, 0.25, 0.0)),
    Quantised(base=Normal(-70.0, 3.0), step=Fraction(1)),
)
TRACE = {"a": [0.9, None, 0.2, None], "b": [0.8, 0.5, 0.2, None], "c": [0.1, 0.6, math.nan, None]}


def formulas():
    return {
        "mean_slots": [theory.mean_slots(1.0), theory.mean_slots(load=1.2, select=3)],
        "finite_mean_slots": [
            theory.finite_mean_slots(50, 1.1),
            theory.finite_mean_slots(nodes=2, load=1.0),
        ],
        "markov": [markov.markov_mean_slots(load=1.1), markov.markov_mean_slots_for_two(load=1.2)],
        "lower_bounds": [theory.lower_bounds(1.1), theory.lower_bounds(load=1.1, terms=2)],
        "upper_bound": [theory.upper_bound(1.1), theory.upper_bound(load=1.1, tangent=3)],
        "optimal_load": [theory.optimal_load(), theory.optimal_load(select=2)],
        "table": [theory.table(), theory.table(up_to=2)],
        "fcfs_limit": theory.fcfs_limit(),
        "slot_distribution": [
            theory.slot_distribution(1.1).tolist(),
            theory.slot_distribution(load=1.1, nodes=5).tolist(),
        ],
        "deadline": [theory.deadline(1.1), theory.deadline(load=1.1, quantile=0.9, nodes=5)],
        "describe": [
            theory.describe(1, 1.1, 50, 0.99, 3),
            theory.describe(select=2, load=None, nodes=None, quantile=0.999, terms=4),
        ],
        "expected_slots": [
            [
                theory.expected_slots(Scheme(policy), 1, 1.1, 9),
                theory.expected_slots(scheme=Scheme(policy), select=3, load=1.2, nodes=2),
            ]
            for policy in POLICIES
        ],
        "timer_failure": [
            timer.timer_failure(0.2, 20),
            timer.timer_failure(load=0.2, deadline=10, select=2, nodes=9),
        ],
        "timer_load": [timer.timer_load(20), timer.timer_load(deadline=10, select=2)],
        "load_for": [
            [loads.load_for(Scheme(policy), 2), loads.load_for(Scheme(policy, load=0.7), select=1)]
            for policy in POLICIES
        ],
        "laws": [[str(law), law.above(0.5), law.value_at(0.3)] for law in LAWS],
    }


def simulation(scheme, **setting):
    fields = ("number", "outcomes", "selected", "slots", "bursts", "status", "wrong")
    return {
        "summary": simulate(scheme, **setting).summary(),
        "rounds": [[getattr(r, f) for f in fields] for r in simulate_rounds(scheme, **setting)],
    }


def simulations():
    usual = {"nodes": 9, "select": 2, "rounds": 60}
    radio = Radio(miss=0.1, noise=0.1, capture=0.1)
    every_field = Scheme(
        policy="splitting", law=LAWS[1], load=0.9, nodes=7, deadline=9, patience=3, radio=radio,
        seed=4,
    )  # fmt: skip
    early = simulate(Scheme(seed=1), nodes=50, select=1, rounds=10**7, metrics=Uniform(), ci=0.05)
    return {
        "policies": {
            policy: [
                simulation(Scheme(policy, seed=1), **usual, metrics=Uniform()),
                simulation(Scheme(policy, seed=2), nodes=3, select=2, rounds=4, metrics=TRACE),
            ]
            for policy in POLICIES
        },
        "laws": [simulation(Scheme(law=law, seed=3), **usual, metrics=law) for law in LAWS],
        "by_name": simulation(every_field, **usual, metrics=LAWS[1]),
        "by_position": simulation(
            Scheme("timer", LAWS[2], 0.3, 7, 9, None, Radio(), 5), **usual, metrics=LAWS[2]
        ),
        "learning_late": simulation(Scheme("adaptive"), **usual, metrics=LAWS[2], parallel=4),
        "stopped_early": early.summary(),
    }


async def selections(url, **keywords):
    """Five relays, of which two have no reading, and a sink that selects among them."""
    run, wins, warnings = secrets.token_hex(4), [], []

    def plain(name):
        return lambda win: wins.append([win.round, win.rank, win.status, name, type(win) is Win])

    async def told(win):
        number, rank, status = win
        wins.append([number, rank, status, "roof", type(win) is Win])

    async def roof():
        return 0.93

    def broken():
        raise OSError("the sensor is unplugged")

    relays = [
        Relay("roof", roof, told, timeout=20),
        Relay(name="mast 2", metric=lambda: 0.91, on_selected=plain("mast 2"), timeout=20),
        Relay("yard", lambda: 0.4, plain("yard"), timeout=20),
        Relay("cellar", lambda: None),
        Relay("gate", broken),
    ]
    broker = Broker(url=url, username=None, password=None, ca=None, cert=None, key=None, give_up=20)
    serving = asyncio.create_task(
        serve(*relays, broker=broker, run=run, until_end=True, allow_polling=True)
    )
    listener = logging.Handler(logging.WARNING)
    listener.emit = lambda record: warnings.append(record.getMessage())
    logging.getLogger("relaysplit").addHandler(listener)
    async with Sink(url, run, nodes=5, relay_timeout=30, **keywords) as sink:
        chosen = [await sink.select(), await sink.select(count=2, timeout=60)]
        chosen += await asyncio.gather(sink.select(3), sink.select(4))
        members = sorted(sink.members)
        await sink.end_run()
    await asyncio.wait_for(serving, 30)
    logging.getLogger("relaysplit").removeHandler(listener)
    return {
        "selections": [
            [s.round, s.names, s.slots, s.outcomes, s.status, s.reason, type(s) is Selection]
            for s in chosen
        ],
        "members": members,
        "wins": sorted(wins),
        "warned_of_the_sensor": any("gate" in warning for warning in warnings),
    }


async def error_of(attempt):
    """Which of the public errors a call raises. The wording is free to change."""
    try:
        if asyncio.iscoroutine(result := attempt()):
            await result
    except Exception as error:
        kinds = (RelaysplitError, BadInput, RunFailed, TimeoutError)
        return [kind.__name__ for kind in kinds if isinstance(error, kind)] or repr(error)
    return None


async def errors(url):
    run = secrets.token_hex(4)
    broker = Broker(url, None, None, None, None, None, 20)
    async with Sink(broker=broker, run=run, clock="timed", slot_ms=50, settle=0.1) as sink:
        return [
            await error_of(attempt)
            for attempt in (
                lambda: sink.select(timeout=0.1),
                lambda: sink.select(0),
                lambda: Sink(url, run).select(),
                lambda: Sink(url, policy="lottery"),
                lambda: Sink(url, assume="normal:0,-1"),
                lambda: Broker("127.0.0.1"),
                lambda: Relay("", lambda: 1),
                lambda: Scheme("lottery"),
                lambda: Uniform(1, 0),
                lambda: theory.mean_slots(0),
                lambda: read_rows(__file__),
            )
        ]


async def main(url, store):
    return {
        "formulas": formulas(),
        "simulations": simulations(),
        "sweep": [read_rows(store), read_rows(store, earlier=True)],
        "defaults": await selections(url),
        "keywords": await selections(
            url, policy="splitting", assume="normal:0.5,0.3", load=0.9, clock="lockstep", parallel=2
        ),
        "polling": await selections(url, policy="poll-all"),
        "errors": await errors(url),
    }


print(json.dumps(asyncio.run(main(*sys.argv[1:]))))
