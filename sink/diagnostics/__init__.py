"""What the sink tells its user: what a run costs, what holds it up, and what ails the broker."""
