"""Reads a trace, which is a file of measurements, into one value a round for each relay.

`reader.py` takes a file through these steps:

1. `text.py` decompresses and decodes it, and `rows.py` splits the text into cells.
2. `header.py` finds where the data starts, and `table.py` arranges it in columns.
3. `shape.py` decides whether the file is wide or long, and `wide.py` or `long.py` reads it.
4. `suspects.py` warns about values that may not be measurements.
"""

from .model import Trace, TraceFormat
from .reader import read_trace

__all__ = ["Trace", "TraceFormat", "read_trace"]
