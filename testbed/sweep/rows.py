"""A sweep's results as flat rows, one for each point of each grid."""

from os import PathLike
from pathlib import Path
from typing import Any

from ...protocol.values import as_text
from ..options import OPTIONS
from ..results.outage import FIGURES
from .baselines import compared, row_baselines
from .points import ACCESS
from .settings import PARTS, split_parts
from .store import PointResult, SweepStore

_COUNTS = ("wrong", "unmarked_wrong", "suspect", "short")
_FROM_SUMMARY = (
    "nodes",
    "select",
    "load",
    "policy",
    "rounds",
    "mean_slots",
    "ci95",
    "expected_slots",
    "expected_basis",
    "mean_bursts",
    *(f"{kind}_rounds" for kind in _COUNTS),
    "aborted_rounds",
    "failure_rate",
    "late_bursts",
    "reruns",
    "dropped_relays",
    "seconds",
    "rounds_per_second",
    "mean_slot_ms",
    "slot_ms",
    "processes",
    "load_average",
)


# The options of each release, in the order of its columns. Later ones come last in a row,
# so that a reader which counts columns goes on working.
_FIRST_OPTIONS = (
    *("ci", "parallel", "metric", "trace", "seed", "missing", "ignore_columns", "keep_columns"),
    *("relay_column", "value_column", "round_column", "time_column", "round_gap", "header"),
    *("encoding", "delimiter", "decimal", "assume", "assume_nodes", "deadline", "radio"),
    *("patience", "clock", "relay_timeout", "settle", "network", "private_broker", "broker"),
)
_SECOND_OPTIONS = (
    *("channel", "columns", "where", "round_window", "round_by", "name_case", "ids"),
    *("mqtt_version", "max_rate", "rate", "slot_share"),
)


def read_rows(path: str | PathLike[str], earlier: bool = False) -> list[dict[str, Any]]:
    """The finished points of the file as it was last run: `pandas.DataFrame(read_rows(path))`.

    `earlier` adds the points that the file no longer has, with a `grid` of None.
    """
    with SweepStore(Path(path)) as store:
        (_, layout), results = store.experiment(), store.results()
    places: list[tuple[str | None, str]] = [
        (grid.name, point["key"]) for grid in layout.grids for point in grid.points
    ]
    if earlier:
        current = layout.keys
        places += [(None, key) for key in results if key not in current]
    baselines = row_baselines(layout)
    return [
        {"grid": grid}
        | flatten(results[key])
        | compared(key, baselines.get((grid, key)) if grid else None, results)
        for grid, key in dict.fromkeys(places)
        if key in results
    ]


def flatten(result: PointResult) -> dict[str, Any]:
    """What was measured, and then the options. What does not apply is None."""
    summary = result.summary
    options = {
        name: as_text(value) or None if isinstance(value, list) else value
        for name, value in result.options.items()
    }

    # A stored summary that lacks this count was audited wholly or not at all.
    audited = summary.get(
        "audited_rounds", summary["rounds"] * (summary["wrong_rounds"] is not None)
    )

    def per_round(name: str) -> float | None:
        total, rounds = summary.get(name), audited if "wrong" in name else summary["rounds"]
        return None if total is None or not rounds else total / rounds

    row = {"engine": result.engine} | {name: summary.get(name) for name in _FROM_SUMMARY}
    row |= {f"{kind}_rate": per_round(f"{kind}_rounds") for kind in _COUNTS}
    row["mean_control_messages"] = per_round("control_messages")
    latency = summary.get("latency_ms") or {}
    row |= {f"latency_{name}_ms": latency.get(name) for name in ("median", "mean", "p99")}
    row |= {name: options[name] for name in _FIRST_OPTIONS}
    row["metric"] = options["metric"] or summary["metric"]
    parts = split_parts(options)
    row |= {name: parts[name] for name, (option, _) in PARTS.items() if option in _FIRST_OPTIONS}
    row |= {
        "warnings": "; ".join(summary["warnings"]) or None,
        "point": result.key,
        "created": result.created,
        "version": result.version,
        "mean_relay_messages": summary.get("mean_relay_messages"),
        "audited_rounds": audited,
    }
    row |= {name: options.get(name) for name in _SECOND_OPTIONS}
    row |= parts | {name: summary.get(name) for name in FIGURES}
    row |= {name: options.get(name) for name in OPTIONS if name not in (*row, *ACCESS)}
    shares = list((summary.get("win_shares") or {}).values())
    return row | {
        "fairness": summary.get("fairness"),
        "fairness_if_equal": summary.get("fairness_if_equal"),
        "largest_win_share": max(shares, default=None),
        "relays_never_selected": shares.count(0) if shares else None,
        "mean_messages_both_ways": summary.get("mean_messages_both_ways"),
    }
