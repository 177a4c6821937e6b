"""What a run comes to: the figures that `--json` prints. docs/results.md explains each."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...analysis.bursts import mean_bursts
from ...analysis.serial import SimulatedRound
from ...analysis.simulator import simulate
from ...analysis.tally import Tally
from ...analysis.theory import expected_slots, optimal_load
from ...channels.base import Channel, Fit
from ...collector.store import Store
from ...protocol.policies import Scheme, policy_named
from ...protocol.radio import Radio
from ...protocol.settings import LOCKSTEP
from ...protocol.values import named_numbers
from ...sink.diagnostics.symptoms import BEING_LOST
from ..audit.by_channel import Audit
from ..options import stored_channel
from ..run import Progress, Run
from .outage import FIGURES, Delivery, EndedRound, send_stored

FAR_ABOVE_THEORY = 1.25
COUNTERS = ("broadcasts", "repeats", "control_messages", "bad_messages", "dropped_relays")
# With a longer memory, the mean slots vary about 1.3 times as much as their interval says, or more.
SLOW_MEMORY = 100
_SLOW_CHANNEL = (
    "the interval of the mean slots takes rounds as independent, so on this slow channel it is too "
    "narrow, and --ci stops too soon: compare several seeds"
)
_OTHER_LAW = (
    "this is far above theory, and the sink does not assume the channel's law: drop --assume, or "
    "give the sink the same --channel"
)


def summarise(store: Store) -> dict[str, Any]:
    audit, tally, latencies = Audit(store), Tally(), array("f")
    failures: Counter[int] = Counter()  # Rounds, by how many sensors failed in them.
    sizes: Counter[int] = Counter()
    late = reruns = unmarked = slots = spoiled_slots = 0
    slot_ms = 0.0
    channel = stored_channel(store.settings)
    delivery, names = Delivery.of(channel, store.settings), set[str]()
    members: tuple[str, ...] = ()
    for (selection, wrong), _ in send_stored(audit.rounds(), delivery):
        tally.add(selection.slots, sum(selection.bursts), selection.status, wrong)
        latencies.append(1e3 * (selection.closed - selection.opened))
        sizes[len(selection.members)] += 1
        if selection.members is not members:
            members = selection.members
            names.update(members)
        slot_ms += sum(selection.slot_ms)
        late += selection.late
        reruns += selection.reruns
        unmarked += bool(wrong) and selection.status != "suspect"
        slots += selection.slots
        spoiled_slots += selection.slots * (bool(wrong) or selection.status == "suspect")
        if selection.failed is not None:
            failures[len(selection.failed)] += 1
    fragile = store.settings["clock"] != LOCKSTEP
    named = any(BEING_LOST in warning for warning in store.warnings())
    spoiled = spoiled_slots > (1 - 1 / FAR_ABOVE_THEORY) * slots
    summary = _common(channel, store.settings, tally, sizes, fragile and (named or spoiled))
    if fragile and unmarked and not (store.settings["radio"] or store.settings.get("network")):
        summary["warnings"].append(
            f"{unmarked:,} wrong round(s) are not marked suspect, as happens when bursts are lost. "
            "If the broker limits how often a client may publish, give that as --max-rate"
        )
    seed, sinks = store.settings.get("seed"), store.sink_settings.get("seed")
    if summary["wrong_rounds"] and seed != sinks and sinks and not channel.recorded:
        summary["warnings"].append(
            f"the audit used seed {seed}, but the sink had seed {sinks}. Unless the relays had "
            f"seed {seed}, its verdicts and any outage are false: give the collector their --seed"
        )
    counters, seconds = store.counters(), store.seconds()
    latency = None
    if latencies:
        median, p99 = np.percentile(latencies, [50, 99])
        latency = {"mean": float(np.mean(latencies)), "median": float(median), "p99": float(p99)}
    return summary | {
        **_delivered(store.settings, delivery, sorted(names)),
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
        **_messages(store, summary),
        "failed_sensors": sum(n * rounds for n, rounds in failures.items()) if failures else None,
        "failed_sensor_rounds": failures.total() - failures[0] if failures else None,
        "warnings": audit.warnings() + summary["warnings"] + store.warnings(),
        "finished": store.finished,
        "version": store.version,
        "store": str(store.path),
    }


def summarise_simulation(run: Run, progress: Progress | None = None) -> dict[str, Any]:
    """Simulate the run, and give the figures that do not need a network."""
    options, settings = run.options, run.sink_settings() | run.testbed_settings()
    delivery = Delivery.of(run.channel, settings)

    def send(rounds: list[SimulatedRound]) -> None:
        assert delivery
        delivery.send([EndedRound(r.number, r.slots, r.selected, r.status) for r in rounds])

    tally = simulate(
        run.scheme,
        nodes=len(run.names),
        select=options.select,
        rounds=run.rounds,
        metrics=run.channel,
        ci=options.ci,
        parallel=options.parallel,
        progress=(lambda done: progress(done, run.rounds)) if progress else None,
        watch=send if delivery else None,
    )
    summary = _common(run.channel, settings, tally, Counter({len(run.names): tally.rounds}))
    return summary | _delivered(settings, delivery, run.names)


def _delivered(
    settings: Mapping[str, Any], delivery: Delivery | None, names: Sequence[str]
) -> dict[str, float | None]:
    figures = delivery.figures(names) if delivery and names else dict.fromkeys(FIGURES)
    return {"rate": settings.get("rate"), "slot_share": settings.get("slot_share", 0.0)} | figures


def is_exact(settings: Mapping[str, Any]) -> bool:
    """Whether no round may be wrong. Under a timed clock or radio errors, errors are the result."""
    lockstep: bool = settings.get("clock", LOCKSTEP) == LOCKSTEP
    return lockstep and not named_numbers(Radio, settings["radio"])


def failure(summary: Mapping[str, Any]) -> str | None:
    """Why the run failed, if it did."""
    exact = is_exact(summary)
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


def delivery_facts(s: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The outage and the net rate in words, each with its label."""

    def within(half_width: float | None, scale: float = 1, unit: str = "") -> str:
        return f" ± {scale * half_width:.2g}{unit}" if half_width else ""

    outage = f"{100 * s['outage_rate']:.3g}%{within(s['outage_ci95'], 100, '%')} of rounds"
    net = f"{s['net_rate']:#.3g}{within(s['net_rate_ci95'])} of {s['rate']:g} bit/s/Hz"
    other = "with a relay picked at random"
    return [
        ("Outage", f"{outage}; {100 * s['random_outage_rate']:.3g}% {other}"),
        ("Net rate", f"{net}; {s['random_net_rate']:#.3g} {other}"),
    ]


