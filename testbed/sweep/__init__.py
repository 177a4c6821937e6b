"""Experiments: grids of runs from a TOML file, and the store of their results."""

from .rows import read_rows

__all__ = ["read_rows"]
