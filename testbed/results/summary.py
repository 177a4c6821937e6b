"""What a run comes to: the figures of `--json`, which docs/reference/formats.md explains."""

from array import array
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...analysis.batch_means import memory_of
from ...analysis.bursts import mean_bursts
from ...analysis.serial import SimulatedRound
from ...analysis.simulator import Detail, Watch, simulate
from ...analysis.tally import Tally
from ...analysis.theory import expected_slots, optimal_load
from ...channels.base import Channel, Fit
from ...channels.quantiles import METRIC
from ...collector.store import Store
from ...protocol.policies import Scheme, policy_named
from ...protocol.radio import Radio
from ...protocol.settings import LOCKSTEP
from ...protocol.values import named_numbers
from ..audit.by_channel import Audit
from ..options import stored_channel
from ..run import NOBODY, Progress, Run
from .outage import OutageTally
from .paired import batches_of
from .relays import RelayTally
from .warnings import (
    about_fleet,
    about_interval,
    about_theory,
    about_vouching,
    about_wrong_rounds,
    is_lossy,
)

COUNTERS = ("broadcasts", "repeats", "control_messages", "bad_messages")


def summarise(store: Store) -> dict[str, Any]:
    about_store = {"finished": store.finished, "version": store.version, "store": str(store.path)}
    if store.simulated:
        return store.simulated | about_store
    audit, latencies = Audit(store), array("f")
    failures: Counter[int] = Counter()  # Rounds, by how many sensors failed in them.
    sizes: Counter[int] = Counter()
    late = reruns = unmarked = slots = spoiled_slots = 0
    slot_ms = 0.0
    channel = stored_channel(store.settings)
    tally = Tally(memory_of(channel), store.settings["policy"])
    outage, relays = OutageTally(channel, store.settings), RelayTally(store, tally.wins)
    for (selection, wrong), _ in outage.add_stored(store, audit.rounds()):
        tally.add(selection.slots, sum(selection.bursts), selection.status, wrong)
        latencies.append(1e3 * (selection.closed - selection.opened))
        sizes[len(selection.members)] += 1
        relays.add(selection)
        slot_ms += sum(selection.slot_ms)
        late += selection.late
        reruns += selection.reruns
        unmarked += bool(wrong) and selection.status != "suspect"
        slots += selection.slots
        spoiled_slots += selection.slots * (bool(wrong) or selection.status == "suspect")
        if selection.failed is not None:
            failures[len(selection.failed)] += 1
    followed = audit.witnesses.all_follow
    if not (followed and (store.settings.get("metric") or store.settings.get("channel"))):
        tally.set_memory(None)  # Only the rounds can say what the relays' metrics were like.
    summary = _common(channel, store.settings, tally, sizes, is_lossy(store, slots, spoiled_slots))
    summary["warnings"] += about_wrong_rounds(store, channel, unmarked, summary["wrong_rounds"])
    summary["warnings"] += [
        *about_vouching(store),
        *about_fleet(store, summary["nodes"]),
        *(outage.warnings() if followed else ()),
    ]
    if not followed:  # Nothing that is said of the channel holds.
        summary |= dict.fromkeys(("metric", "channel", "trace", "expected_slots", "expected_basis"))
    counters, seconds = store.counters(), store.seconds()
    latency = None
    if latencies:
        median, p99 = np.percentile(latencies, [50, 99])
        latency = {"mean": float(np.mean(latencies)), "median": float(median), "p99": float(p99)}
    return summary | {
        **outage.figures(relays.names() if followed else ()),
        "clock": store.settings["clock"],
        "parallel": store.settings["parallel"],
        "network": store.settings.get("network"),
        "processes": store.settings.get("processes"),
        "seconds": seconds,
        "rounds_per_second": tally.rounds / seconds if seconds else None,
        "latency_ms": latency,
        "mean_slot_ms": slot_ms / (summary["mean_slots"] * tally.rounds) if latencies else None,
        "slot_ms": counters.get("slot_ms"),
        "late_bursts": late,
        "reruns": reruns,
        "unmarked_wrong_rounds": None if summary["wrong_rounds"] is None else unmarked,
        **{name: counters.get(name, 0) for name in COUNTERS},
        **_drops(store),
        **_messages(store, summary),
        "failed_sensors": sum(n * rounds for n, rounds in failures.items()) if failures else None,
        "failed_sensor_rounds": failures.total() - failures[0] if failures else None,
        "warnings": audit.warnings()
        + summary["warnings"]
        + store.warnings()
        + [*relays.warnings()],
        "relays": relays.rows(),
        **about_store,
        **tally.wins.figures(relays.names(), summary["select"]),
        "batches": batches_of({"mean_slots": tally.slots} | (outage.series if followed else {})),
    }


