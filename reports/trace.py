"""A trace as it was read: its figures, and its values as a wide CSV file."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.traces import Trace
from ..channels.traces.model import win_shares
from ..protocol.errors import BadInput
from ..protocol.spreadsheet import text_cell


def describe(trace: Trace) -> dict[str, Any]:
    relays = []
    shares = win_shares(trace.metrics).tolist()
    for name, series, share in zip(trace.names, trace.metrics, shares, strict=True):
        heard = np.sort(series[~np.isnan(series)])
        figures = heard[[0, len(heard) // 2, -1]].tolist() if len(heard) else [None] * 3
        named = dict(zip(("lowest", "median", "highest"), figures, strict=True))
        relays.append({"name": name, "readings": len(heard), **named, "win_share": share})
    return {
        "nodes": len(relays),
        "rounds": trace.rounds,
        "trace_reading": trace.reading,
        "relays": relays,
        "warnings": list(trace.warnings),
    }


def write_wide(trace: Trace, path: Path) -> None:
    """Write a new file. A name that a spreadsheet would convert gets an apostrophe."""
    try:
        file = path.open("x", encoding="utf-8", newline="")
    except FileExistsError:
        raise BadInput(f"{path} exists already: remove it, or give another --out") from None
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["round", *map(text_cell, trace.names)])
            for number, values in enumerate(trace.metrics.T):
                writer.writerow([number, *(v if v == v else "NA" for v in values.tolist())])
    except BaseException:
        path.unlink()  # Half a file would read as a shorter trace.
        raise
