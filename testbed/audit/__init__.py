"""Checking stored winners against the truth: an emulated channel, or the devices' own logs."""
