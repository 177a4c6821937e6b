"""Sizes past which a trace is refused. docs/research/measurements.md lists them for users."""

from ...protocol.errors import BadInput
from ...protocol.limits import MAX_RELAYS

MAX_BYTES = 512 << 20  # After decompression.
MAX_COLUMNS = 2 * MAX_RELAYS
MAX_CELLS = 50_000_000  # This limits both the file's cells and its relays times its rounds.


def too_many_cells() -> BadInput:
    return BadInput(f"a trace may hold at most {MAX_CELLS:,} cells; split it")


def check_result(relays: int, rounds: float) -> None:
    if not relays * rounds <= MAX_CELLS:
        raise BadInput(
            f"{relays:,} relays in {rounds:,.0f} rounds are more than {MAX_CELLS:,} cells; "
            "check --relay-column and the rounds, or split the file"
        )
