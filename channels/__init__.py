"""Where emulated metrics come from: a law and a seed, a fading channel, or a trace."""
