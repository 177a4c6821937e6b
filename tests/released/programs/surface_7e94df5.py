"""An application that uses what release 7e94df5 added to the table of the public surface.

It takes a broker's URL, and prints what it saw as JSON. It stands for programs that users have
already written, so it must not be edited to follow a change in the package.
"""

import asyncio
import csv
import json
import math
import secrets
import sys
import tempfile
from pathlib import Path

from relaysplit.analysis import loads, theory
from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.nodes import Relay, serve
from relaysplit.protocol import RunFailed
from relaysplit.protocol.laws import Normal, Uniform
from relaysplit.protocol.policies import (
    RoundSoFar,
    Rules,
    RulesPolicy,
    Scheme,
    WindowPolicy,
    Windows,
    warped,
)
from relaysplit.sink import Sink
from relaysplit.transport import Broker

POLICIES = ("best-timer", "poll-top", "adaptive-poll-top", "track")


class Halving(WindowPolicy):
    def __init__(self):
        self.learnt = []

    def windows(self, round: RoundSoFar) -> Windows:
        upper, y = math.inf, 0.0
        round.note = "begun"
        while True:
            y += round.load
            yield from self.search(round, lower := round.edge(y), upper)
            upper = lower

    def search(self, round, lower, upper):
        if (yield lower, upper) == "collision":
            middle = round.between(lower, upper)
            yield from self.search(round, middle, upper)
            yield from self.search(round, lower, middle)

    def learn(self, round):
        slots = [[s.lower, s.upper, round.y(s.lower), s.outcome, s.relay] for s in round.slots]
        self.learnt.append(
            [round.select, str(round.law), round.nodes, round.load, round.note, slots]
        )


class Wary(RulesPolicy):
    crowded = False

    def rules(self, round):
        if self.crowded:
            return Rules(law=warped(round.law, {0.01: 0.1}), nodes=round.nodes, load=round.load)
        return Rules(round.law, round.nodes, round.load)

    def learn(self, round):
        self.crowded = round.slots[0].outcome == "collision"


class GivesUp(WindowPolicy):
    def windows(self, round):
        yield 1e9, math.inf
        return "nobody is that good"


class Broken(RulesPolicy):
    def rules(self, round):
        raise KeyError("no rules")


def formulas():
    return {
        policy: [
            theory.expected_failures(scheme=Scheme(policy), select=1, load=0.2, nodes=9),
            theory.expected_slots(Scheme(policy), 2, 3.0, 9),
            loads.load_for(Scheme(policy), 1),
        ]
        for policy in ("timer", *POLICIES)
    }


def simulation(make):
    law = Normal(-70.0, 8.0)
    setting = {"nodes": 9, "select": 1, "rounds": 30, "metrics": law}
    rounds = simulate_rounds(Scheme(make(), law, seed=1), **setting)
    return {
        "summary": simulate(Scheme(make(), law, seed=1), **setting).summary(),
        "rounds": [[r.outcomes, r.selected, r.slots, r.bursts, r.status] for r in rounds],
    }


def simulations():
    simulate(Scheme(halving := Halving(), seed=2), nodes=5, select=2, rounds=5, metrics=Uniform())
    return {
        "ours": [simulation(lambda name=name: name) for name in POLICIES],
        "own": [simulation(policy) for policy in (Halving, Wary, GivesUp)],
        "learnt": halving.learnt,
    }


async def selections(url, log=None, **keywords):
    """Relays with a metric, a metric for each subject, both, or a sensor that fails."""
    run, wins, amended = secrets.token_hex(4), [], []

    def broken():
        raise OSError("the sensor is unplugged")

    async def heard(subject):
        return {"beacon 7": 0.95}.get(subject)

    relays = [
        Relay("roof", lambda: 0.9, wins.append, timeout=20, metric_about={"beacon 7": 0.3}.get),
        Relay("mast", on_selected=wins.append, timeout=20, metric_about=heard),
        Relay("yard", lambda: 0.4, wins.append, timeout=20),
        Relay("gate", broken, timeout=20),
    ]
    broker = Broker(
        url, give_up="never", topic_root="site/lab", client_id=run + "-{name}", keepalive=30,
        mqtt_version="3.1.1", alpn=None, max_rate=5000,
    )  # fmt: skip
    serving = asyncio.create_task(
        serve(*relays, broker=broker, run=run, until_end=True, allow_polling=True, log_metrics=log)
    )
    keywords |= {"nodes": 4, "assume_nodes": 4, "relay_timeout": 30, "on_amended": amended.append}
    async with Sink(broker, run, **keywords) as sink:
        chosen = [await sink.select(2), await sink.select(2, timeout=60, about="beacon 7")]
        await sink.end_run()
    await asyncio.wait_for(serving, 30)
    fields = ("round", "names", "outcomes", "status", "metrics", "failed", "failed_sensors")
    return {
        "selections": [
            {name: getattr(s, name) for name in (*fields, "members", "reruns", "about")}
            for s in chosen
        ],
        "wins": sorted([*win, win.about, win.sink == chosen[0].sink] for win in wins),
        "amended": len(amended),
    }


async def logged(url):
    with tempfile.TemporaryDirectory() as folder:
        await selections(url, log := str(Path(folder, "log.csv")))
        header, *rows = csv.reader(Path(log).read_text().splitlines())
    return [header, *sorted(row[2:] for row in rows)]


async def cause_of_failure(url):
    run = secrets.token_hex(4)
    serving = asyncio.create_task(serve(Relay("a", lambda: 0.5, timeout=20), broker=url, run=run))
    try:
        async with Sink(url, run, nodes=1, policy=Broken()) as sink:
            await sink.select(timeout=60)
    except RunFailed as error:
        return type(error.__cause__).__name__
    finally:
        serving.cancel()


async def main(url):
    return {
        "formulas": formulas(),
        "simulations": simulations(),
        "splitting": await selections(url),
        "shown": await selections(url, policy="poll-top"),
        "windows": await selections(url, policy=Halving()),
        "rules": await selections(url, policy=Wary()),
        "log": await logged(url),
        "cause": await cause_of_failure(url),
    }


print(json.dumps(asyncio.run(main(*sys.argv[1:]))))
