"""Measured traces: a file of readings becomes one value a round for each relay."""

from .model import Trace, TraceFormat
from .reader import read_trace

__all__ = ["Trace", "TraceFormat", "read_trace"]