def _messages(store: Store, summary: Mapping[str, Any]) -> dict[str, float | None]:
    """All that the relays sent, beside what the paper's algorithm would send on a radio."""
    rounds, counters = summary["rounds"], store.counters()
    known = rounds and store.counted_by_every_sink("relay_messages")
    paper = None
    if summary["select"] == 1 and summary["nodes"]:
        own_load = policy_named(summary["policy"]).follows_paper
        paper = mean_bursts(summary["load"] if own_load else optimal_load(), summary["nodes"])
    return {
        "mean_relay_messages": counters["relay_messages"] / rounds if known else None,
        "mean_spared_messages": counters.get("spared_messages", 0) / rounds if known else None,
        "startup_messages": counters.get("startup_messages", 0) if known else None,
        "paper_messages": paper,
    }


def _far_above_theory(
    summary: Mapping[str, Any], slots: float, load: float, with_metrics: bool, lossy: bool
) -> list[str]:
    """Where bursts carry metrics, a crowded window costs messages instead of slots."""
    if summary["ci95"] is None:
        return []
    times = summary["mean_slots"] / slots
    far: bool = summary["mean_slots"] - summary["ci95"] > FAR_ABOVE_THEORY * slots
    if with_metrics:
        times = max(times, crowding := summary["mean_bursts"] / (load * slots))
        far |= crowding > FAR_ABOVE_THEORY + 3 / math.sqrt(load * summary["rounds"])
    advice = (
        "law, or relays keep them private: try --policy adaptive-poll-top"
        if with_metrics
        else "law: try --policy adaptive"
    )
    cause = (
        "and messages were late or lost: give a longer --slot-ms, or --max-rate if the broker "
        "limits publishes"
        if lossy
        else f"so the metrics do not follow the assumed {advice}, and give --assume a step=S if "
        "they are quantised"
    )
    return far * [f"this is far above theory ({times:.1f} times), {cause}"]


def _common(
    channel: Channel,
    settings: Mapping[str, Any],
    tally: Tally,
    sizes: Counter[int],
    lossy: bool = False,
) -> dict[str, Any]:
    """A run is `lossy` if messages that were late or lost may have cost it slots."""
    policy, select, load = settings["policy"], settings["select"], settings["load"]
    each = [expected_slots(Scheme(policy), select, load, nodes) for nodes in sizes]
    known = [pair for pair in each if pair]
    expected = basis = None
    if known and len(known) == len(each):
        weighted = zip(known, sizes.values(), strict=True)
        expected, basis = sum(pair[0] * n for pair, n in weighted) / tally.rounds, known[0][1]
    kind, fit = policy_named(policy), channel.fit(settings["assume"])
    summary = tally.summary()
    warnings = list(settings.get("trace_warnings", ()))
    # Under its own law, a channel may stray from theory for long with nothing amiss.
    may_stray = settings["radio"] or (fit in (Fit.EXACT, Fit.UNEQUAL_RELAYS) and not lossy)
    if kind.has_windows and not kind.learns and expected and not may_stray:
        far = _far_above_theory(summary, expected, load, kind.asks_for_metrics, lossy)
        warnings += [_OTHER_LAW] if far and fit is Fit.OTHER_LAW and not lossy else far
    if kind.has_windows and fit in (Fit.UNEQUAL_RELAYS, Fit.OTHER_LAW):
        expected = basis = None
    slow = SLOW_MEMORY < channel.memory < math.inf
    if slow and (summary["ci95"] or kind.has_windows):
        warnings.append(_SLOW_CHANNEL)
    return {
        "nodes": max(sizes, default=settings["nodes"]),
        "fewest_nodes": min(sizes, default=settings["nodes"]),
        "select": select,
        "load": load,
        "policy": policy,
        **summary,
        "expected_slots": expected,
        "expected_basis": basis,
        **{name: settings.get(name) for name in ("seed", "metric", "trace", "trace_reading")},
        **{name: settings[name] for name in ("assume", "assume_nodes", "radio")},
        "channel": settings.get("channel"),
        "warnings": warnings,
    }
