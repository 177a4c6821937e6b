"""What a stored or simulated run comes to: its summary, its rows and its outage."""
