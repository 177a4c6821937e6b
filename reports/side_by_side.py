"""The figures of a comparison: a line for each run, and a panel for each measure."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..testbed.sweep.measures import MEASURES, interval
from .content import Chart
from .plot import spans_decades
from .series import Row
from .style import BLUE, INK, percent_ticks, plain_log_ticks, shorten

FIGURES = {
    "slots": ("Slots", ["mean_slots"]),
    "messages": ("Messages", ["mean_bursts", "mean_relay_messages", "mean_messages_both_ways"]),
    "latency": ("Latency", ["latency_median_ms", "latency_p99_ms"]),
    "errors": ("Wrong and suspect rounds", ["wrong_rate", "suspect_rate"]),
    "failures": ("Failed and short rounds", ["failure_rate", "short_rate"]),
    "outage": ("Outage and net rate", ["outage_rate", "net_rate"]),
}
LINE_LENGTH = 48


def side_by_side(rows: Sequence[Row], labels: list[str]) -> Iterator[Chart]:
    """A measure that is zero or unknown in every run gets no panel."""
    ticks = list(map(_wrapped, labels))
    height = 0.8 + len(rows) * (0.1 + 0.14 * max(tick.count("\n") + 1 for tick in ticks))
    for name, (title, candidates) in FIGURES.items():
        if not (measures := [m for m in candidates if any(row[m] for row in rows)]):
            continue
        figure = Figure((8.4, height), layout="constrained")
        data = []
        for axes, measure in zip(
            figure.subplots(1, len(measures), sharey=True, squeeze=False)[0], measures, strict=True
        ):
            points = [_point(measure, *run) for run in zip(labels, rows, strict=True)]
            _panel(axes, measure, points)
            data += points
        figure.axes[0].set_yticks(range(len(rows)), ticks)
        figure.axes[0].set_ylim(len(rows) - 0.5, -0.5)
        if any(point["theory"] for point in data):
            figure.legend(loc="outside upper right", ncols=2)
            figure.set_figheight(height + 0.25)
        yield Chart(name, title, " ".join(_remarks(name, rows, data)), figure, data)


def _wrapped(label: str) -> str:
    """In lines that break between settings."""
    lines: list[str] = []
    for part in label.split(", "):
        if lines and len(lines[-1]) + len(part) < LINE_LENGTH:
            lines[-1] += f", {shorten(part, LINE_LENGTH)}"
        else:
            lines.append(shorten(part, LINE_LENGTH))
    return ",\n".join(lines)


def _point(measure: str, label: str, row: Row) -> dict[str, Any]:
    low, high = (row[measure] is not None and interval(row, measure)) or (None, None)
    theory = row["expected_slots"] if measure == "mean_slots" else None
    about = {"measure": measure, "run": label, "store": row["store"]}
    return about | {"value": row[measure], "low": low, "high": high, "theory": theory}


def _panel(axes: Axes, measure: str, points: list[dict[str, Any]]) -> None:
    def column(name: str) -> tuple[list[float], list[int]]:
        places = [place for place, point in enumerate(points) if point[name] is not None]
        return [points[place][name] for place in places], places

    values, places = column("value")
    axes.plot(values, places, "o", color=BLUE, markersize=4.5, label="Measured", clip_on=False)
    (lows, places), (highs, _) = column("low"), column("high")
    axes.hlines(places, lows, highs, BLUE, linewidth=1.1)
    axes.plot(*column("theory"), "|", color=INK, markersize=10, label="Theory")
    axes.set_xlabel(MEASURES[measure].label)
    axes.tick_params(axis="y", length=0)
    if spans_decades(values) and not MEASURES[measure].is_rate:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
        return
    axes.set_xlim(0, 1.05 * axes.dataLim.xmax)
    if MEASURES[measure].is_rate:
        percent_ticks(axes.xaxis)


def _remarks(name: str, rows: Sequence[Row], data: list[dict[str, Any]]) -> Iterator[str]:
    if any(point["low"] is not None for point in data):
        yield "Bars are 95% intervals."
    if any(point["theory"] for point in data):
        yield "Theory assumes the right law, independent metrics and a clean radio."
    if name == "messages":
        yield "Bursts include answers to a poll. Messages from relays include control messages too."
    if name == "latency":
        yield "From the opening of a round's first slot to the close of its last."
    if name in ("messages", "latency") and any(row["parallel"] > 1 for row in rows):
        yield "Some runs had several rounds in flight, which share messages and slow each other."
    if any(point["value"] is None for point in data):
        yield "A run with no point did not measure it."
