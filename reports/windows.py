"""One round, slot by slot: its windows closing on the winners."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from ..collector.store import Store
from ..protocol.windows import COLLISION, IDLE, RECHECK, SUCCESS
from ..sink.selection import Selection
from ..testbed.audit.by_channel import Audit
from ..testbed.results.rows import slot_rows
from .content import Chart
from .style import GREEN, INK, ORANGE, panels, shorten, whole_ticks

MOST_SLOTS = 200
MOST_LINES = 60
MOST_NAMED = 10
OUTCOMES = {IDLE: "Idle", RECHECK: "Idle", COLLISION: "Collision", SUCCESS: "Success"}
FILLS = {"Idle": "#c4c4c4", "Collision": ORANGE, "Success": GREEN}
# A tie-break searches the whole range of floats. Bounds beyond this are too large for an axis.
LARGEST = 1e150


def clarity(selection: Selection) -> int:
    """How well a round shows the rules. The best is `ok`, short, and has every kind of outcome."""
    spare = selection.slots - 2 * len(selection.names)
    return 8 * (selection.status == "ok") + 2 * len(set(selection.outcomes)) + (2 <= spare <= 4)


def windows_chart(store: Store, selection: Selection) -> Chart:
    rows, truth = slot_rows(store, selection.round), Audit(store).true_metrics(selection) or {}
    reported = zip(selection.names, selection.metrics, strict=True)
    metrics = truth | {name: metric for name, metric in reported if metric is not None}
    shown = rows[:MOST_SLOTS]
    bottom, top = _span(shown, [metrics[name] for name in selection.names if name in metrics])

    def clipped(bound: float | None, end: float) -> float:
        return end if bound is None else min(max(bound, bottom), top)

    figure, [axes] = panels()
    for outcome, fill in FILLS.items():
        if some := [row for row in shown if OUTCOMES[row["outcome"]] == outcome]:
            lows = [clipped(row["lower"], bottom) for row in some]
            highs = [clipped(row["upper"], top) for row in some]
            heights = [high - low for low, high in zip(lows, highs, strict=True)]
            slots = [row["slot"] for row in some]
            # A bar that is too thin to see is given an outline.
            edges = [1.5 * (height < (top - bottom) / 200) for height in heights]
            axes.bar(slots, heights, 0.7, lows, color=fill, ec=fill, linewidth=edges, label=outcome)
    seen = sorted((value for value in metrics.values() if bottom <= value <= top), reverse=True)
    if seen:
        ends = 0.4, len(shown) + 0.6
        axes.hlines(seen[:MOST_LINES], *ends, INK, linewidth=0.6, label="A relay's metric")
    winners = {
        name: metrics.get(name, (clipped(row["lower"], bottom) + clipped(row["upper"], top)) / 2)
        for row in shown
        for name in row["winners"]
    }
    axes.set(xlabel="Slot", ylabel="Metric", xlim=(0.4, len(shown) + 0.6), ylim=(bottom, top))
    whole_ticks(axes.xaxis, 10)
    axes.grid(visible=False)
    _name_winners(axes, winners)
    figure.legend(loc="outside upper right", ncols=4, handlelength=1.2, columnspacing=1)

    caption = "Each bar is a slot's window: the relays whose metric lies in it send a burst."
    if selection.shows_metrics:
        caption += " Bursts that carry their metrics do not collide, because the sink ranks them."
        caption += " The other relays' metrics come from the testbed." * bool(truth)
    elif truth:
        caption += " The sink never sees the metrics; they come from the testbed."
    if any(row["level"] for row in shown):
        caption += " A bar with no height separates metrics that the assumed law cannot."
    if len(rows) > len(shown):
        caption += f" These are the first {len(shown)} of {len(rows):,} slots."
    if selection.status != "ok":
        caption += f" The round is marked {selection.status}."
    data = []
    for row in rows:  # A slot with several winners has a line for each of them.
        names, row["outcome"] = row.pop("winners"), OUTCOMES[row["outcome"]].lower()
        data += [row | {"selected": name, "metric": metrics.get(name)} for name in names or [None]]
    return Chart("windows", f"Round {selection.round:,}", caption, figure, data)


def _span(rows: Sequence[Mapping[str, Any]], winners: list[float]) -> tuple[float, float]:
    bounds = [row[side] for row in rows if not row["level"] for side in ("lower", "upper")]
    values = [v for v in [*bounds, *winners] if v is not None and abs(v) < LARGEST] or [0.0]
    low, high = min(values), max(values)
    margin = 0.12 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _name_winners(axes: Axes, winners: Mapping[str, float]) -> None:
    """Names go in the right margin, pushed apart where their metrics are close."""
    (bottom, top), ceiling = axes.get_ylim(), 1.0
    named = sorted(list(winners.items())[:MOST_NAMED], key=lambda winner: -winner[1])
    for place, (name, value) in enumerate(named):
        height = min(max((value - bottom) / (top - bottom), 0), 1)
        ceiling = max(min(height, ceiling - 0.06), 0.06 * (len(named) - 1 - place))
        axes.annotate(
            shorten(name, 20),
            (1, height),
            (1.05, ceiling),
            xycoords="axes fraction",
            va="center",
            fontsize=8,
            arrowprops={"arrowstyle": "-", "color": GREEN, "relpos": (0, 0.5), "shrinkB": 0},
        )
