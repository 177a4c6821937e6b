"""Draws the README's picture of one round: python docs/figures/splitting.py

Only the relays' metrics are chosen here. The outcomes, the windows and the winner come from the
protocol's own rules.
"""

from collections.abc import Iterator
from pathlib import Path

from relaysplit.analysis.simulator import simulate_rounds
from relaysplit.analysis.theory import optimal_load
from relaysplit.protocol.laws import Uniform
from relaysplit.protocol.policies import Scheme
from relaysplit.protocol.windows import COLLISION, IDLE, SUCCESS, Rules

METRICS = {"A": 41, "B": 76, "C": 12, "D": 58, "E": 83, "F": 27, "G": 65, "H": 35}
LAW = Uniform(0, 100)

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 30, 730, 52, 88
INK, GREY = "#222222", "#666666"
# For each outcome: its name, what it means, the window's fill, and the colour of its relays.
OUTCOMES = {
    IDLE: ("Idle", "Nobody answers, so the window moves down.", "#e4e4e4", GREY),
    COLLISION: ("Collision", "Several answer, so the window is split.", "#fbdcb8", "#b34700"),
    SUCCESS: ("Success", "Only {winner} answers, so it is the best.", "#bfe8d9", "#00734f"),
}


def x_of(metric: float) -> float:
    """Where a metric lies on the page. The top window has no upper end, and stops at the edge."""
    return round(LEFT + (RIGHT - LEFT) * min(max(metric, 0), LAW.high) / LAW.high, 1)


def text(x: float, y: float, words: str, colour: str = INK, anchor: str = "start") -> str:
    return f'<text x="{x}" y="{y}" fill="{colour}" text-anchor="{anchor}">{words}</text>'


def slot(number: int, window: tuple[float, float], outcome: str, winner: str) -> Iterator[str]:
    name, meaning, fill, colour = OUTCOMES[outcome]
    (lower, upper), y = window, TOP + ROW * number + 50
    left, right = x_of(lower), x_of(upper)
    heading = f'<tspan font-weight="bold" fill="{colour}">Slot {number + 1}: {name}.</tspan>'
    yield text(LEFT, y - 26, f"{heading} {meaning.format(winner=winner)}")
    yield (
        f'<rect x="{left}" y="{y - 20}" width="{right - left:.1f}" height="40" '
        f'fill="{fill}" stroke="{colour}"/>'
    )
    yield text((left + right) / 2, y - 26, "window", colour, "middle")
    yield f'<path d="M{LEFT} {y}H{RIGHT}" stroke="#999999"/>'
    for relay, metric in METRICS.items():
        face, edge, letter = (
            (colour, colour, "white") if lower < metric <= upper else ("white", GREY, GREY)
        )
        yield f'<circle cx="{x_of(metric)}" cy="{y}" r="13" fill="{face}" stroke="{edge}"/>'
        yield text(x_of(metric), y + 5.5, relay, letter, "middle")


def picture() -> Iterator[str]:
    rules = Rules(LAW, len(METRICS), optimal_load())
    trace = {name: [float(metric)] for name, metric in METRICS.items()}
    scheme = Scheme(law=LAW, load=rules.load)
    [played] = simulate_rounds(scheme, nodes=len(trace), select=1, rounds=1, metrics=trace)
    assert played.outcomes
    height = TOP + ROW * played.slots + 4
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        'font-family="Helvetica, Arial, sans-serif" font-size="16">'
    )
    # A background of its own keeps it legible on a dark page.
    yield f'<rect width="{WIDTH}" height="{height}" rx="10" fill="white"/>'
    yield text(LEFT, 32, "\N{LEFTWARDS ARROW} lower", GREY)
    yield text(WIDTH / 2, 32, f"{len(METRICS)} relays, each at its own number", GREY, "middle")
    yield text(RIGHT, 32, "higher \N{RIGHTWARDS ARROW}", GREY, "end")
    for number, outcome in enumerate(played.outcomes):
        window = rules.window(played.outcomes[:number])
        assert window
        yield from slot(number, rules.thresholds(window), outcome, played.selected[0])
    yield "</svg>\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".svg").write_text("\n".join(picture()), "utf-8")
