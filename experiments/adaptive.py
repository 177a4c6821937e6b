"""Measure the adaptive policy and print the results as Markdown tables, each with its explanation.

Run it as `python experiments/adaptive.py [TRACES_FOLDER]`. It takes a few minutes, and stops if any
round selects a wrong relay. protocol/policies/learning/learner.py describes the method.
"""

import argparse
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from relaysplit.analysis.rankings import LawSource
from relaysplit.analysis.serial import Serial
from relaysplit.analysis.simulator import simulate
from relaysplit.analysis.theory import optimal_load
from relaysplit.channels.traces import TraceFormat, read_trace
from relaysplit.protocol.laws import Law, Quantised, Uniform
from relaysplit.protocol.laws.tables import empirical
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.policies import Scheme
from relaysplit.protocol.policies.learning import Learner
from relaysplit.protocol.policies.splitting import SplittingSearch
from relaysplit.protocol.windows import Rules

LAWS = {
    "dBm": "normal:-70,8",
    "Linear SNR": "rayleigh:100",
    "Heavy tail": "lognormal:0,3",
    "Battery volts": "normal:3.7,0.01",
    "Integer dBm": "normal:-70,4,step=1",
    "Integers 1 to 10": "uniform:0.5,10.5,step=1",
}
# A law, and the same law 10 dB stronger.
STEPS = {
    "dBm": ("normal:-70,8", "normal:-60,8"),
    "Linear SNR": ("rayleigh:100", "rayleigh:1000"),
    "Integer dBm": ("normal:-70,4,step=1", "normal:-60,4,step=1"),
}
CHANGES = ("10 dB up", "10 dB down", "10 times more", "10 times fewer")
TRACES = {
    "POWDER": (
        "powder-frs/single_tx.csv",
        TraceFormat(missing=("-101",), ignore_columns=("*_x", "*_y", "*_coord")),
    ),
    "UJI": ("uji-library/trn01rss.csv", TraceFormat(missing=("100",))),
    "BLE": (
        "ble-tracks/straight_05_all_sensors.mbd",
        TraceFormat(relay_column="2", value_column="4", time_column="1", round_gap=0.1),
    ),
}
SIZES = (20, 100, 1000)
LAGS = (0, 64)
WARM_UP = 300

INTRODUCTION = """\
Figures are mean slots a round at the optimal load, for Q = 1 unless stated. Rounds count from 0.
"Lag 64" is `--parallel 65`: the sink learns from a round only after 64 more have opened. Such a
column repeats the measurement to its left with that lag. A column that names no n gives the worst
of 20, 100 and 1,000 relays."""
ABOUT_COLD_START = """\
The sink starts by assuming `uniform`. The figures are for rounds 300 to 599 of 5 seeds.
"Paper" is the paper's rules given the true law and 1,000 relays.
The last two columns are for rounds 0 to 299, so they include the learning."""
ABOUT_RIGHT_ASSUMPTION = """\
These are the extra slots over the paper's rules on the same metrics, counted from round 0: the
first 100 rounds of 50 seeds, and the first 2,000 rounds of 3 seeds."""
ABOUT_CHANGE = """\
The change comes 300 rounds after a start from `uniform`, and rounds count from the change. "More"
and "fewer" move the number of relays that have a metric between n and n/10, while all n remain
members. Over 10 seeds, rounds 80 to 99 are only 200 rounds, and all rows share the seeds, so a
figure below the paper's 2.47 is due to chance."""
ABOUT_COST = """\
Over 3,000 rounds from `uniform` with 1,000 relays, these are the processor time spent on learning,
how long a table stays unchanged, the points and bytes of the largest table, and how many slots the
last table needs to find that no relay has a metric."""
ABOUT_TRACES = """\
Each trace is played whole, with 5 seeds for the draws that break ties. "Pooled" starts from the law
of all the file's values, with n the mean number of relays that have one, which is hindsight that a
deployment lacks. "Uniform" knows only the members and the step. Most of the gap between the two on
UJI is the slow start from `uniform` with a step, which docs/reference/adaptive.md explains."""

# A stretch of a run: the true law, how many relays have a metric, and how many rounds it lasts.
Phase = tuple[Law, int, int]


