"""The simulator's speed against a loop over the protocol core."""

from time import perf_counter

from ...analysis.loads import load_for
from ...analysis.numerics import check_count
from ...analysis.simulator import simulate
from ...channels.seeded import SeededMetric
from ...protocol.chance import draws
from ...protocol.limits import MAX_ROUNDS
from ...protocol.play import play
from ...protocol.policies import Scheme, make_policy
from ...protocol.search import Reading


def measure_speed(
    nodes: int = 50, select: int = 1, rounds: int = 1_000_000, core_rounds: int = 2_000
) -> dict[str, float]:
    """The rounds a second of the simulator and of the core, and the `ratio` of the two.

    The simulator's time includes drawing its metrics and auditing its rounds. The core's does not.
    """
    check_count("core_rounds", core_rounds, MAX_ROUNDS)
    scheme = Scheme()
    load = load_for(scheme, select)
    start = perf_counter()
    simulate(scheme, nodes=nodes, select=select, rounds=rounds, metrics=scheme.law)
    simulator_rate = rounds / (perf_counter() - start)

    policy, names = make_policy(scheme), [str(index) for index in range(nodes)]
    relays = [(n, SeededMetric(scheme.law, scheme.seed, n), draws(scheme.seed, n)) for n in names]
    seconds = 0.0
    for number in range(core_rounds):
        readings = {
            name: Reading(metric(number), draw.bits(number)) for name, metric, draw in relays
        }
        start = perf_counter()
        play(policy, names, readings, select, load, number)
        seconds += perf_counter() - start
    core_rate = core_rounds / seconds
    return {
        "simulator_rounds_per_second": simulator_rate,
        "core_rounds_per_second": core_rate,
        "ratio": simulator_rate / core_rate,
    }
