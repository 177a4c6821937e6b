"""Sizes past which input is refused. docs/reference/faults.md lists them for users."""

MAX_RELAYS = 100_000
MAX_SELECT = 1_000
MAX_PARALLEL = 256
MAX_FOLLOWS = 1_000
MAX_ROUNDS = 1_000_000_000
MAX_NAME_BYTES = 128
MAX_KNOTS = 512
MIN_LOAD = 0.001
MAX_LOAD = 100.0

MAX_UPLINK_BYTES = 1_024
MAX_BROADCAST_BYTES = 1 << 20
# What every relay must accept, however small the device.
SMALL_BROADCAST_BYTES = 4_096
MAX_RECORD_BYTES = 64 << 20

# Shared by the rounds in flight, so that their outcomes always fit in one broadcast.
MAX_SLOTS = 1_000_000

# A role that has made no progress for this long says what it waits for.
PATIENCE_SECONDS = 10.0