def mean_slots(
    policy: str, law: Law, nodes: int, phases: Sequence[Phase], select: int, lag: int, seeds: int
) -> list[float]:
    """Each round's slots, averaged over seeds.

    The policy learns from a round only after `lag` more rounds have opened.
    """
    runs = []
    names, load = [str(rank) for rank in range(nodes)], optimal_load(select)
    for seed in range(seeds):
        serial = Serial(Scheme(policy, law), names, select, load, parallel=lag + 1)
        slots: list[int] = []
        for metrics, present, rounds in phases:
            numbers = np.arange(len(slots), len(slots) + rounds)
            for played in map(serial.play, LawSource(metrics, present, seed).rankings(numbers)):
                if played.wrong or played.status == "aborted":
                    raise AssertionError(f"seed {seed} did not select the best: {played}")
                slots.append(played.slots)
        runs.append(slots)
    return [fmean(column) for column in zip(*runs, strict=True)]


def ignorant(law: Law) -> Law:
    """`uniform`, with the step of `law` if it has one."""
    return Quantised(Uniform(), law.step) if isinstance(law, Quantised) else Uniform()


def cold_start(text: str, nodes: int, select: int, lag: int, seeds: int) -> tuple[float, float]:
    """From `uniform`, the mean slots of rounds 0 to 299 and of rounds 300 to 599."""
    law = parse_law(text)
    phases = [(law, nodes, 2 * WARM_UP)]
    slots = mean_slots("adaptive", ignorant(law), nodes, phases, select, lag, seeds)
    return fmean(slots[:WARM_UP]), fmean(slots[WARM_UP:])


def informed(
    policy: str, text: str, nodes: int, rounds: int, select: int, lag: int, seeds: int
) -> float:
    """The mean slots of the first `rounds` rounds when the assumed law is the true one."""
    law = parse_law(text)
    return fmean(mean_slots(policy, law, nodes, [(law, nodes, rounds)], select, lag, seeds))