def summarise_simulation(
    run: Run,
    progress: Progress | None = None,
    watch: Watch | None = None,
    detail: Detail | None = None,
    detail_of: Collection[int] | None = None,
) -> dict[str, Any]:
    """Simulate the run, and give the figures that do not need a network.

    `watch`, `detail` and `detail_of` are the simulator's.
    """
    options, settings = run.settings, run.sink_settings() | run.testbed_settings()
    outage = OutageTally(run.channel, settings)

    def send_data(rounds: list[SimulatedRound]) -> None:
        outage.add(rounds)
        if watch:
            watch(rounds)

    tally = simulate(
        options.scheme,
        nodes=len(run.names),
        select=options.select,
        rounds=options.rounds,
        metrics=run.channel,
        ci=options.ci,
        parallel=options.parallel,
        progress=(lambda done: progress(done, options.rounds)) if progress else None,
        watch=send_data if outage.rate else watch,
        detail=detail,
        detail_of=detail_of,
    )
    summary = _common(run.channel, settings, tally, Counter({len(run.names): tally.rounds}))
    return summary | {
        **outage.figures(run.names),
        **tally.wins.figures(run.names, options.select),
        "batches": batches_of({"mean_slots": tally.slots} | outage.series),
    }


def is_exact(settings: Mapping[str, Any]) -> bool:
    """Whether no round may be wrong. Under a timed clock or radio errors, errors are the result."""
    lockstep: bool = settings.get("clock", LOCKSTEP) == LOCKSTEP
    return lockstep and not named_numbers(Radio, settings["radio"])


def failure(summary: Mapping[str, Any]) -> str | None:
    """Why the run failed, if it did."""
    exact = is_exact(summary)
    if summary["rounds"] and not summary["nodes"]:
        return NOBODY
    if exact and summary["wrong_rounds"]:
        return f"{summary['wrong_rounds']:,} round(s) selected the wrong relays"
    if exact and summary["aborted_rounds"] and not policy_named(summary["policy"]).may_abort:
        return f"{summary['aborted_rounds']:,} round(s) were aborted; `export` gives the reasons"
    return None


def sensor_failures(summary: Mapping[str, Any]) -> str | None:
    """The failed sensors in words, if there were any."""
    if not (failures := summary.get("failed_sensors")):
        return None
    return f"{failures:,} failure(s) in {summary['failed_sensor_rounds']:,} round(s)"


