"""The published test vectors, as JSON files."""
