"""Sizes past which a trace is refused. docs/traces.md lists them for users."""

from ...protocol.errors import BadInput

MAX_BYTES = 512 << 20  # After decompression.
MAX_CELLS = 50_000_000  # This limits both the file's cells and its relays times its rounds.


def too_many_cells() -> BadInput:
    return BadInput(f"a trace may hold at most {MAX_CELLS:,} cells; split it")
