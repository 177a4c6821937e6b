"""Sizes past which a trace is refused. docs/traces.md lists them for users."""

MAX_BYTES = 512 << 20  # After decompression.
MAX_CELLS = 50_000_000  # In the file, and in relays times rounds.
