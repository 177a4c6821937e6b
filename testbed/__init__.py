"""A run's options, launching, the audit, sweeps and the benchmark."""