def outage_facts(s: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The outage and the net rate in words, each with its label."""

    def within(half_width: float | None, scale: float = 1, unit: str = "") -> str:
        return f" ± {scale * half_width:.2g}{unit}" if half_width else ""

    outage = f"{100 * s['outage_rate']:.3g}%{within(s['outage_ci95'], 100, '%')} of rounds"
    net = f"{s['net_rate']:#.3g}{within(s['net_rate_ci95'])} of {s['rate']:g} bit/s/Hz"
    if s["random_net_rate"] is None:
        return [("Outage", outage), ("Net rate", net)]
    other = "with a relay picked at random"
    return [
        ("Outage", f"{outage}; {100 * s['random_outage_rate']:.3g}% {other}"),
        ("Net rate", f"{net}; {s['random_net_rate']:#.3g} {other}"),
    ]


def fairness_text(s: Mapping[str, Any]) -> str | None:
    """The fairness in words, if it was measured."""
    if not (shares := s["win_shares"]) or len(shares) == 1:
        return None
    if (if_equal := s["fairness_if_equal"]) is None:
        chance = "the run is too short to say what equal relays would give"
    else:
        chance = f"equal relays would give about {if_equal:.3f}"
    most, least = max(shares, key=shares.get), min(shares.values())
    if never := sum(not share for share in shares.values()):
        rest = f"{never:,} of {len(shares):,} relays never won"
    else:
        rest = f"the smallest share is {100 * least:.3g}%"
    return (
        f"{s['fairness']:.3f} by Jain's index ({chance}). {most!r} won most, with "
        f"{100 * shares[most]:.3g}% of the wins, and {rest}"
    )


def _drops(store: Store) -> dict[str, float]:
    """A sink that keeps no record of each relay has counted only the times."""
    drops = store.counters().get("dropped_relays", 0)
    records = [record for _, record in store.relays() if record.drops]
    unnamed = max(drops - sum(record.drops for record in records), 0)
    return {"dropped_relays": len({record.name for record in records}) + unnamed, "drops": drops}


def _messages(store: Store, summary: Mapping[str, Any]) -> dict[str, float | None]:
    """All that the relays sent, beside what the paper's algorithm would send on a radio."""
    rounds, counters = summary["rounds"], store.counters()
    known = rounds and store.counted_by_every_sink("relay_messages")
    paper = None
    if summary["select"] == 1 and summary["nodes"]:
        own_load = policy_named(summary["policy"]).follows_paper
        paper = mean_bursts(summary["load"] if own_load else optimal_load(), summary["nodes"])
    both_ways = None
    if known and summary["nodes"] and store.counted_by_every_sink("sink_messages"):
        # A broadcast is one publish, and a delivery to each relay and to the sink itself.
        down = counters["sink_messages"] * (summary["nodes"] + 2)
        both_ways = (2 * counters["relay_messages"] + down) / rounds
    return {
        "mean_messages_both_ways": both_ways,
        "mean_relay_messages": counters["relay_messages"] / rounds if known else None,
        "mean_spared_messages": counters.get("spared_messages", 0) / rounds if known else None,
        "startup_messages": counters.get("startup_messages", 0) if known else None,
        "closing_messages": counters.get("closing_messages", 0) if known else None,
        "paper_messages": paper,
    }


def _common(
    channel: Channel,
    settings: Mapping[str, Any],
    tally: Tally,
    sizes: Counter[int],
    lossy: bool = False,
) -> dict[str, Any]:
    policy, select, load = settings["policy"], settings["select"], settings["load"]
    each = [expected_slots(Scheme(policy), select, load, nodes) for nodes in sizes]
    known = [pair for pair in each if pair]
    expected = basis = None
    if known and len(known) == len(each):
        weighted = zip(known, sizes.values(), strict=True)
        expected, basis = sum(pair[0] * n for pair, n in weighted) / tally.rounds, known[0][1]
    summary = {
        "nodes": max(sizes, default=settings["nodes"]),
        "fewest_nodes": min(sizes, default=settings["nodes"]),
        "select": select,
        "load": load,
        "policy": policy,
        **tally.summary(),
        "expected_slots": expected,
        "expected_basis": basis,
        **{name: settings.get(name) for name in ("seed", "metric", "trace", "trace_reading")},
        **{name: settings[name] for name in ("assume", "assume_nodes", "radio")},
        "channel": settings.get("channel"),
        "rank_by": settings.get("rank_by", METRIC),
    }
    has_windows, fit = policy_named(policy).has_windows, channel.fit(settings["assume"])
    # A run that is too short for an interval may still be plainly far from theory.
    judged = summary | {"ci95": summary["ci95"] or tally.plain_ci95}
    warnings = [*settings.get("trace_warnings", ()), *about_theory(judged, fit, lossy)]
    # Whether the formulas hold is decided here, and a sweep's figures follow it.
    if has_windows and fit in (Fit.UNEQUAL_RELAYS, Fit.OTHER_LAW):
        summary["expected_slots"] = summary["expected_basis"] = None
    return summary | {"warnings": [*warnings, *about_interval(tally)]}
