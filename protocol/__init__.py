"""Window rules, metric laws and messages. No I/O, no clock, no numpy."""

from .errors import BadInput, RelaysplitError, RunFailed

__all__ = ["BadInput", "RelaysplitError", "RunFailed"]
