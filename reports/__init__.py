"""Reports of runs and sweeps: one HTML page, and its figures as files."""
