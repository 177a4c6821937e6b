"""Launching, traces, audit, sweeps and reports."""
