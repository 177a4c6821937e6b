"""A finished round as the page draws it: a window and an outcome for each slot."""

import math
from typing import Any

from ...protocol.windows import CELLS, COLLISION, IDLE, SUCCESS, Rules, metric_of
from ...protocol.wire.broadcast import Result
from .rounds import MOST_NAMES, MOST_SLOTS, SeenRound, SeenSlot

# A window's place, from 0 at the best end of the drawing to 1, and its lower and upper metric.
Placed = tuple[float, float, float, float]
MARGIN = 0.15


def replay_of(round: SeenRound, result: Result) -> dict[str, Any]:
    """A slot's `bursts` is None if the watcher did not hear it, and its `window` if that is not
    known. `reach` is the share of all metrics that the drawing spans, by the sink's law.
    """
    last = round.last
    seen = [round.slots.get(number + 1) for number in range(min(round.length, MOST_SLOTS))]
    outcomes = [*last.outcomes, _last_outcome(round, result)]
    if last.rules:
        kind, (windows, reach) = "law", _by_law(last.rules, outcomes[: len(seen)])
    else:
        kind, windows, reach = "chosen" if last.asked is None else "poll", _by_ends(seen), None
    return {
        "round": result.round,
        "about": result.about,
        "status": result.status,
        "selected": result.selected[:MOST_NAMES],
        "winners": len(result.selected),
        "kind": kind,
        "shown": last.show,
        "length": round.length,
        "reruns": round.reruns,
        "reach": reach,
        "slots": [
            {
                "outcome": outcome,
                "window": window and window[:2],
                "metrics": window and _in_words(*window[2:]),
                "asked": slot and slot.asked,
                "bursts": slot and slot.bursts,
                "names": slot.names if slot else [],
            }
            for slot, window, outcome in zip(seen, windows, outcomes, strict=False)
        ],
    }


def _last_outcome(round: SeenRound, result: Result) -> str:
    """No broadcast carries it, so it is inferred from the result and from the bursts."""
    slot, last = round.slots.get(round.length), round.last
    bursts = slot.bursts if slot else 0
    if last.rules and result.status in ("ok", "suspect"):
        if len(result.selected) > last.outcomes.count(SUCCESS):
            return SUCCESS
        return IDLE if bursts < 2 else COLLISION
    if bursts > 1 and not last.show:
        return COLLISION
    return SUCCESS if bursts else IDLE


def _by_law(rules: Rules, outcomes: list[str]) -> tuple[list[Placed | None], float]:
    """Windows on the paper's scale y. Those inside one cell are too narrow to have a width."""
    spans = []
    for window in rules.windows(outcomes):
        low, high = (window.prefix[0],) * 2 if window.prefix else (window.low, window.high)
        spans.append((low / CELLS, high / CELLS, *rules.thresholds(window)))
    reach = min(max(3 * rules.load, *(span[1] for span in spans)), rules.nodes)
    placed: list[Placed | None] = [(a / reach, b / reach, low, up) for a, b, low, up in spans]
    return placed + [None] * (len(outcomes) - len(placed)), reach / rules.nodes


def _by_ends(slots: list[SeenSlot | None]) -> list[Placed | None]:
    """Windows on the metric's own scale, which reaches a little beyond their finite edges."""
    spans = [_metrics(slot) if slot else None for slot in slots]
    edges = [edge / 2 for span in spans if span for edge in span if math.isfinite(edge)]
    best, worst = max(edges, default=0.0), min(edges, default=0.0)  # Halves cannot overflow.

    def place(metric: float) -> float:
        if math.isinf(metric):
            return float(metric < 0)
        share = (best - metric / 2) / (best - worst) if best > worst else 0.5
        return MARGIN + (1 - 2 * MARGIN) * share

    return [span and (place(span[1]), place(span[0]), *span) for span in spans]


def _metrics(slot: SeenSlot) -> tuple[float, float]:
    if slot.asked is not None or not slot.ends:
        return -math.inf, math.inf
    upper, lower = (metric_of(int(end[:16], 16)) for end in slot.ends)
    return min(lower, upper), upper


def _in_words(lower: float, upper: float) -> str:
    if lower == -math.inf:
        return "any metric" if upper == math.inf else f"up to {upper:.4g}"
    if upper == math.inf:
        return f"above {lower:.4g}"
    for digits in range(4, 10):
        if (low := f"{lower:.{digits}g}") != (high := f"{upper:.{digits}g}"):
            return f"{low} to {high}"
    return f"at {lower:.6g}"
