"""Where emulated metrics come from: a law and a seed, or a trace."""
