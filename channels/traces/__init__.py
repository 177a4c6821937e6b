"""Reads a trace, which is a file of measurements, into one value a round for each relay.

`reader.py` takes a file through these steps:

1. `text.py` decompresses and decodes it, and `rows.py` splits the text into cells.
2. `header.py` finds where the data starts, and `filling.py` packs it into a table as it streams by.
   `files.py` joins the tables of several files, and `choice.py` picks rows out of them.
3. `shape.py` decides whether the file is wide or long, and `wide.py` or `long.py` reads it.
4. `suspects.py` checks the values. Its warnings change nothing, so a relay that really is the
   strongest still wins.

Where a file's meaning is not plain, the reader says what it saw and asks, as in `questions.py`.
It names the options that can answer, but not their values: a wrong guess would be believed.
"""

from .model import Trace, TraceFormat
from .reader import read_trace

__all__ = ["Trace", "TraceFormat", "read_trace"]
