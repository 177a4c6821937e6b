"""How often the mean slots' 95% interval holds the true mean, for docs/reference/formats.md.

python experiments/interval_coverage.py [SEEDS]

Each row is for five relays on one fading hop. The first three columns are for 1,000 rounds: taken
as independent, with the Doppler frequency stated, and with it not stated. The last two are for
runs that `--ci 0.1` stops. With 300 seeds, a share has a standard error of about 1.5 points.
"""

import sys
from statistics import fmean

from relaysplit.analysis.simulator import simulate
from relaysplit.analysis.tally import Tally
from relaysplit.analysis.theory import finite_mean_slots
from relaysplit.channels.fading.channel import FadingChannel
from relaysplit.channels.fading.model import Fading
from relaysplit.protocol.policies import Scheme

NODES, LOAD, ROUNDS, CI = 5, 1.088, 1_000, 0.1
TRUTH = finite_mean_slots(NODES, LOAD)


def simulated(doppler: float, seed: int, ci: float | None = None) -> Tally:
    channel = FadingChannel(Fading.parse(f"one-hop:doppler={doppler}"), seed)
    scheme, rounds = Scheme(law=channel.law(), load=LOAD, seed=seed), 10**6 if ci else ROUNDS
    return simulate(scheme, nodes=NODES, select=1, rounds=rounds, metrics=channel, ci=ci)


def coverage(tallies: list[Tally], plain: bool = False) -> str:
    widths = [tally.plain_ci95 if plain else tally.ci95 for tally in tallies]
    held = [
        abs(tally.summary()["mean_slots"] - TRUTH) <= width
        for tally, width in zip(tallies, widths, strict=True)
        if width is not None
    ]
    withheld = widths.count(None)
    return f"{fmean(held):.1%}" + f" ({withheld} withheld)" * bool(withheld)


def main(seeds: int) -> None:
    print("doppler | if independent | stated | not stated | --ci | its mean rounds")
    for doppler in (0.1, 0.032, 0.01):
        tallies = [simulated(doppler, seed) for seed in range(seeds)]
        cells = [coverage(tallies, plain=True), coverage(tallies)]
        for tally in tallies:
            tally.set_memory(None)
        stopped = [simulated(doppler, seed, CI) for seed in range(seeds)]
        rounds = fmean(tally.rounds for tally in stopped)
        print(doppler, *cells, coverage(tallies), coverage(stopped), f"{rounds:,.0f}", sep=" | ")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
