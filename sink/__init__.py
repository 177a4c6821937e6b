"""The sink, and the collector with its store."""
