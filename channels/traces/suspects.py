"""Warns about numbers that may not be measurements: coordinates, and markers for "no reading"."""

from collections import Counter
from collections.abc import Iterable, Iterator

from . import names
from .remarks import listed

_NINES = {999, 9999, 99999}
_USUAL_MARKERS = {100, 127, 255, 32767, 65535} | _NINES
_USUAL_MARKERS |= {-marker for marker in _USUAL_MARKERS} | {-99, -128, -200, -32768}
_POOL_CELLS = 200_000


def find_suspects(values: dict[str, list[float | None]], wide: bool) -> Iterator[str]:
    coordinates = _coordinates(values) if wide else []
    if coordinates:
        yield (
            f"these columns look like coordinates but were read as relays: {listed(coordinates)}; "
            "leave them out with --ignore-columns"
        )
    left = values.keys() - set(coordinates)
    yield from _markers(series for name, series in values.items() if name in left)


def _coordinates(values: dict[str, list[float | None]]) -> list[str]:
    lowered = {name.casefold() for name in values}
    axes = {"x", "y", "z"} if {"x", "y"} <= lowered and "w" not in lowered else set()
    degrees = {name for name, series in values.items() if _like_degrees(series)}
    if len(degrees) == len(values):  # If every column looks like this, they are the relays.
        degrees.clear()
    if lowered <= axes:
        axes.clear()
    return [
        name
        for name in values
        if name in degrees or name.casefold() in axes or names.says(names.COORDINATE, name)
    ]


def _like_degrees(series: list[float | None]) -> bool:
    """Whether these could be the latitudes or longitudes of many places within a few kilometres."""
    distinct = {value for value in series[:1000] if value is not None}
    return len(distinct) >= 10 and max(distinct) - min(distinct) < 0.05 < abs(max(distinct)) / 100


def _markers(columns: Iterable[list[float | None]]) -> Iterator[str]:
    pool = list(columns)
    # A sample shows what is common. The extremes are added, since one stray marker can win a round.
    step = sum(map(len, pool)) // _POOL_CELLS + 1
    counts: Counter[float] = Counter()
    for series in pool:
        if heard := [value for value in series if value is not None]:
            counts.update(heard[::step])
            counts.update({value for value in (min(heard), max(heard)) if value not in counts})
    ordered, total = sorted(counts), counts.total()
    if len(ordered) < 4:
        return
    commonest = ordered.index(counts.most_common(1)[0][0])
    for at in sorted({0, len(ordered) - 1, commonest}):
        value = ordered[at]
        neighbours = [other for other in ordered[max(at - 5, 0) : at + 6] if other != value]
        if _stands_apart(value, ordered, counts[value]):
            why = "lies far from all other values"
        elif (
            len(ordered) >= 10
            and counts[value] >= max(20, total / 100)
            and counts[value] >= 4 * max(counts[other] for other in neighbours)
        ):
            why = f"makes up {counts[value] / total:.0%} of the values"
        else:
            continue
        yield (
            f"{value:.15g} {why} and was read as a measurement; "
            f"if it means no reading, give --missing={value:.15g}"
        )


def _stands_apart(value: float, ordered: list[float], count: int) -> bool:
    # Two markers may lie at one end, such as -999 and -9999.
    others = [other for other in ordered if other != value and abs(other) not in _NINES]
    if len(others) < 3:
        return False
    low, high = others[0], others[-1]
    gap, spread = max(low - value, value - high), high - low
    if high <= -10 and value in (0, -1):  # No receiver hears 0 dBm.
        return gap > spread / 4
    if value in _USUAL_MARKERS:
        return gap > spread / 2 if len(others) >= 10 else gap > 2 * spread
    return count >= 3 and len(others) >= 10 and gap > 3 * spread
