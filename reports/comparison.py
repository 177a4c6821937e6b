"""The report that compares several runs."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..collector.store import Store
from ..testbed.options import OPTIONS, Options
from ..testbed.results.paired import Difference
from ..testbed.results.summary import summarise
from ..testbed.sweep.baselines import compared
from ..testbed.sweep.layout import BROKER, FLEET, SIMULATOR
from ..testbed.sweep.measures import is_uneven
from ..testbed.sweep.rows import flatten
from ..testbed.sweep.settings import SETTINGS
from ..testbed.sweep.store import PointResult
from .content import Chart, Content, PageTable
from .differences import differing, labels_of, shown
from .run import run_warnings, settings_text
from .series import Row
from .side_by_side import side_by_side
from .style import cell, unbroken
from .sweep import wrong_of_audited

# Columns of a sweep's row that are no result of a run.
NOT_RESULTS = {*SETTINGS, "point", "load_average"} - {"rounds"}
LONGEST_HEADING = 60


def comparison_content(paths: Sequence[Path]) -> Content:
    names = _short_names(paths)
    rows, settings, stored = [], [], set[str]()
    results: dict[str, PointResult] = {}
    warned: dict[str, list[str]] = defaultdict(list)
    copies: dict[str, list[str]] = defaultdict(list)
    for name, path in zip(names, paths, strict=True):
        with Store(path) as store:
            summary = summarise(store)
        # A store that lacks an option had its default.
        options = Options().of(*OPTIONS) | store.settings
        # The relays may have been others, with other metrics, than the run asked for.
        options |= {name: summary[name] for name in ("nodes", "metric", "channel")}
        engine = SIMULATOR if store.simulated else FLEET if options.get("fleet") else BROKER
        results[name] = PointResult(name, store.created, store.version, engine, options, summary)
        row = {"store": name} | flatten(results[name]) | _absences(summary.get("relays", ()))
        rows.append(row | compared(name, names[0], results))
        settings.append(options | {"engine": engine, "version": store.version})
        stored |= store.settings.keys()
        copies[store.id].append(name)
        for warning in dict.fromkeys(run_warnings(summary, options["rounds"])):
            warned[warning].append(name)
    for same in copies.values():
        if len(same) > 1:
            warned["These are copies of one run."] += same

    varied, labels = differing(settings), labels_of(settings, names)
    shared = {name: settings[0][name] for name in OPTIONS if name in stored and name not in varied}
    return Content(
        f"{len(rows):,} runs compared",
        facts=list(_facts(rows)),
        warnings=_warnings(warned, names),
        charts=[
            _settings_table(names, settings, varied),
            _results_table(rows, labels),
            *side_by_side(rows, labels),
        ],
        settings=f"# What all the runs share\n{settings_text(shared)}",
        footer=", ".join(names),
    )


def _short_names(paths: Sequence[Path]) -> list[str]:
    """The files' names or, if some are alike, their paths from the folder that holds them all."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    full = [os.path.abspath(path) for path in paths]
    return [os.path.relpath(path, os.path.commonpath(full)) for path in full]


def _absences(relays: Sequence[Row]) -> dict[str, int]:
    return {
        f"{state}_relays": sum(relay[f"{state}_rounds"] > 0 for relay in relays)
        for state in ("absent", "missed")
    } | {"most_absent_rounds": max((relay["absent_rounds"] for relay in relays), default=0)}


def _facts(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    yield "Rounds", f"{sum(row['rounds'] for row in rows):,}"
    yield "Wrong rounds", wrong_of_audited(rows)


def _warnings(warned: dict[str, list[str]], names: list[str]) -> list[str]:
    """Each once, after the stores that it is about. Every store's first comes before any second,
    so that one with many does not push the others out of sight.
    """
    told = dict.fromkeys(names, 0)
    ranked = []
    for warning, stores in warned.items():
        ranked.append((min(told[name] for name in stores), f"{', '.join(stores)}: {warning}"))
        told.update({name: told[name] + 1 for name in stores})
    return [text for _, text in sorted(ranked, key=lambda pair: pair[0])]


def _settings_table(names: list[str], settings: Sequence[Row], varied: list[str]) -> Chart:
    data = [
        {"store": name} | {key: shown(each, key) for key in varied}
        for name, each in zip(names, settings, strict=True)
    ]
    rows = [[cell(value) for value in row.values()] for row in data]
    caption = "The settings in which the runs differ." if varied else "No setting differs."
    return Chart("settings", "Runs", caption, None, data, PageTable(["Store", *varied], rows))


def _results_table(rows: Sequence[Row], labels: list[str]) -> Chart:
    is_brief = max(map(len, labels)) <= LONGEST_HEADING
    uneven = any(map(is_uneven, rows))
    cells = [
        {"Run": unbroken(label) if is_brief else row["store"]} | _results(row, uneven)
        for label, row in zip(labels, rows, strict=True)
    ]
    headings = [heading for heading in cells[0] if any(each[heading] for each in cells)]
    table = PageTable(headings, [[each[heading] for heading in headings] for each in cells])
    caption = (
        "Slots and messages are means for a round, and ± is a 95% interval. A relay is absent "
        "from the rounds of which it was no member. A difference is in slots, from the first run. "
        "If the two had the same random draws, it is paired over the rounds that both have."
    )
    data: list[dict[str, Any]] = [
        {"run": label} | {name: value for name, value in row.items() if name not in NOT_RESULTS}
        for label, row in zip(labels, rows, strict=True)
    ]
    return Chart("results", "Results", caption, None, data, table)


def _results(row: Row, uneven: bool) -> dict[str, str]:
    slots = (cell(row[name], 3) for name in ("mean_slots", "ci95"))
    difference = Difference(row["mean_slots_difference"], row["mean_slots_difference_ci95"])
    return {
        "Rounds": cell(row["rounds"]),
        "Slots": " ± ".join(filter(None, slots)),
        "Difference": difference.text() if row["baseline"] != row["store"] else "",
        "Theory": cell(row["expected_slots"], 3),
        "Bursts": cell(row["mean_bursts"], 2),
        "Messages from relays": cell(row["mean_relay_messages"], 2),
        "Both ways": cell(row["mean_messages_both_ways"], 1),
        "Median time (ms)": cell(row["latency_median_ms"], 1),
        "Wrong of audited": (
            f"{row['wrong_rounds']:,} of {row['audited_rounds']:,}"
            if row["audited_rounds"]
            else "not audited"
        ),
        "Suspect": cell(row["suspect_rounds"]),
        "Aborted": cell(row["aborted_rounds"] or None),
        "Fairness": cell(row["fairness"] if uneven else None, 3),
        "If equal": cell(row["fairness_if_equal"] if uneven else None, 3),
        "Relays absent": cell(row["absent_relays"]),
        "For up to (rounds)": cell(row["most_absent_rounds"] or None),
    }
