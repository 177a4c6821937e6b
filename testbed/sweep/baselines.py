"""Which point each point of a figure is compared with, and the columns that this gives its row.

A baseline that is given by its settings agrees with the point on the other axes. One that is given
by a grid's name is that grid's point at the same place on its axes. Points on a fleet, or with
seeds of their own, get no baseline by default, since they share no luck that could cancel.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ..results.paired import Difference, are_paired, difference
from .layout import BROKER, FLEET, Figure, Grid, Layout
from .measures import DIFFERENCES
from .settings import EACH
from .store import PointResult

# By default, points are compared only if they agree in these settings and in their parts, so that
# they do the same job on the same metrics.
_SAME = ("engine", "seed", "nodes", "metric", "trace", "channel", "select", "rate", "slot_share")

# By a point's grid and key, the key of its baseline. A baseline has itself.
Baselines = dict[tuple[str, str], str]


class _Place(NamedTuple):
    grid: Grid
    key: str
    settings: dict[str, Any]


def figure_baselines(figure: Figure, grids: list[Grid]) -> Baselines:
    places = [
        _Place(grid, point["key"], {"engine": BROKER} | point["settings"])
        for grid in grids
        if grid.name in figure.grids
        for point in grid.points
    ]
    if figure.baseline is None:
        pairs = [pair for group in _alike(places) for pair in _pairs(group, _default(group))]
    else:
        pairs = list(_pairs(places, figure.baseline)) if figure.baseline else []
    used = {base.key for place, base in pairs if place.key != base.key}
    return {(place.grid.name, place.key): base.key for place, base in pairs if base.key in used}


def row_baselines(layout: Layout) -> Baselines:
    """A grid's rows follow the first of its figures that names a baseline, or else its first."""
    found: Baselines = {}
    settled: set[str] = set()
    for figure in sorted(layout.figures, key=lambda figure: figure.baseline is None):
        own = figure_baselines(figure, layout.grids)
        found |= {place: base for place, base in own.items() if place[0] not in settled}
        settled.update(figure.grids)
    return found


def compared(key: str, baseline: str | None, results: Mapping[str, PointResult]) -> dict[str, Any]:
    """`paired` is None for a baseline itself, and for a point that has none."""
    run = results[key].summary
    base = results[baseline].summary if baseline and baseline in results else None
    paired = are_paired(run, base) if base and key != baseline else None
    columns: dict[str, Any] = {"baseline": baseline, "paired": paired}
    for measure, name in DIFFERENCES.items():
        found = difference(run, base, measure) if base else Difference()
        columns |= {name: found.value, f"{name}_ci95": None if key == baseline else found.ci95}
    return columns


def _alike(places: list[_Place]) -> Collection[list[_Place]]:
    groups = defaultdict(list)
    for place in places:
        if place.settings.get("seed") != EACH and place.settings["engine"] != FLEET:
            same = (pair for pair in place.settings.items() if pair[0].startswith(_SAME))
            groups[frozenset(same)].append(place)
    return groups.values()


def _default(group: list[_Place]) -> dict[str, Any]:
    """The first point's policy, or whatever else varies that is text. Failing that, the point."""
    names = {name for place in group for name in place.settings}
    values = {name: {place.settings.get(name) for place in group} for name in names}
    varied = [name for name in names if len(values[name]) > 1]
    texts = [name for name in varied if any(isinstance(value, str) for value in values[name])]
    return {name: group[0].settings.get(name) for name in texts or varied}


def _pairs(places: list[_Place], wanted: Mapping[str, Any]) -> Iterator[tuple[_Place, _Place]]:
    """Each place with a baseline: one that is as `wanted`, and agrees with it on its other axes."""

    def at(grid: Grid, place: _Place) -> tuple[Any, ...]:
        return grid.name, *(place.settings.get(axis) for axis in grid.axes if axis not in wanted)

    def distance(one: _Place, other: _Place) -> int:
        return len(one.settings.items() ^ other.settings.items())

    bases = {
        at(place.grid, place): place
        for place in places
        if all(({"grid": place.grid.name} | place.settings).get(k) == v for k, v in wanted.items())
    }
    grids = {base.grid.name: base.grid for base in bases.values()}.values()
    for place in places:
        if found := [base for grid in grids if (base := bases.get(at(grid, place)))]:
            yield place, min(found, key=lambda base: distance(place, base))
