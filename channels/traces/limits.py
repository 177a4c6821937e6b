"""Sizes past which a trace is refused. docs/traces.md lists them for users."""

MAX_BYTES = 512 << 20  # After decompression.
MAX_CELLS = 50_000_000  # This limits both the file's cells and its relays times its rounds.
