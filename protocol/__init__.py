"""Window rules, metric laws and messages. No I/O, no clock, no numpy."""