def recovery(name: str, change: str, nodes: int, lag: int, seeds: int) -> tuple[float, float]:
    """The mean slots of rounds 0 to 99 after a change, and of rounds 80 to 99."""
    weak, strong = map(parse_law, STEPS[name])
    before, after = {
        "10 dB up": ((weak, nodes), (strong, nodes)),
        "10 dB down": ((strong, nodes), (weak, nodes)),
        "10 times more": ((weak, nodes // 10), (weak, nodes)),
        "10 times fewer": ((weak, nodes), (weak, nodes // 10)),
    }[change]
    phases = [(*before, WARM_UP), (*after, 100)]
    slots = mean_slots("adaptive", ignorant(weak), nodes, phases, 1, lag, seeds)
    return fmean(slots[-100:]), fmean(slots[-20:])


def footprint(text: str, nodes: int, rounds: int) -> tuple[float, float, int, int, int]:
    """From `uniform`: the learner's milliseconds a round, the rounds for which a table lasts, the
    most knots and bytes in a table, and the slots of an empty round under the last.
    """
    law, load = parse_law(text), optimal_load(1)
    learner, seconds = Learner(ignorant(law)), 0.0
    announced: list[Rules] = []
    for ranking in LawSource(law, nodes, 0).rankings(np.arange(rounds)):
        seconds -= time.process_time()
        rules = learner.rules(nodes, 1, load)
        seconds += time.process_time()
        if not announced or rules is not announced[-1]:
            announced.append(rules)
        # With Q = 1, the best two relays decide every outcome.
        keys = {str(rank): rules.key(*ranking.reading(rank)) for rank in range(2)}
        search = SplittingSearch(1, rules)
        while search.status is None and (window := rules.window(search.outcomes)):
            search.close_slot({name: None for name, key in keys.items() if window.holds(key)})
        seconds -= time.process_time()
        learner.observe(rules, search.outcomes)
        seconds += time.process_time()
    empty = SplittingSearch(1, announced[-1])
    while empty.status is None:
        empty.close_slot({})
    texts = [str(rules.law) for rules in announced]
    knots = max(text.partition(",step")[0].count(",") + 1 for text in texts) // 2
    longest = max(map(len, texts))
    return 1e3 * seconds / rounds, rounds / len(announced), knots, longest, len(empty.outcomes)


def trace_rows(folder: Path, seeds: int) -> Iterable[list[object]]:
    for name, (path, format) in TRACES.items():
        trace = read_trace(folder / path, format)
        values = [v for series in trace.values.values() for v in series if v is not None]
        pooled, present = empirical(values), round(len(values) / trace.rounds)
        starts = [
            ("splitting", pooled, present),
            ("adaptive", pooled, present),
            ("adaptive", ignorant(pooled), None),
        ]
        for select in (1, 3):
            row: list[object] = [name, trace.rounds, present, select]
            for policy, law, nodes in starts:
                runs = [
                    simulate(
                        Scheme(policy, law, nodes=nodes, seed=seed),
                        nodes=len(trace.values),
                        select=select,
                        rounds=trace.rounds,
                        metrics=trace.values,
                    ).summary()
                    for seed in range(seeds)
                ]
                if any(run["wrong_rounds"] for run in runs):
                    raise AssertionError(f"{policy} did not select the best in {name}")
                row.append(fmean(run["mean_slots"] for run in runs))
            yield row


def cold_rows(select: int) -> Iterable[list[object]]:
    for name, text in LAWS.items():
        runs = [[cold_start(text, n, select, lag, seeds=5) for n in SIZES] for lag in LAGS]
        paper = informed("splitting", text, SIZES[-1], 1000, select, lag=0, seeds=5)
        first = [max(early for early, _ in sizes) for sizes in runs]
        yield [name, *(late for _, late in runs[0]), max(x for _, x in runs[1]), paper, *first]


def informed_rows() -> Iterable[list[object]]:
    for name, text in LAWS.items():
        row: list[object] = [name]
        for rounds, seeds in ((100, 50), (2000, 3)):
            paper = {n: informed("splitting", text, n, rounds, 1, 0, seeds) for n in SIZES}
            for lag in LAGS:
                ratios = [
                    informed("adaptive", text, n, rounds, 1, lag, seeds) / paper[n] for n in SIZES
                ]
                row.append(f"{max(ratios) - 1:+.1%}")
        yield row


def recovery_rows() -> Iterable[list[object]]:
    for name in STEPS:
        for change in CHANGES:
            runs = [[recovery(name, change, n, lag, seeds=10) for n in SIZES] for lag in LAGS]
            worst = [max(run[part] for run in sizes) for part in (1, 0) for sizes in runs]
            yield [name, change, *worst]


def show(title: str, about: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n{about}\n\n| {header} |\n|" + "---|" * (header.count("|") + 1))
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="?", type=Path, help="the folder of the public traces")
    folder = parser.parse_args().traces
    if folder and (absent := [p for p, _ in TRACES.values() if not (folder / p).is_file()]):
        parser.error(f"{folder} has no {absent[0]}")
    show(
        "How to read the tables",
        INTRODUCTION,
        "Metric | True law",
        ([name, f"`{text}`"] for name, text in LAWS.items()),
    )
    for select in (1, 3):
        show(
            f"From uniform, Q = {select}",
            ABOUT_COLD_START,
            "Metric | n = 20 | n = 100 | n = 1,000 | Lag 64 | Paper | First 300 | Lag 64",
            cold_rows(select),
        )
    show(
        "Where the assumption is right",
        ABOUT_RIGHT_ASSUMPTION,
        "Metric | 100 rounds | 100, lag 64 | 2,000 rounds | 2,000, lag 64",
        informed_rows(),
    )
    show(
        "After a change",
        ABOUT_CHANGE,
        "Metric | Change | Rounds 80 to 99 | Lag 64 | Rounds 0 to 99 | Lag 64",
        recovery_rows(),
    )
    show(
        "Cost",
        ABOUT_COST,
        "Metric | ms a round | Rounds a table | Knots | Bytes | Slots of an empty round",
        ([name, *footprint(text, 1000, 3000)] for name, text in LAWS.items()),
    )
    if folder:
        show(
            "Measured traces",
            ABOUT_TRACES,
            "Trace | Rounds | n | Q | Paper, pooled | Adaptive, pooled | Adaptive, uniform",
            trace_rows(folder, seeds=5),
        )


if __name__ == "__main__":
    main()
