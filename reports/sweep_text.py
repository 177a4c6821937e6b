"""A sweep's results, for people: a table for each grid."""

import shlex
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from ..testbed.results.paired import Difference
from ..testbed.sweep.layout import FLEET, SIMULATOR, Grid, Layout
from ..testbed.sweep.measures import is_uneven
from ..testbed.sweep.store import PointResult

MOST_WARNINGS = 5
FORMATS = {
    "rounds": ("rounds", ","),
    "mean_slots": ("slots", ".3f"),
    "ci95": ("± 95%", ".3f"),
    "expected_slots": ("theory", ".3f"),
    "wrong_rounds": ("wrong", ","),
    "suspect_rounds": ("suspect", ","),
    "aborted_rounds": ("aborted", ","),
}
# These are shown only for a grid that has a rate.
DATA_FORMATS = {"outage_rate": ("outage", ".3g"), "net_rate": ("net rate", ".3f")}
# These are shown only for a grid in which some relays win more than chance explains.
FAIRNESS_FORMATS = {"fairness": ("fairness", ".3f"), "fairness_if_equal": ("if equal", ".3f")}
DIFFERENCES = {"mean_slots_difference": "slots - baseline", "net_rate_difference": "net - baseline"}


def sweep_text(summary: Mapping[str, Any], layout: Layout, results: list[PointResult]) -> str:
    lines = []
    for grid in layout.grids:
        own = {row["point"]: row for row in summary["rows"] if row["grid"] == grid.name}
        lines += [*_table(grid, own), ""]
    lines += _fleet_warnings(results)
    if partly := _partly_audited(results):
        lines.append(f"{partly:,} point(s) have rounds that are not known to have been audited.")
    return "\n".join(
        [
            *lines,
            "{points:,} point(s): {ran:,} run now, {reused:,} already stored.".format_map(summary),
            f"Results: {summary['store']}",
            f"Figures: relaysplit report {shlex.quote(summary['store'])}",
        ]
    )


def _fleet_warnings(results: list[PointResult]) -> list[str]:
    """Other hosts may not have done what the file says, so that is said here."""
    counts = Counter(w for r in results if r.engine == FLEET for w in set(r.summary["warnings"]))
    commonest = sorted(counts, key=lambda text: (-counts[text], text))
    lines = [f"Warning, at {counts[text]:,} point(s): {text}\n" for text in commonest]
    more = ["More are in the column `warnings` of `relaysplit export`.\n"]
    return lines[:MOST_WARNINGS] + more * (len(lines) > MOST_WARNINGS)


def _partly_audited(results: list[PointResult]) -> int:
    """A point that was stored with no count may not have had every round checked."""
    return sum(
        r.summary["audited_rounds"] < r.summary["rounds"]
        if "audited_rounds" in r.summary
        else r.engine == SIMULATOR
        for r in results
    )


def _table(grid: Grid, rows: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    formats = FORMATS | (DATA_FORMATS if "rate" in grid.points[0]["settings"] else {})
    formats |= FAIRNESS_FORMATS if any(map(is_uneven, rows.values())) else {}
    compared = [name for name in DIFFERENCES if any(r[name] is not None for r in rows.values())]
    headings = [heading for heading, _ in formats.values()] + [DIFFERENCES[n] for n in compared]
    lines = [[*grid.axes, *headings]]
    for point in grid.points:
        row = rows.get(point["key"], {})
        lines.append(
            [_shortened(str(point["settings"][axis])) for axis in grid.axes]
            + ["-" if row.get(k) is None else format(row[k], f) for k, (_, f) in formats.items()]
            + [_difference(row, name) for name in compared]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield grid.name + (f": {grid.label}" if grid.label else "")
    for line in lines:
        yield "  " + "  ".join(map(str.rjust, line, widths))


def _difference(row: Mapping[str, Any], name: str) -> str:
    if row.get(name) is None:
        return "-"
    is_baseline = row["baseline"] == row["point"]
    return "baseline" if is_baseline else Difference(row[name], row[f"{name}_ci95"]).text()


def _shortened(setting: str) -> str:
    """The table of a distribution runs to thousands of characters."""
    return setting if len(setting) <= 200 else f"{setting[:20]}…{setting[-20:]}"
